package sim

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"

	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/record"
)

const (
	flag    = "org.matrix.msc4293.redact_events"
	banWord = "spam"
)

func (w *world) setMember(r *room, sender, target string, content record.Object, c clock) string {
	eventID := w.send(r, memserver.Draft{Sender: sender, Type: record.Member, StateKey: &target, Content: content, Claimed: w.dated(c)})
	if eventID != "" {
		w.story.tell("%s: %s sets %s to %v with %s%s", r.id, sender, target, content, eventID, c)
	}
	return eventID
}

func (w *world) join(r *room, user string) { w.joinDated(r, user, 0) }

// joinDated joins, or renames someone who is joined.
func (w *world) joinDated(r *room, user string, c clock) {
	content := record.Object{"membership": "join"}
	if w.chance(60) || w.server.Membership(r.id, user) == "join" {
		content[pick(w.dice, "displayname", "displayname", "avatar_url")] = w.unique("name")
	}
	if w.inTouch(r, user) && w.setMember(r, user, user, content, c) != "" && !slices.Contains(r.people, user) {
		r.people = append(r.people, user)
	}
}

func (w *world) leave(r *room, user string) {
	content := record.Object{"membership": "leave"}
	if w.chance(30) {
		content["reason"], content[flag] = w.unique("goodbye"), true
	}
	if user != w.cast.founder && w.inTouch(r, user) {
		w.setMember(r, user, user, content, 0)
	}
}

func (w *world) unban(r *room, user string) {
	if w.server.Membership(r.id, user) == "ban" {
		w.setMember(r, w.cast.founder, user, record.Object{"membership": "leave", "reason": w.unique("unban"), flag: w.chance(30)}, 0)
	}
}

func (w *world) comeAndGo(r *room) {
	user := pick(w.dice, slices.Concat(w.cast.spammers, w.cast.spammers, w.cast.regulars, []string{w.cast.moderator})...)
	switch membership := w.server.Membership(r.id, user); {
	case membership == "ban":
		if w.unban(r, user); w.chance(70) {
			w.join(r, user)
		}
	case membership == "join" && w.chance(50):
		if w.leave(r, user); w.chance(60) {
			w.join(r, user)
		}
	case membership != "join" && w.chance(15):
		w.setMember(r, w.cast.founder, user, record.Object{"membership": "invite"}, 0)
	default:
		w.joinDated(r, user, w.chooseClock(user))
	}
}

// editLevels sends the power levels again, with one key of one of their tables changed.
func (w *world) editLevels(r *room, table, key string, level int) {
	_, levels := w.server.State(r.id, record.PowerLevels, "")
	edited := record.Object{}
	if old, ok := levels[table].(record.Object); ok {
		maps.Copy(edited, old)
	}
	if levels[table], edited[key] = edited, level; r.version < 10 && w.chance(20) {
		edited[key] = strconv.Itoa(level)
	}
	w.sendLevels(r, levels, key, level)
}

func (w *world) sendLevels(r *room, levels record.Object, key string, level int) {
	eventID := w.must(w.server.Send(memserver.Draft{Room: r.id, Sender: w.cast.founder, Type: record.PowerLevels, StateKey: new(""), Content: levels}))
	w.story.tell("%s: the level of %s becomes %d with %s", r.id, key, level, eventID)
}

func (w *world) setLevel(r *room, user string, level int) { w.editLevels(r, "users", user, level) }

func (w *world) changePower(r *room) {
	if w.chance(15) {
		w.editLevels(r, "events", record.Redaction, pick(w.dice, 0, 0, 10, 75))
		return
	}
	if w.chance(12) {
		key, level := pick(w.dice, "ban", "ban", "kick"), pick(w.dice, 50, 75, 75)
		_, levels := w.server.State(r.id, record.PowerLevels, "")
		levels[key] = level
		w.sendLevels(r, levels, key, level)
		return
	}
	people := []string{w.cast.moderator, w.cast.moderator, w.cast.remoteModerator, w.history.Settings.Bot, w.cast.operator, w.suspect(r)}
	if user := pick(w.dice, people...); user != w.cast.founder {
		w.setLevel(r, user, pick(w.dice, 0, 50))
	}
}

// banContent is a ban or kick with any spelling of the flag, or none.
func (w *world) banContent(r *room, target string) record.Object {
	content := record.Object{"membership": "ban", "reason": w.unique(pick(w.dice, banWord, "ban"))}
	if w.chance(20) && w.server.Membership(r.id, target) == "join" {
		content["membership"] = "leave"
	}
	w.takeOne(
		option{12, func() { content[flag] = true }},
		option{3, func() { content["redact_events"] = true }},
		option{1, func() { content[flag] = false }},
		option{3, func() {}},
	)
	return content
}

func (w *world) banDirectly(r *room, target string) {
	sender := pick(w.dice, w.cast.founder, w.cast.moderator, w.cast.moderator, w.cast.remoteModerator, pick(w.dice, w.cast.moderator, w.cast.outsider))
	content := w.banContent(r, target)
	if target == w.cast.founder {
		// Their own kick would be a leave, and the story needs them.
		return
	}
	if !w.inTouch(r, sender) || sender == target || w.setMember(r, sender, target, content, 0) == "" {
		w.setMember(r, w.cast.founder, target, content, 0)
	}
}

// banThroughRedactd bans directly if the request did not get through, so that later steps find the same room either way.
func (w *world) banThroughRedactd(ctx context.Context, r *room, target string) {
	sender, content := pick(w.dice, w.cast.founder, w.cast.founder, w.cast.moderator, w.cast.moderator, w.cast.outsider), w.banContent(r, target)
	if sender == target || w.server.Membership(r.id, sender) != "join" {
		return
	}
	body, endpoint := maps.Clone(content), map[any]string{"ban": "ban", "leave": "kick"}[content["membership"]]
	delete(body, "membership")
	body["user_id"] = target
	ask := &record.Ask{Kind: record.Ban, Reason: fmt.Sprint(content["reason"]), Requester: sender, Room: r.id, User: target}
	w.ask(ctx, ask, call{method: http.MethodPost, path: roomPath("v3", r.id, endpoint), body: body})
	if w.server.Find(r.id, "reason", ask.Reason) == "" {
		if eventID, err := w.server.Send(memserver.Draft{Room: r.id, Sender: sender, Type: record.Member, StateKey: &target, Content: content}); err == nil {
			w.story.tell("%s: %s sends that directly with %s", r.id, sender, eventID)
		}
	}
}

func (w *world) ban(ctx context.Context, r *room, target string) {
	if w.chance(50) {
		w.banThroughRedactd(ctx, r, target)
	} else {
		w.banDirectly(r, target)
	}
}

// redactBan takes the flag off a standing ban, which ends its watch.
func (w *world) redactBan(r *room, user string) {
	if ban, _ := w.server.State(r.id, record.Member, user); w.server.Membership(r.id, user) == "ban" {
		w.redactByHand(r, said{ban, w.cast.founder, record.Member}, w.cast.founder)
	}
}
