package redact

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// origin is what a room's create event fixes for good.
type origin struct {
	// version is 0 for one that is not understood, which gets the most careful treatment.
	version  int
	creators []id.UserID
}

func readOrigin(create gjson.Result) origin {
	content := facts.Fields(create.Get("content"))
	o := origin{version: 1, creators: []id.UserID{id.UserID(strings.Clone(create.Get("sender").Str))}}
	if name := content["room_version"]; name.Exists() {
		// An experimental version ends in the number of the one it builds on.
		o.version, _ = strconv.Atoi(name.Str[strings.LastIndex(name.Str, ".")+1:])
		if name.Str == "org.matrix.hydra.11" {
			o.version = 12
		}
	}
	if creator := content["creator"].Str; o.version < 11 && creator != "" {
		o.creators[0] = id.UserID(strings.Clone(creator))
	}
	if extra := content["additional_creators"]; o.version >= 12 && extra.IsArray() {
		for _, creator := range extra.Array() {
			o.creators = append(o.creators, id.UserID(strings.Clone(creator.Str)))
		}
	}
	return o
}

// power answers who may redact in a room.
// https://spec.matrix.org/v1.16/client-server-api/#mroompower_levels
type power struct {
	origin
	users        map[string]gjson.Result
	usersDefault int64
	redact, send int64
	// unset says that the room has no power levels event.
	unset bool
}

func readPower(o origin, levels gjson.Result) power {
	content := facts.Fields(levels.Get("content"))
	return power{
		origin:       o,
		users:        facts.Fields(content["users"]),
		usersDefault: readLevel(content["users_default"], 0),
		redact:       readLevel(content["redact"], 50),
		send:         readLevel(facts.Fields(content["events"])[facts.TypeRedaction], readLevel(content["events_default"], 0)),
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

func (p *power) level(user id.UserID) int64 {
	creator := slices.Contains(p.creators, user)
	switch {
	case creator && p.version >= 12:
		return math.MaxInt64
	case creator && p.unset:
		return 100
	}
	return readLevel(p.users[string(user)], p.usersDefault)
}

func (p *power) mayRedactOwn(user id.UserID) bool { return p.level(user) >= p.send }

func (p *power) mayRedactOthers(user id.UserID) bool { return p.level(user) >= max(p.send, p.redact) }
