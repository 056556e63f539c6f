package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
)

func (c *Client) dryRun(ctx context.Context, request sweepRequest) (s sweep, err error) {
	request.DryRun = true
	err = c.call(ctx, http.MethodPost, []any{"sweeps"}, nil, request, &s)
	return s, err
}

// preview shows a dry run and asks. If the answer is yes, it returns the request that takes what was shown.
func (r redaction) preview(ctx context.Context) (confirmed sweepRequest, proceed bool, err error) {
	shown, err := r.client.dryRun(ctx, r.asked)
	if err != nil {
		return confirmed, false, err
	}
	confirmed, t := r.asked.heldTo(shown), r.terminal
	// A dry run can run out of time in a long history, where the real sweep would not. But no one is banned unseen.
	bansUnseen := confirmed.Ban && confirmed.picksSenders()
	if r.options.DryRun || !shown.hasWork() && (shown.sawEverything() || bansUnseen) {
		if t.JSON {
			r.noteUnmatched(ctx, t.Err, shown)
			r.noteIdleExceptions(ctx, t.Err)
			return confirmed, false, errors.Join(sayJSON(t.Out, shown.raw), r.verdict(shown))
		}
		r.printPreview(ctx, t.Out, shown, confirmed)
		say(t.Out, "%s to redact. Nothing was changed.", count(shown.Matched, "event"))
		return confirmed, false, r.verdict(shown)
	}
	if bansUnseen {
		return confirmed, false, errors.New("nothing was changed: the preview did not say whom it would ban; try again")
	}
	if len(confirmed.UserIDs) > maxUsers {
		return confirmed, false, fmt.Errorf("the preview has %d senders, and one sweep can be held to at most %d: narrow it, or check it with --dry-run and pass --yes",
			len(confirmed.UserIDs), maxUsers)
	}
	if confirmed.Ban && confirmed.Scope == scopeGlobal && r.asked.picksSenders() {
		// A name is banned in more rooms than a pattern is, so it is the names that have to be previewed.
		if shown, err = r.client.dryRun(ctx, confirmed); err != nil {
			return confirmed, false, err
		}
	}
	r.printPreview(ctx, t.Err, shown, confirmed)
	err = confirm(ctx, t, question(shown, confirmed))
	return confirmed, err == nil, err
}

// picksSenders reports whether the senders are only known once a sweep has looked.
func (s selector) picksSenders() bool {
	return len(s.UserGlobs) > 0 || s.By == byTime
}

// heldTo returns the request that takes no one by surprise after this preview of it: whoever turns up while
// the question is open was not shown.
func (r sweepRequest) heldTo(shown sweep) sweepRequest {
	// redactd also gives an end to a pattern that matches everyone.
	ends := r.endsWhenAccepted() || len(r.UserGlobs) > 0 && shown.Until != r.Until
	switch {
	case len(shown.Senders) > 0 && r.picksSenders() && (r.Ban || !ends):
		users := slices.Clone(r.UserIDs)
		for _, sender := range shown.Senders {
			users = append(users, sender.UserID)
		}
		// Until stays as it was asked for, so that the bans also take what these senders go on to write.
		r.By, r.UserIDs, r.UserGlobs, r.Newcomers = bySender, distinct(users), nil, false
	case ends:
		r.Until, r.PreviewedAt = cmp.Or(shown.Until, r.Until), shown.CreatedAt
	}
	return r
}

// uncertainOnceNamed counts the uncertain events of a sweep by time whose senders the confirmed request names.
// A name also takes what is dated before the range but provably arrived within it.
func (s sweep) uncertainOnceNamed(confirmed sweepRequest) (events int) {
	if s.By != byTime {
		return 0
	}
	for _, room := range s.Rooms {
		for _, sender := range room.UncertainSenders {
			if slices.Contains(confirmed.UserIDs, sender.UserID) {
				events += sender.Uncertain
			}
		}
	}
	return events
}

func question(shown sweep, request sweepRequest) string {
	words := "Redact " + count(shown.Matched, "event")
	switch {
	case shown.Banned > 0:
		words = fmt.Sprintf("Make %s and redact %s", count(shown.Banned, "ban"), count(shown.Matched, "event"))
	case !shown.hasWork() && request.Ban:
		words = "Nothing was found, but not everything was seen. Ban them, and redact whatever turns up"
	case !shown.hasWork():
		words = "Nothing was found, but not everything was seen. Redact whatever turns up"
	}
	if n := shown.uncertainOnceNamed(request); n > 0 {
		words += fmt.Sprintf(", and up to %d of the uncertain", n)
	}
	if request.QuarantineMedia {
		words += " and quarantine the media"
	}
	return words + "? This cannot be undone."
}

func (r redaction) printPreview(ctx context.Context, w io.Writer, s sweep, confirmed sweepRequest) {
	s.Contains = r.asked.Contains
	held := r.asked.picksSenders() && !confirmed.picksSenders() && !r.options.DryRun
	if held {
		s.Until = confirmed.Until
	}
	say(w, "Preview: %s", s.selector)
	if len(s.Rooms) > 0 {
		s.printRooms(w, []any{"ROOM", "TO REDACT", "SOFT-FAILED", "SKIPPED"}, func(room sweepRoom) []any {
			return []any{room.RoomID, room.Matched, room.SoftFailed, room.Skipped}
		})
	}
	if len(s.Senders) > 0 {
		say(w, "")
		printSenders(w, s.Senders, r.client.samples(ctx, r.asked.RoomID, s.Senders))
	}
	say(w, "")
	r.noteUnmatched(ctx, w, s)
	r.noteIdleExceptions(ctx, w)
	s.printLeftovers(w, r.hints())
	if s.Ban {
		say(w, "%s.", s.describeBans("to make", "to withdraw", "that would be refused"))
	}
	switch {
	case held && confirmed.Until == 0:
		say(w, "Only the senders above are taken, with what they send meanwhile. Anyone who turns up after this preview stays.")
	case held:
		say(w, "Only the senders above are taken. Anyone who turns up after this preview stays.")
	case (confirmed.endsWhenAccepted() || confirmed.PreviewedAt != 0) && s.Until != 0:
		say(w, "Anything sent after %s stays.", formatTime(s.Until))
	}
}

// printSenders leaves out a column that would be empty.
func printSenders(w io.Writer, senders []sender, samples map[string][]string) {
	withJoins := slices.ContainsFunc(senders, func(s sender) bool { return s.JoinedAt != 0 })
	header := []any{"SENDER", "TO REDACT"}
	if withJoins {
		header = append(header, "JOINED")
	}
	blanks := slices.Repeat([]any{""}, len(header))
	if len(samples) > 0 {
		header = append(header, "SAMPLES")
	}
	rows := [][]any{header}
	for _, sender := range senders {
		row := []any{sender.UserID, sender.Matched}
		if withJoins {
			row = append(row, sender.joined())
		}
		texts := distinct(samples[sender.UserID])
		if len(texts) == 0 {
			texts = []string{""}
		}
		for _, text := range texts {
			rows, row = append(rows, append(slices.Clone(row), text)), blanks
		}
	}
	table(w, rows)
}

func (s sender) joined() string {
	words := []string{"-"}
	if s.JoinedAt != 0 {
		words[0] = formatTime(s.JoinedAt)
	}
	if s.Newcomer {
		words = append(words, "(new)")
	}
	return strings.Join(words, " ")
}
