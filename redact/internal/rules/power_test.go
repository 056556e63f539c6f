package rules

import (
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// powerOf reads the contents of a room's create and power levels events. Empty levels mean no such event.
func powerOf(create, levels string) Power {
	var event gjson.Result
	if levels != "" {
		event = gjson.Parse(`{"content":` + levels + `}`)
	}
	return ReadPower(ReadOrigin(gjson.Parse(fmt.Sprintf(`{"sender":%q,"content":%s}`, founder, create))), event)
}

func TestRoomVersionIsReadFromTheCreateEvent(t *testing.T) {
	for content, want := range map[string]int{
		`{}`:                    1,
		`{"room_version":"1"}`:  1,
		`{"room_version":"12"}`: 12,
		`{"room_version":"org.matrix.msc3757.10"}`: 10,
		`{"room_version":"org.matrix.hydra.11"}`:   12,
		`{"room_version":"org.example.unknown"}`:   0,
		`{"room_version":11}`:                      0,
	} {
		assert.Equal(t, VersionNamed(fmt.Sprint(want)), powerOf(content, "").Version, content)
	}
}

func TestRedactingNeedsTheLevelsThatTheSpecNames(t *testing.T) {
	const v1, v10, v11, v12 = `{}`, `{"room_version":"10"}`, `{"room_version":"11"}`, `{"room_version":"12"}`
	const shared = `"additional_creators":["@moderator:home.test"]}`
	for _, tc := range []struct {
		name, create, levels string
		user                 id.UserID
		own, others          bool
	}{
		{"redact defaults to 50", v10, `{"users":{"@moderator:home.test":50}}`, moderator, true, true},
		{"one below the default", v10, `{"users":{"@moderator:home.test":49}}`, moderator, true, false},
		{"an unlisted user has 0", v10, `{}`, bystander, true, false},
		{"users_default counts", v10, `{"users_default":50}`, bystander, true, true},
		{"a listed 0 beats users_default", v10, `{"users_default":50,"users":{"@moderator:home.test":0}}`, moderator, true, false},
		{"redact of 0 is not the default", v10, `{"redact":0}`, bystander, true, true},
		{"a muted user", v10, `{"users":{"@bystander:home.test":-1}}`, bystander, false, false},
		{"events_default binds redactions", v10, `{"events_default":60,"users_default":50}`, moderator, false, false},
		{"the event's level binds moderators", v10, `{"events":{"m.room.redaction":51},"users_default":50}`, moderator, false, false},
		{"the event's level beats events_default", v10, `{"events":{"m.room.redaction":0},"events_default":100}`, bystander, true, false},
		{"state_default is irrelevant", v10, `{"state_default":100,"users_default":50}`, moderator, true, true},
		{"a user ID is no pattern", v10, `{"users":{"@moderator:home.test":100}}`, "@*:home.test", true, false},
		{"a user ID is case-sensitive", v10, `{"users":{"@Moderator:home.test":100}}`, moderator, true, false},
		{"strings", v1, `{"redact":"75","users":{"@moderator:home.test":"74"}}`, moderator, true, false},
		{"a string with spaces, a sign and zeros", v1, `{"users":{"@moderator:home.test":" +050 "}}`, moderator, true, true},
		{"a negative string", v1, `{"users_default":"-1"}`, bystander, false, false},
		{"a user's float is truncated", v1, `{"users_default":49.9}`, moderator, true, false},
		{"a required float is truncated", v1, `{"redact":50.9,"users_default":5e1}`, moderator, true, true},
		{"a huge float does not wrap", v1, `{"redact":1e300,"users_default":100}`, moderator, true, false},
		{"nonsense counts as absent", v1, `{"redact":"none","users":[100],"events":null,"users_default":true}`, moderator, true, false},
		{"no levels: the creator has 100", v11, "", founder, true, true},
		{"no levels: others have 0", v11, "", bystander, true, false},
		{"no levels: content names the creator before v11", `{"creator":"@moderator:home.test"}`, "", moderator, true, true},
		{"no levels: content names no creator in v11", `{"room_version":"11","creator":"@moderator:home.test"}`, "", moderator, true, false},
		{"an unlisted creator has nothing before v12", v11, `{}`, founder, true, false},
		{"a v12 creator outranks every level", v12, `{"redact":9007199254740991,"events_default":9007199254740991}`, founder, true, true},
		{"an additional creator in v12", `{"room_version":"12",` + shared, `{"redact":1000}`, moderator, true, true},
		{"an additional creator before v12", `{"room_version":"11",` + shared, "", moderator, true, false},
		{"an unknown version gives its creator nothing", `{"room_version":"org.example.unknown"}`, `{}`, founder, true, false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			p := powerOf(tc.create, tc.levels)
			assert.Equal(t, tc.own, p.MayRedactOwn(tc.user), "own events")
			assert.Equal(t, tc.others, p.MayRedactOthers(tc.user), "others' events")
		})
	}
}

func FuzzPowerLevels(f *testing.F) {
	for _, seed := range []string{
		`{}`, `{"redact":"50","users":{"@moderator:home.test":50.5}}`, `{"redact":1e999,"users_default":1e999}`,
		`{"users_default":"9223372036854775807","events":{"m.room.redaction":-1e999}}`, `{"users":[],"events":7,"redact":null}`,
		`{"redact":0,"redact":100,"users":{"@moderator:home\u002etest":100}}`,
	} {
		f.Add(seed, string(moderator), uint8(11))
	}
	f.Fuzz(func(t *testing.T, levels, name string, number uint8) {
		content, err := facts.Object([]byte(levels), 100)
		if err != nil {
			return
		}
		user, version := id.UserID(name), int(number)%12+1
		p := powerOf(fmt.Sprintf(`{"room_version":"%d"}`, version), levels)
		if p.MayRedactOthers(user) {
			require.True(t, p.MayRedactOwn(user), "may redact others' events but not their own")
		}
		require.Equal(t, version == 12 && user == founder, p.level(user) == math.MaxInt64, "only v12 creators have unlimited power")
		if version == 12 {
			require.True(t, p.MayRedactOthers(founder))
		}
		fields := facts.Fields(content)
		if user != founder && !facts.Fields(fields["users"])[name].Exists() && !fields["users_default"].Exists() && !fields["redact"].Exists() {
			require.False(t, p.MayRedactOthers(user), "an unlisted user has power by default")
		}
	})
}
