package sim

import (
	"fmt"
	"slices"

	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/record"
)

const (
	farServer  = "far.test"
	raidServer = "raid.test"
)

// cast is a history's people. Only the names hint at their parts: the rules know nothing of spammers.
type cast struct {
	founder, moderator, remoteModerator, operator, outsider string
	regulars, spammers                                      []string
}

func newCast(server *memserver.Server) cast {
	return cast{
		founder: server.Register("founder"), moderator: server.Register("mod"), operator: server.Register("operator"),
		outsider: server.Register("outsider"), remoteModerator: "@farmod:" + farServer,
		regulars: []string{server.Register("ann"), server.Register("bob"), "@cy:" + farServer, "@di:" + raidServer},
		spammers: []string{server.Register("spam1"), server.Register("spam2/+"), "@spam3:" + farServer, "@spam4:" + raidServer},
	}
}

// room is what the players know of one.
type room struct {
	id      string
	version int
	// people are all who have ever joined.
	people []string
	// said holds the events that others can relate to, redact or name.
	said []said
	// cutOff holds the servers that are, with the people whom each believes to be joined.
	cutOff map[string][]string
	// watched are the events that have been redacted with their relations.
	watched []said
	// linked says that it has a predecessor or a successor.
	linked bool
}

type said struct{ id, sender, eventType string }

func (w *world) isLocal(user string) bool {
	return record.ServerOf(user) == w.history.Settings.ServerName
}

func (w *world) openRoom() {
	version := pick(w.dice, 1, 3, 6, 8, 9, 10, 10, 11, 11, 12, 12)
	w.moveInto(w.must(w.server.CreateRoom(w.cast.founder, version, "")), version)
}

// moveInto has most of the cast join a new room.
func (w *world) moveInto(roomID string, version int) *room {
	r := &room{id: roomID, version: version, cutOff: map[string][]string{}, people: []string{w.cast.founder}}
	w.rooms = append(w.rooms, r)
	w.story.tell("%s founds %s in version %d", w.cast.founder, r.id, r.version)
	for _, part := range []struct {
		user            string
		joins, moderate int
	}{
		{w.cast.moderator, 90, 90}, {w.cast.remoteModerator, 60, 95},
		{w.history.Settings.Bot, 55, 85}, {w.cast.operator, 35, 40}, {w.cast.outsider, 70, 90},
	} {
		if w.chance(part.joins) {
			w.join(r, part.user)
			if w.chance(part.moderate) {
				w.setLevel(r, part.user, 50)
			}
		}
	}
	for _, user := range slices.Concat(w.cast.regulars, w.cast.spammers) {
		if w.chance(65) {
			w.join(r, user)
		}
	}
	return r
}

// present lists who can send in a room, as far as their own server knows. The bot says nothing.
func (w *world) present(r *room) []string {
	return slices.DeleteFunc(slices.Clone(r.people), func(user string) bool {
		if believed, cutOff := r.cutOff[record.ServerOf(user)]; cutOff {
			return !slices.Contains(believed, user)
		}
		return user == w.history.Settings.Bot || w.server.Membership(r.id, user) != "join"
	})
}

// speaker picks someone who is present, and more often a spammer.
func (w *world) speaker(r *room) string {
	present := w.present(r)
	for range 2 {
		if user := pick(w.dice, present...); slices.Contains(w.cast.spammers, user) {
			return user
		}
	}
	return pick(w.dice, present...)
}

// suspect picks whom to ban or sweep: mostly a spammer who has been in the room.
func (w *world) suspect(r *room) string {
	spammers := slices.DeleteFunc(slices.Clone(w.cast.spammers), func(user string) bool { return !slices.Contains(r.people, user) })
	switch {
	case len(spammers) > 0 && w.chance(80):
		return pick(w.dice, spammers...)
	case w.chance(10):
		return pick(w.dice, w.cast.spammers...)
	}
	return pick(w.dice, r.people...)
}

// unique numbers a text, so that no two are the same.
func (w *world) unique(text string) string {
	w.serial++
	return fmt.Sprintf("%s %d", text, w.serial)
}

// believedJoined reports whether a user's own server has them in the room.
func (w *world) believedJoined(r *room, user string) bool { return slices.Contains(w.present(r), user) }
