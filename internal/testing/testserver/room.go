package testserver

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"time"

	"golang.org/x/sync/errgroup"
	"maunium.net/go/mautrix/id"
)

const clientAPI = "/_matrix/client/v3"

// CreateRoom makes a public room of the server's default version, and has the members join it.
func (u *User) CreateRoom(members ...*User) id.RoomID {
	u.stack.t.Helper()
	return u.CreateRoomWith(nil, members...)
}

// CreateRoomVersion is CreateRoom in a given room version.
func (u *User) CreateRoomVersion(version int, members ...*User) id.RoomID {
	u.stack.t.Helper()
	return u.CreateRoomWith(Object{"room_version": fmt.Sprint(version)}, members...)
}

// CreateRoomWith is CreateRoom with more keys in the request.
func (u *User) CreateRoomWith(options Object, members ...*User) id.RoomID {
	u.stack.t.Helper()
	// In version 12 a room's ID is the hash of its first event, so two made at once must differ.
	body := Object{"preset": "public_chat", "creation_content": Object{"test.nonce": rand.Text()}}
	maps.Copy(body, options)
	room := id.RoomID(u.Must(http.MethodPost, clientAPI+"/createRoom", body).Get("room_id").Str)
	for _, member := range members {
		member.join(room, u.Server)
	}
	return room
}

// Join joins a room. For a remote user it returns once Home knows.
func (u *User) Join(room id.RoomID) {
	u.stack.t.Helper()
	u.join(room, u.stack.Home)
}

func (u *User) join(room id.RoomID, via *Homeserver) {
	t := u.stack.t
	t.Helper()
	u.Must(http.MethodPost, Path(clientAPI+"/join/%s", room)+"?server_name="+url.QueryEscape(via.Name), Object{})
	if u.Server != via {
		via.Await(t, u.MemberEvent(room, u.ID))
	}
}

// MemberEvent returns the ID of a user's current member event, as u sees it.
func (u *User) MemberEvent(room id.RoomID, member id.UserID) id.EventID {
	u.stack.t.Helper()
	reply := u.Must(http.MethodGet, Path(clientAPI+"/rooms/%s/state/m.room.member/%s?format=event", room, member), nil)
	return id.EventID(reply.Get("event_id").Str)
}

// Leave leaves a room.
func (u *User) Leave(room id.RoomID) {
	u.stack.t.Helper()
	u.Must(http.MethodPost, Path(clientAPI+"/rooms/%s/leave", room), Object{})
}

// Invite invites a user.
func (u *User) Invite(room id.RoomID, target id.UserID) {
	u.stack.t.Helper()
	u.Must(http.MethodPost, Path(clientAPI+"/rooms/%s/invite", room), Object{"user_id": target})
}

// Ban bans with no flag, and returns the member event.
func (u *User) Ban(room id.RoomID, target id.UserID) id.EventID {
	u.stack.t.Helper()
	return u.SetState(room, "m.room.member", target.String(), Object{"membership": "ban"})
}

// BanWithFlag bans with MSC4293's flag, and returns the member event.
func (u *User) BanWithFlag(room id.RoomID, target id.UserID) id.EventID {
	u.stack.t.Helper()
	return u.SetState(room, "m.room.member", target.String(), Object{"membership": "ban", "org.matrix.msc4293.redact_events": true})
}

// Kick kicks with no flag, or lifts a ban, and returns the member event.
func (u *User) Kick(room id.RoomID, target id.UserID) id.EventID {
	u.stack.t.Helper()
	return u.SetState(room, "m.room.member", target.String(), Object{"membership": "leave"})
}

// Rename changes the user's name in one room, and returns the member event.
func (u *User) Rename(room id.RoomID, name string) id.EventID {
	u.stack.t.Helper()
	return u.SetState(room, "m.room.member", u.ID.String(), Object{"membership": "join", "displayname": name})
}

// SetState sends a state event.
func (u *User) SetState(room id.RoomID, eventType, stateKey string, content any) id.EventID {
	u.stack.t.Helper()
	return u.put(Path(clientAPI+"/rooms/%s/state/%s/%s", room, eventType, stateKey), content)
}

// EditPowerLevels sends the room's power levels again, as edit has changed them.
func (u *User) EditPowerLevels(room id.RoomID, edit func(levels Object)) id.EventID {
	u.stack.t.Helper()
	levels := Object{"users": Object{}, "events": Object{}}
	current := u.Must(http.MethodGet, Path(clientAPI+"/rooms/%s/state/m.room.power_levels/", room), nil)
	check(u.stack.t, json.Unmarshal(current.Body, &levels))
	edit(levels)
	return u.SetState(room, "m.room.power_levels", "", levels)
}

// SetPower gives a user a power level: a number, or in old rooms a string.
func (u *User) SetPower(room id.RoomID, target id.UserID, level any) id.EventID {
	u.stack.t.Helper()
	return u.EditPowerLevels(room, func(levels Object) { levels["users"].(Object)[target.String()] = level })
}

// SendEvent sends any non-state event.
func (u *User) SendEvent(room id.RoomID, eventType string, content any) id.EventID {
	u.stack.t.Helper()
	return u.put(sendPath(room, eventType), content)
}

// Send sends a text message.
func (u *User) Send(room id.RoomID, text string) id.EventID {
	u.stack.t.Helper()
	return u.SendEvent(room, "m.room.message", Object{"msgtype": "m.text", "body": text})
}

// SendAt sends a message whose origin_server_ts is forged, as the user's own server can.
func (u *User) SendAt(room id.RoomID, at time.Time) id.EventID {
	u.stack.t.Helper()
	return u.AsBot().put(fmt.Sprintf("%s?ts=%d", sendPath(room, "m.room.message"), at.UnixMilli()), spam())
}

// React annotates an event.
func (u *User) React(room id.RoomID, target id.EventID, key string) id.EventID {
	u.stack.t.Helper()
	return u.SendEvent(room, "m.reaction", Object{"m.relates_to": Object{"rel_type": "m.annotation", "event_id": target, "key": key}})
}

// Edit replaces a message's text.
func (u *User) Edit(room id.RoomID, target id.EventID, text string) id.EventID {
	u.stack.t.Helper()
	return u.SendEvent(room, "m.room.message", Object{
		"msgtype": "m.text", "body": "* " + text,
		"m.new_content": Object{"msgtype": "m.text", "body": text},
		"m.relates_to":  Object{"rel_type": "m.replace", "event_id": target},
	})
}

// Redact redacts one event, with body as the request's body unless it is nil.
func (u *User) Redact(room id.RoomID, target id.EventID, body Object) id.EventID {
	u.stack.t.Helper()
	if body == nil {
		body = Object{}
	}
	return u.put(Path(clientAPI+"/rooms/%s/redact/%s/%s", room, target, rand.Text()), body)
}

// Flood sends n messages one after another, and returns them oldest first.
func (u *User) Flood(room id.RoomID, n int) []id.EventID {
	u.stack.t.Helper()
	sent := make([]id.EventID, n)
	for i := range sent {
		sent[i] = u.SendEvent(room, "m.room.message", spam())
	}
	return sent
}

// FloodUnordered is a quicker Flood, with several messages in flight. The last few go one at a
// time, to join the branches that this makes in the room's graph.
func (u *User) FloodUnordered(room id.RoomID, n int) []id.EventID {
	u.stack.t.Helper()
	const inFlight, tail = 8, 6
	sent := make([]id.EventID, max(0, n-tail))
	var group errgroup.Group
	group.SetLimit(inFlight)
	for i := range sent {
		group.Go(func() error {
			reply := u.Do(http.MethodPut, sendPath(room, "m.room.message"), spam())
			sent[i] = id.EventID(reply.Get("event_id").Str)
			return reply.Failure()
		})
	}
	check(u.stack.t, group.Wait())
	return append(sent, u.Flood(room, n-len(sent))...)
}

func (u *User) put(path string, content any) id.EventID {
	u.stack.t.Helper()
	return id.EventID(u.Must(http.MethodPut, path, content).Get("event_id").Str)
}

func sendPath(room id.RoomID, eventType string) string {
	return Path(clientAPI+"/rooms/%s/send/%s/%s", room, eventType, rand.Text())
}

// spam is numbered because identical messages sent at one instant can share an event ID.
func spam() Object {
	return Object{"msgtype": "m.text", "body": fmt.Sprintf("spam %d", serial.Add(1))}
}
