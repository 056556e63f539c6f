package sim

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/record"
)

// send sends straight from the sender's server, and returns "" if that refuses.
func (w *world) send(r *room, draft memserver.Draft) string {
	draft.Room = r.id
	eventID, err := w.server.Send(draft)
	if err != nil {
		return ""
	}
	if draft.StateKey == nil || w.chance(20) {
		r.said = append(r.said, said{eventID, draft.Sender, draft.Type})
	}
	return eventID
}

// clock is how far from the truth a sender dates their events.
type clock time.Duration

// chooseClock has remote spammers forge often, and lets a regular's server be wrong now and then.
func (w *world) chooseClock(sender string) clock {
	percent := 6
	if slices.Contains(w.cast.spammers, sender) {
		percent = 40
	}
	if w.isLocal(sender) || !w.chance(percent) {
		return 0
	}
	const year = 365 * 24 * time.Hour
	return clock(pick(w.dice, -year, -year, -2*time.Hour, -90*time.Second, -2*time.Second, 5*time.Minute, year))
}

func (c clock) String() string {
	if c == 0 {
		return ""
	}
	return fmt.Sprintf(", dated %s from the truth", time.Duration(c))
}

func (w *world) dated(c clock) time.Time {
	if c == 0 {
		return time.Time{}
	}
	return w.server.Now().Add(time.Duration(c))
}

const advert = "Buy CHEAP pills, Größe Ä"

// phrases are what sweeps search for. The last is in no text.
var phrases = []string{"cheap pills", "cheap pills", "CHEAP", "größe ä", "ch%p"}

func (w *world) text(sender string) string {
	if slices.Contains(w.cast.regulars, sender) && w.chance(80) {
		return "hello"
	}
	return pick(w.dice, advert, advert, "cheap talk", "hello")
}

func (w *world) content(sender, eventType string) record.Object {
	if eventType == record.Encrypted {
		return record.Object{"algorithm": "m.megolm.v1.aes-sha2", "ciphertext": "AwgA"}
	}
	return record.Object{"body": w.text(sender)}
}

func (w *world) say(r *room, sender string, n int, c clock) (sent []string) {
	for range n {
		eventType := pick(w.dice, "m.room.message", "m.room.message", "m.room.message", "m.room.encrypted", "m.sticker", "org.example.custom")
		if eventID := w.send(r, memserver.Draft{Sender: sender, Type: eventType, Content: w.content(sender, eventType), Claimed: w.dated(c)}); eventID != "" {
			sent = append(sent, eventID)
		}
	}
	if len(sent) > 0 {
		w.story.tell("%s: %s sends %d, %s to %s%s", r.id, sender, len(sent), sent[0], sent[len(sent)-1], c)
	}
	return sent
}

func (w *world) chatter(r *room) {
	sender, n := w.speaker(r), w.between(1, 3)
	if slices.Contains(w.cast.spammers, sender) && w.chance(40) {
		n = w.between(4, 18)
	}
	w.say(r, sender, n, w.chooseClock(sender))
}

// addresses are public ones from the ranges for documentation, and only ever appear in a header. People share them.
var addresses = []string{"192.0.2.1", "198.51.100.7", "203.0.113.9"}

// sayThroughRedactd has a local user send from an address.
func (w *world) sayThroughRedactd(ctx context.Context, r *room) {
	sender, address := w.speaker(r), pick(w.dice, addresses...)
	if !w.isLocal(sender) {
		return
	}
	for range w.between(1, 3) {
		text, began := w.unique("text"), time.Now()
		status, _ := w.do(ctx, w.fleet.next(), call{
			as: sender, address: address, method: http.MethodPut, path: roomPath("v3", r.id, "send", "m.room.message", text), body: record.Object{"body": text},
		})
		during := record.Span{From: began, To: time.Now()}
		eventID := w.server.Find(r.id, "body", text)
		if eventID == "" {
			var err error
			if eventID, err = w.server.Send(memserver.Draft{Room: r.id, Sender: sender, Type: "m.room.message", Content: record.Object{"body": text}}); err != nil {
				w.story.tell("%s: %s has been banned meanwhile", r.id, sender)
				return
			}
		} else {
			w.history.Origins[eventID] = record.Origin{Address: address, During: during}
		}
		r.said = append(r.said, said{eventID, sender, "m.room.message"})
		w.story.tell("%s: %s sends %s through redactd from %s: %d", r.id, sender, eventID, address, status)
	}
}

func (w *world) must(eventID string, err error) string {
	w.fleet.fail(err)
	return eventID
}

// recent picks one of the last things said in a room, and now and then an old one.
func (w *world) recent(r *room) said {
	if len(r.said) == 0 {
		w.say(r, w.cast.founder, 1, 0)
	}
	if w.chance(20) {
		return pick(w.dice, r.said...)
	}
	return pick(w.dice, r.said[max(len(r.said)-8, 0):]...)
}

// relate sends children of an event, some of them not valid.
func (w *world) relate(r *room, parent said, n int) {
	w.relateBy(r, parent, n, "m.replace", "m.replace", "m.annotation", "m.annotation", "m.thread", "m.reference", "")
}

func (w *world) relateBy(r *room, parent said, n int, relTypes ...string) {
	for range n {
		relType := pick(w.dice, relTypes...)
		relation := record.Object{"rel_type": relType, "event_id": parent.id}
		draft := memserver.Draft{Sender: w.speaker(r), Type: "m.room.message", Content: record.Object{"body": "text", "m.relates_to": relation}}
		complete := w.chance(90)
		if relType == "m.thread" {
			draft.Content["body"] = w.text(draft.Sender)
		}
		switch relType {
		case "m.replace":
			if w.chance(75) && parent.eventType != record.Redaction && parent.eventType != record.Member {
				draft.Sender, draft.Type = parent.sender, parent.eventType
			}
			if complete && draft.Type != "m.room.encrypted" {
				draft.Content["m.new_content"] = record.Object{"body": w.text(draft.Sender)}
			}
		case "m.annotation":
			if draft.Type = "m.reaction"; complete {
				relation["key"] = w.unique("key")
			}
		case "":
			draft.Content["body"] = fmt.Sprintf("> <%s> %s\n\nplease stop", parent.sender, advert)
			draft.Content["m.relates_to"] = record.Object{"m.in_reply_to": record.Object{"event_id": parent.id}}
		}
		c := w.chooseClock(draft.Sender)
		draft.Claimed = w.dated(c)
		if eventID := w.send(r, draft); eventID != "" {
			w.story.tell("%s: %s relates %s to %s by %q%s", r.id, draft.Sender, eventID, parent.id, relType, c)
		}
	}
}

func (w *world) sendState(r *room) {
	sender := pick(w.dice, w.cast.founder, w.speaker(r))
	eventType := pick(w.dice, "m.room.topic", "org.example.banner", "org.example.banner", "m.room.server_acl")
	if w.inTouch(r, sender) {
		content := record.Object{"text": w.unique("text"), "allow": []string{"*"}}
		if eventID := w.send(r, memserver.Draft{Sender: sender, Type: eventType, StateKey: new(""), Content: content}); eventID != "" {
			w.story.tell("%s: %s sets %s with %s", r.id, sender, eventType, eventID)
		}
	}
}

// redactByHand redacts an event with no help from redactd.
func (w *world) redactByHand(r *room, target said, as string) {
	content := record.Object{}
	if w.chance(50) {
		content["reason"] = w.unique("by hand")
	}
	if w.inTouch(r, as) && w.inTouch(r, target.sender) && target.eventType != record.PowerLevels {
		if eventID := w.send(r, memserver.Draft{Sender: as, Type: record.Redaction, Redacts: target.id, Content: content}); eventID != "" {
			w.story.tell("%s: %s redacts %s by hand with %s", r.id, as, target.id, eventID)
		}
	}
}

// inTouch reports whether a user's server is not cut off.
func (w *world) inTouch(r *room, user string) bool {
	_, cutOff := r.cutOff[record.ServerOf(user)]
	return !cutOff
}
