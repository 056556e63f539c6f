package cli

import (
	"bufio"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

const (
	// cancelTimeout bounds the wait for redactd after Ctrl-C.
	cancelTimeout = 10 * time.Second
	// maxResends is how often the request that starts a sweep is repeated when its reply is lost.
	maxResends = 4
)

type sweepRequest struct {
	selector
	Reason          string `json:"reason,omitempty"`
	DryRun          bool   `json:"dry_run,omitempty"`
	QuarantineMedia bool   `json:"quarantine_media,omitempty"`
	IdempotencyKey  string `json:"idempotency_key,omitempty"`
}

// Redact previews a sweep, asks, runs it and reports. It returns an error if anything is left.
func (c *Client) Redact(ctx context.Context, t Terminal, o RedactOptions) error {
	listed, err := o.readLists(t)
	if err != nil {
		return err
	}
	chosen, err := o.selector(time.Now(), listed...)
	if err != nil {
		return err
	}
	if chosen.RoomID, err = c.roomID(ctx, chosen.RoomID); err != nil {
		return err
	}
	asked := sweepRequest{selector: chosen, Reason: o.Reason, QuarantineMedia: o.QuarantineMedia}
	job := redaction{client: c, terminal: t, options: o, asked: asked, inSpace: c.noteSpace(ctx, t.Err, chosen)}
	if o.Yes && !o.DryRun {
		asked.IdempotencyKey = rand.Text()
		return job.run(ctx, asked)
	}
	return job.previewThenRun(ctx)
}

// redaction is one run of `redactd redact`.
type redaction struct {
	client   *Client
	terminal Terminal
	options  RedactOptions
	// asked is what the arguments mean.
	asked   sweepRequest
	inSpace bool
}

// run starts a sweep, follows it and reports.
func (r redaction) run(ctx context.Context, request any) error {
	c, t := r.client, r.terminal
	// Ctrl-C must not cut this request short: the sweep might start with nobody knowing its ID to cancel it.
	startCtx, release := outlive(ctx, cancelTimeout)
	defer release()
	s, err := r.start(ctx, startCtx, request)
	if err != nil {
		return err
	}
	if r.options.NoWait && s.State == stateRunning && ctx.Err() == nil {
		if t.JSON {
			return sayJSON(t.Out, s.raw)
		}
		say(t.Out, "%s", s.ID)
		return nil
	}
	s, err = c.follow(ctx, t, s)
	if errors.Is(err, errInterrupted) {
		err = c.call(startCtx, http.MethodDelete, []any{"sweeps", s.ID}, nil, nil, &s)
	}
	if err != nil {
		return fmt.Errorf("%w; sweep %s may still be running: see `redactd sweeps`", err, printable(s.ID))
	}
	return errors.Join(s.print(t, r.hints()), r.verdict(s))
}

// start sends a request under sendCtx until it is answered. Its idempotency key makes every copy the same sweep.
// No copy is sent once ctx has ended, as that might be the one that starts what the user wants to stop.
func (r redaction) start(ctx, sendCtx context.Context, request any) (s sweep, err error) {
	c := r.client
	for resent := 0; ; resent++ {
		attempt, cancel := context.WithTimeout(sendCtx, c.patience)
		err = c.call(attempt, http.MethodPost, []any{"sweeps"}, nil, request, &s)
		cancel()
		var failure *requestError
		lost := errors.As(err, &failure) && failure.lost
		if err == nil || resent == 0 && !lost && !errors.Is(err, errInterrupted) {
			return s, err
		}
		if failure != nil && failure.temporary() && resent < maxResends {
			say(r.terminal.Err, "Asking again: %s", err)
			if err = pause(ctx, 4*c.poll<<resent); err == nil {
				continue
			}
		}
		return s, fmt.Errorf("%w; `redactd sweeps` shows whether the sweep started", err)
	}
}

// verdict is the error with which the command ends, given the sweep or its preview.
func (r redaction) verdict(s sweep) error {
	if err := s.leftover(); err != nil || !r.inSpace || s.hasWork() {
		return err
	}
	return errors.New("nothing was found in the space itself, and its rooms were not searched")
}

func (r redaction) hints() hints {
	o := r.options
	return hints{invocation: r.client.invocation, asked: &r.asked, files: o.FromFile, arguments: o.Targets, column: o.Column}
}

func confirm(ctx context.Context, t Terminal, question string) error {
	_, _ = io.WriteString(t.Err, question+" [y/N] ")
	// A read from the terminal cannot be cancelled, so it is left behind on Ctrl-C.
	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(t.In).ReadString('\n')
		answers <- line
	}()
	var answer string
	select {
	case answer = <-answers:
	case <-ctx.Done():
	}
	if t.Width == 0 || !strings.HasSuffix(answer, "\n") {
		say(t.Err, "")
	}
	switch word := strings.ToLower(strings.TrimSpace(answer)); {
	case word == "y" || word == "yes":
		return nil
	case answer == "" && ctx.Err() == nil:
		return errors.New("nothing was redacted: there was no answer; pass --yes to run without asking")
	}
	return errors.New("nothing was redacted")
}

// outlive returns a context that ends grace after ctx does.
func outlive(ctx context.Context, grace time.Duration) (context.Context, context.CancelFunc) {
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(grace, cancel) })
	return longer, func() {
		stop()
		cancel()
	}
}
