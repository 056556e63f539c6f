package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

// cancelTimeout bounds the wait for redactd after Ctrl-C.
const cancelTimeout = 10 * time.Second

type sweepRequest struct {
	selector
	Reason          string `json:"reason,omitempty"`
	DryRun          bool   `json:"dry_run,omitempty"`
	QuarantineMedia bool   `json:"quarantine_media,omitempty"`
	PreviewedAt     int64  `json:"previewed_at,omitempty"`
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
		return job.run(ctx, asked)
	}
	confirmed, proceed, err := job.preview(ctx)
	if !proceed {
		return err
	}
	return job.run(ctx, confirmed)
}

// redaction is one run of `redactd redact`.
type redaction struct {
	client   *Client
	terminal Terminal
	options  RedactOptions
	// asked is what the arguments mean. A confirmed preview can narrow it.
	asked   sweepRequest
	inSpace bool
}

// run starts a sweep, follows it and reports.
func (r redaction) run(ctx context.Context, request sweepRequest) error {
	c, t := r.client, r.terminal
	// Ctrl-C must not cut this request short: the sweep might start with nobody knowing its ID to cancel it.
	startCtx, release := outlive(ctx, cancelTimeout)
	defer release()
	var s sweep
	if err := c.call(startCtx, http.MethodPost, []any{"sweeps"}, nil, request, &s); errors.Is(err, errInterrupted) {
		return fmt.Errorf("%w; `redactd sweeps` shows whether the sweep started", err)
	} else if err != nil {
		return err
	}
	if r.options.NoWait && s.State == stateRunning && ctx.Err() == nil {
		if t.JSON {
			return sayJSON(t.Out, s.raw)
		}
		say(t.Out, "%s", s.ID)
		return nil
	}
	s, err := c.follow(ctx, t, s)
	if errors.Is(err, errInterrupted) {
		err = c.call(startCtx, http.MethodDelete, []any{"sweeps", s.ID}, nil, nil, &s)
	}
	if err != nil {
		return fmt.Errorf("%w; sweep %s may still be running: see `redactd sweeps`", err, printable(s.ID))
	}
	err = s.print(t, r.hints())
	if r.options.Yes && s.State == stateDone {
		r.withoutSpentPatterns(ctx, s).noteUnmatchedAfter(ctx, t.Err, s)
		r.noteIdleExceptions(ctx, t.Err)
	}
	return errors.Join(err, r.verdict(s))
}

// verdict is the error with which the command ends, given the sweep or its preview.
func (r redaction) verdict(s sweep) error {
	if err := s.leftover(); err != nil || !r.inSpace || s.hasWork() {
		return err
	}
	return errors.New("nothing was found in the space itself, and its rooms were not searched")
}

func (r redaction) hints() hints {
	return hints{invocation: r.client.invocation, asked: &r.asked, files: r.options.FromFile, arguments: r.options.Targets}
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
