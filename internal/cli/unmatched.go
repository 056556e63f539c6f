package cli

import (
	"context"
	"io"
	"slices"

	"go.mau.fi/util/glob"
)

// noteUnmatched says which of the names and patterns match no one, given the request's dry run.
func (r redaction) noteUnmatched(ctx context.Context, w io.Writer, shown sweep) {
	if r.asked.UserID != "" && !r.asked.Ban {
		r.noteUnmatchedAfter(ctx, w, shown)
		return
	}
	r.printUnmatched(w, shown)
}

// noteUnmatchedAfter does the same given a sweep that does not list everyone whom it looked for. It asks in a dry run of its own.
func (r redaction) noteUnmatchedAfter(ctx context.Context, w io.Writer, s sweep) {
	names := r.asked.names()
	if r.asked.By != bySender || len(names)+len(r.asked.UserGlobs) == 0 || r.asked.UserID != "" && s.Matched+s.Skipped+s.Uncertain > 0 {
		return
	}
	known, err := r.client.dryRun(ctx, sweepRequest{selector: selector{
		By: bySender, Scope: r.asked.Scope, RoomID: r.asked.RoomID, UserIDs: names, UserGlobs: r.asked.UserGlobs,
		Since: r.asked.Since, Until: r.asked.Until, IncludeModerators: r.asked.IncludeModerators,
	}})
	if err != nil {
		say(w, "The names could not be checked: %s", err)
		return
	}
	r.printUnmatched(w, known)
}

// names are the users whom the arguments name one by one.
func (s selector) names() []string {
	if s.UserID != "" {
		return []string{s.UserID}
	}
	return s.UserIDs
}

func (r redaction) printUnmatched(w io.Writer, known sweep) {
	where := "in this room"
	if r.asked.Scope == scopeGlobal {
		where = "in the rooms that were searched"
	}
	listed := map[string]sender{}
	for _, s := range known.Senders {
		listed[s.UserID] = s
	}
	for _, name := range r.asked.names() {
		switch s, found := listed[name]; {
		case slices.Contains(r.asked.ExceptUserIDs, name):
		case !found:
			say(w, "%s matches no one %s: check the ID.", name, where)
		case known.Ban && s.Matched == 0 && s.JoinedAt == 0:
			say(w, "%s matches no one %s, and would be banned all the same: check the ID.", name, where)
		}
	}
	for _, pattern := range r.asked.UserGlobs {
		matches := glob.Compile(pattern)
		if !slices.ContainsFunc(known.Senders, func(s sender) bool { return matches.Match(s.UserID) }) {
			say(w, "%s matches no one with events to take %s.", pattern, where)
		}
	}
}
