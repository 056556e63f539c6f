package cli

import (
	"context"
	"io"
	"slices"

	"go.mau.fi/util/glob"
	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/event"
	"maunium.net/go/mautrix/id"
)

// noteUnmatched says which of the names and patterns match no one, given the request's dry run.
func (r redaction) noteUnmatched(ctx context.Context, w io.Writer, shown sweep) {
	// Only for a list or a ban, and with no filter of events, does a dry run list those who have nothing to redact.
	listsAll := (r.asked.UserID == "" || r.asked.Ban) && len(r.asked.Types) == 0 && r.asked.Contains == ""
	if listsAll {
		r.printUnmatched(ctx, w, shown)
	} else if names, patterns := r.asked.unmatchedIn(shown); len(names)+len(patterns) > 0 {
		r.noteUnmatchedAfter(ctx, w, shown)
	}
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
	r.printUnmatched(ctx, w, known)
}

// withoutSpentPatterns drops those by which a sweep may have taken something, as a dry run after it finds nothing by them.
func (r redaction) withoutSpentPatterns(ctx context.Context, s sweep) redaction {
	if len(r.asked.UserGlobs) == 0 || !s.hasWork() {
		return r
	}
	var members *mautrix.RespMembers
	if r.asked.Scope != scopeGlobal {
		ctx, cancel := context.WithTimeout(ctx, sampleTime)
		defer cancel()
		members, _ = r.client.matrix.Members(ctx, id.RoomID(r.asked.RoomID)) // An operator need not be in the room.
	}
	r.asked.UserGlobs = slices.DeleteFunc(slices.Clone(r.asked.UserGlobs), func(pattern string) bool {
		matches := glob.Compile(pattern)
		return members == nil || slices.ContainsFunc(members.Chunk, func(member *event.Event) bool { return matches.Match(member.GetStateKey()) })
	})
	return r
}

// names are the users whom the arguments name one by one.
func (s selector) names() []string {
	if s.UserID != "" {
		return []string{s.UserID}
	}
	return s.UserIDs
}

// unmatchedIn returns the names and patterns that a dry run knows no one by. One that bans lists even a stranger.
func (s selector) unmatchedIn(known sweep) (names, patterns []string) {
	accounted := map[string]bool{}
	for _, sender := range known.Senders {
		accounted[sender.UserID] = !known.Ban || known.Scope == scopeGlobal || sender.Matched > 0 || sender.JoinedAt != 0
	}
	names = slices.DeleteFunc(slices.Clone(s.names()), func(name string) bool {
		return accounted[name] || slices.ContainsFunc(s.ExceptUserIDs, func(except string) bool { return spares(except, name) })
	})
	patterns = slices.DeleteFunc(slices.Clone(s.UserGlobs), func(pattern string) bool {
		matches := glob.Compile(pattern)
		return slices.ContainsFunc(known.Senders, func(sender sender) bool { return matches.Match(sender.UserID) })
	})
	return names, patterns
}

func (r redaction) printUnmatched(ctx context.Context, w io.Writer, known sweep) {
	names, patterns := r.asked.unmatchedIn(known)
	where, global := "in this room", r.asked.Scope == scopeGlobal
	if global {
		where = "in the rooms that were searched"
	}
	// A dry run leaves out moderators as it does strangers, so the room's members have to tell the two apart.
	var joined map[id.UserID]bool
	if len(names) > 0 && !global {
		joined = r.client.joined(ctx, r.asked.RoomID)
	}
	_, sparedRooms := known.spared()
	for _, name := range names {
		listed := slices.ContainsFunc(known.Senders, func(s sender) bool { return s.UserID == name })
		switch isMember := joined[id.UserID(name)]; {
		case r.asked.UserID != "" && (isMember || sparedRooms > 0), isMember && listed:
		case isMember:
			say(w, "%s is a moderator or an operator, and is spared. Named alone, they would not be.", name)
		case listed:
			say(w, "%s matches no one %s, and would be banned all the same: check the ID.", name, where)
		case sparedRooms > 0:
			say(w, "%s matches no one %s, unless as a moderator.", name, where)
		default:
			say(w, "%s matches no one %s: check the ID.", name, where)
		}
	}
	for _, pattern := range patterns {
		say(w, "%s matches no one with events to take %s.", pattern, where)
	}
}

// noteIdleExceptions names each user of --except who is neither in the room nor among those whom the sweep would
// otherwise take. If the ID is mistyped, the bystander who was meant is not spared.
func (r redaction) noteIdleExceptions(ctx context.Context, w io.Writer) {
	idle := slices.Clone(r.asked.ExceptUserIDs)
	if len(idle) > 0 && r.asked.Scope != scopeGlobal {
		joined := r.client.joined(ctx, r.asked.RoomID)
		for member := range joined {
			idle = slices.DeleteFunc(idle, func(name string) bool { return spares(name, string(member)) })
		}
	}
	if len(idle) == 0 {
		return
	}
	everyone := sweepRequest{selector: r.asked.selector}
	everyone.ExceptUserIDs = nil
	known, err := r.client.dryRun(ctx, everyone)
	if err != nil {
		say(w, "The names in --except could not be checked: %s", err)
		return
	}
	for _, name := range idle {
		if !slices.ContainsFunc(known.Senders, func(s sender) bool { return spares(name, s.UserID) }) &&
			!slices.ContainsFunc(r.asked.names(), func(named string) bool { return spares(name, named) }) {
			say(w, "--except %s matches no one whom this sweep takes, and so spares no one: check the ID.", name)
		}
	}
}

// spares reports whether a value of --except covers a user.
func spares(except, user string) bool {
	return except == user || isPattern(except) && glob.Compile(except).Match(user)
}

// joined is empty if the user may not see the room's members, as an operator need not.
func (c *Client) joined(ctx context.Context, room string) map[id.UserID]bool {
	ctx, cancel := context.WithTimeout(ctx, sampleTime)
	defer cancel()
	members := map[id.UserID]bool{}
	if reply, err := c.matrix.JoinedMembers(ctx, id.RoomID(room)); err == nil && reply != nil {
		for user := range reply.Joined {
			members[user] = true
		}
	}
	return members
}
