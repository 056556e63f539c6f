package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
)

// confirmation is the request, written by redactd, that takes what a dry run showed.
// Its fields are read only to describe it: it is sent back as it came.
type confirmation struct {
	Until       int64    `json:"until"`
	OnlyUserIDs []string `json:"only_user_ids"`

	raw json.RawMessage
}

func (c *confirmation) UnmarshalJSON(data []byte) error {
	type fields confirmation
	c.raw = slices.Clone(data)
	return json.Unmarshal(data, (*fields)(c))
}

// previewThenRun shows a dry run, asks, and runs the sweep that confirms it.
func (r redaction) previewThenRun(ctx context.Context) error {
	request, t := r.asked, r.terminal
	request.DryRun = true
	var shown sweep
	if err := r.client.call(ctx, http.MethodPost, []any{"sweeps"}, nil, request, &shown); err != nil {
		return err
	}
	if r.options.DryRun || shown.Confirm == nil {
		return r.endAtPreview(ctx, shown)
	}
	// A dry run always ends now, but the sweep that is being agreed to may not.
	shown.Until = shown.Confirm.Until
	r.printPreview(ctx, t.Err, shown)
	if err := confirm(ctx, t, r.question(shown)); err != nil {
		return err
	}
	return r.run(ctx, shown.Confirm.raw)
}

// endAtPreview prints a dry run as the command's result.
func (r redaction) endAtPreview(ctx context.Context, shown sweep) error {
	t, err := r.terminal, r.verdict(shown)
	if err == nil && !r.options.DryRun && len(shown.Notes.withCode(codeNothingToTake)) == 0 {
		err = errors.New("nothing was redacted: this preview cannot be confirmed")
	}
	if t.JSON {
		return errors.Join(shown.print(t, r.hints()), err)
	}
	r.printPreview(ctx, t.Out, shown)
	say(t.Out, "%s to redact. Nothing was changed.", count(shown.Matched, "event"))
	return err
}

func (r redaction) question(shown sweep) string {
	words := "Redact " + count(shown.Matched, "event")
	switch unseen := !shown.hasWork() && len(shown.Notes.ofKind(kindUnseen)) > 0; {
	case shown.Banned > 0:
		words = fmt.Sprintf("Make %s and redact %s", count(shown.Banned, "ban"), count(shown.Matched, "event"))
	case unseen && r.asked.Ban:
		words = "Nothing was found, but not everything was seen. Ban them, and redact whatever turns up"
	case unseen:
		words = "Nothing was found, but not everything was seen. Redact whatever turns up"
	}
	if r.asked.QuarantineMedia {
		words += " and quarantine the media"
	}
	return words + "? This cannot be undone."
}

func (r redaction) printPreview(ctx context.Context, w io.Writer, s sweep) {
	s.Contains, s.WithEdits = r.asked.Contains, r.asked.WithEdits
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
	s.Notes.printRemarks(w)
	s.printLeftovers(w, r.hints())
	if s.Ban {
		say(w, "%s.", s.describeBans("to make", "to withdraw", "that would be refused"))
	}
	if s.Confirm == nil {
		return
	}
	switch held := len(s.Confirm.OnlyUserIDs) > 0 && !r.options.DryRun; {
	case held && s.Confirm.Until == 0:
		say(w, "Only the senders above are taken, with what they send meanwhile. Anyone who turns up after this preview stays.")
	case held:
		say(w, "Only the senders above are taken. Anyone who turns up after this preview stays.")
	}
	if s.Confirm.Until != 0 {
		say(w, "Anything sent after %s stays.", formatTime(s.Confirm.Until))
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
