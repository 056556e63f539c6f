package cli

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"
)

// cancelTimeout bounds the wait for redactd after Ctrl-C.
const cancelTimeout = 10 * time.Second

// RedactOptions are the arguments of `redactd redact`.
type RedactOptions struct {
	Targets         []string `arg:"" name:"target" help:"A user ID, a room ID or alias, an event ID, or a matrix.to or matrix: link. Put each in single quotes."`
	By              string   `placeholder:"WHAT" help:"Widen a message or user to its sender, address or sender-or-address."`
	Everywhere      bool     `help:"Sweep every room where you may redact."`
	Everyone        bool     `help:"Confirm, with --yes, that a room alone means everyone's events."`
	Since           when     `placeholder:"WHEN" help:"Only events from then on: 2h, 7d, 2026-01-31T18:00."`
	Until           when     `placeholder:"WHEN" help:"Only events up to then."`
	Reason          string   `placeholder:"TEXT" help:"The reason to give in each redaction."`
	QuarantineMedia bool     `help:"Also quarantine the events' media (operators, Synapse)."`
	DryRun          bool     `short:"n" help:"Show the preview and stop."`
	Yes             bool     `short:"y" help:"Start at once, with no preview and no question."`
	NoWait          bool     `help:"Print the sweep's ID and leave it running."`
}

type sweepRequest struct {
	selector
	Reason          string `json:"reason,omitempty"`
	DryRun          bool   `json:"dry_run,omitempty"`
	QuarantineMedia bool   `json:"quarantine_media,omitempty"`
}

// Redact previews a sweep, asks, runs it and reports. It returns an error if anything is left.
func (c *Client) Redact(ctx context.Context, t Terminal, o RedactOptions) error {
	chosen, err := o.selector(time.Now())
	if err != nil {
		return err
	}
	if chosen.RoomID, err = c.roomID(ctx, chosen.RoomID); err != nil {
		return err
	}
	request := sweepRequest{selector: chosen, Reason: o.Reason, QuarantineMedia: o.QuarantineMedia}
	if o.DryRun || !o.Yes {
		shown, err := c.dryRun(ctx, request)
		if err != nil {
			return err
		}
		if proceed, err := c.preview(ctx, t, shown, o); !proceed {
			return err
		}
		if shown.endsWhenAccepted() {
			// Whoever writes while the question is open was not in the preview.
			request.Until = cmp.Or(shown.Until, request.Until)
		}
	}

	// Ctrl-C must not cut this request short: the sweep might start with nobody knowing its ID to cancel it.
	startCtx, release := outlive(ctx, cancelTimeout)
	defer release()
	var s sweep
	if err := c.call(startCtx, http.MethodPost, []any{"sweeps"}, nil, request, &s); errors.Is(err, errInterrupted) {
		return fmt.Errorf("%w; `redactd sweeps` shows whether the sweep started", err)
	} else if err != nil {
		return err
	}
	if o.NoWait && s.State == stateRunning && ctx.Err() == nil {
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
	return errors.Join(c.printSweep(t, s), s.leftover())
}

func (c *Client) dryRun(ctx context.Context, request sweepRequest) (s sweep, err error) {
	request.DryRun = true
	err = c.call(ctx, http.MethodPost, []any{"sweeps"}, nil, request, &s)
	return s, err
}

// preview shows a dry run and reports whether to go on with the real one.
func (c *Client) preview(ctx context.Context, t Terminal, s sweep, o RedactOptions) (bool, error) {
	// A dry run can run out of time in a long history, where the real sweep would not.
	partial := slices.ContainsFunc(s.Rooms, func(room sweepRoom) bool { return len(room.Unseen) > 0 })
	if !o.DryRun && (s.Matched > 0 || partial) {
		s.printPreview(t.Err, c.invocation)
		question := "Redact " + count(s.Matched, "event")
		if s.Matched == 0 {
			question = "Nothing was found, but not everything was seen. Redact whatever turns up"
		}
		if o.QuarantineMedia {
			question += " and quarantine the media"
		}
		err := confirm(ctx, t, question+"? This cannot be undone.")
		return err == nil, err
	}
	if t.JSON {
		if err := sayJSON(t.Out, s.raw); err != nil {
			return false, err
		}
	} else {
		s.printPreview(t.Out, c.invocation)
		say(t.Out, "%s to redact. Nothing was changed.", count(s.Matched, "event"))
	}
	return false, s.leftover()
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

// selector works out what the arguments mean. Its RoomID may still be an alias.
func (o RedactOptions) selector(now time.Time) (selector, error) {
	t, err := parseTargets(o.Targets...)
	if err != nil {
		return selector{}, err
	}
	within, err := parseSpan(o.Since, o.Until, now)
	if err != nil {
		return selector{}, err
	}
	by := strings.ReplaceAll(o.By, "-", "_")
	if by != "" && by != bySender && by != byAddress && by != bySenderOrAddress {
		return selector{}, fmt.Errorf("--by is sender, address or sender-or-address, not %q", o.By)
	}
	if err := o.checkTarget(t); err != nil {
		return selector{}, err
	}
	s := selector{By: cmp.Or(by, bySender), RoomID: t.room, UserID: t.user, EventID: t.event, Since: within.since, Until: within.until}
	switch {
	case o.Everywhere || t.room == "":
		s.Scope = scopeGlobal
	case t.event != "" && by == "":
		s.By = byEvent
	case t.event == "" && t.user == "":
		s.By = byTime
	}
	return s, nil
}

func (o RedactOptions) checkTarget(t target) error {
	roomOnly := t.user == "" && t.event == ""
	switch {
	case t.user != "" && t.event != "":
		return errors.New("name a user or a message, not both: a message already names its sender")
	case t.event != "" && t.room == "":
		return errors.New("an event ID needs its room: add the room, or paste a link to the message")
	case roomOnly && (o.Everywhere || o.By != ""):
		return errors.New("--everywhere and --by need a user or a message")
	case roomOnly && o.Since == "":
		return errors.New("a room alone takes everyone's events, so it needs --since; or add a user ID or an event ID, in single quotes")
	case !roomOnly && o.Everyone:
		return errors.New("name a user or a message, or pass --everyone, not both")
	case roomOnly && o.Yes && !o.DryRun && !o.Everyone:
		// A shell drops an unset variable, and with --yes no preview would show that the user is missing.
		return errors.New("no user or message was named: add one, or pass --everyone")
	case t.user != "" && t.room != "" && o.Everywhere:
		return errors.New("name a room or pass --everywhere, not both")
	case t.room == "" && o.Yes && !o.DryRun && !o.Everywhere:
		// A shell takes an unquoted #alias for a comment, and with --yes no preview would show that.
		return errors.New("no room was named: add one, in single quotes, or pass --everywhere")
	}
	return nil
}
