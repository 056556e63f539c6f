package rules

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// Origin is what a room's create event fixes for good.
type Origin struct {
	Version  Version
	Creators []id.UserID
	// At is the create event's own date. Predecessor is the room that it claims to replace.
	At          int64
	Predecessor id.RoomID
}

// ReadOrigin reads a create event.
func ReadOrigin(create gjson.Result) Origin {
	content := facts.Fields(create.Get("content"))
	o := Origin{Version: VersionNamed("1"), Creators: []id.UserID{id.UserID(strings.Clone(create.Get("sender").Str))}}
	o.At, o.Predecessor = create.Get("origin_server_ts").Int(), id.RoomID(facts.Clip(content["predecessor"].Get("room_id").Str, facts.MaxID))
	if name := content["room_version"]; name.Exists() {
		o.Version = VersionNamed(name.Str)
	}
	if creator := content["creator"].Str; o.Version.NamesCreator && creator != "" {
		o.Creators[0] = id.UserID(strings.Clone(creator))
	}
	if extra := content["additional_creators"]; o.Version.PrivilegedCreators && extra.IsArray() {
		for _, creator := range extra.Array() {
			o.Creators = append(o.Creators, id.UserID(strings.Clone(creator.Str)))
		}
	}
	return o
}

// Power answers who may redact in a room.
// https://spec.matrix.org/v1.16/client-server-api/#mroompower_levels
type Power struct {
	Origin
	users             map[string]gjson.Result
	usersDefault      int64
	redact, send, ban int64
	// unset says that the room has no power levels event.
	unset bool
}

// ReadPower reads a power levels event, which need not exist.
func ReadPower(o Origin, levels gjson.Result) Power {
	content := facts.Fields(levels.Get("content"))
	return Power{
		Origin:       o,
		users:        facts.Fields(content["users"]),
		usersDefault: readLevel(content["users_default"], 0),
		redact:       readLevel(content["redact"], 50),
		send:         readLevel(facts.Fields(content["events"])[facts.TypeRedaction], readLevel(content["events_default"], 0)),
		ban:          readLevel(content["ban"], 50),
		unset:        !levels.Exists(),
	}
}

// readLevel takes the strings and floats of old room versions too. Newer ones admit no event that has them.
func readLevel(value gjson.Result, fallback int64) int64 {
	switch value.Type {
	case gjson.Number:
		return int64(min(max(value.Num, -1<<62), 1<<62))
	case gjson.String:
		if level, err := strconv.ParseInt(strings.TrimSpace(value.Str), 10, 63); err == nil {
			return level
		}
	default:
	}
	return fallback
}

func (p Power) level(user id.UserID) int64 {
	creator := slices.Contains(p.Creators, user)
	switch {
	case creator && p.Version.PrivilegedCreators:
		return math.MaxInt64
	case creator && p.unset:
		return 100
	}
	return readLevel(p.users[string(user)], p.usersDefault)
}

// MayRedactOwn reports whether a user may send redactions at all.
func (p Power) MayRedactOwn(user id.UserID) bool { return p.level(user) >= p.send }

// MayRedactOthers reports whether a user reaches both levels that redacting others needs.
func (p Power) MayRedactOthers(user id.UserID) bool { return p.level(user) >= max(p.send, p.redact) }

// MayBan reports whether one user's level lets them ban another.
func (p Power) MayBan(user, target id.UserID) bool {
	return p.level(user) >= p.ban && p.level(user) > p.level(target)
}
