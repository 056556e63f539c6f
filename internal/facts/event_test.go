package facts

import (
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"
)

const (
	envelope = `{"event_id":"$e","room_id":"!r","sender":"@spammer:remote.test",`
	member   = `"type":"m.room.member","state_key":"@spammer:remote.test",`
)

func memberEvent(e Event) Event {
	e.Type, e.StateKey = "m.room.member", new("@spammer:remote.test")
	return e
}

// events holds what follows the envelope, and the facts that it adds.
var events = []struct {
	name, json string
	want       Event
}{
	{"a message", `"type":"m.room.message","origin_server_ts":5,"content":{"body":"words","reason":"words"}`, Event{Type: "m.room.message", Timestamp: 5}},
	{"wrong types", `"type":1,"state_key":{},"origin_server_ts":"5","content":[],"unsigned":"x"`, Event{}},
	{"a negative time", `"origin_server_ts":-5`, Event{}},
	{"a time too large to hold", `"origin_server_ts":1e99`, Event{Timestamp: 1 << 53}},
	{"an age", `"unsigned":{"age":7}`, Event{Age: 7}},
	{"a negative age", `"unsigned":{"age":-7}`, Event{}},
	{"an age too large to hold", `"unsigned":{"age":1e99}`, Event{Age: 1 << 53}},
	{"an age of the wrong type or in the wrong place", `"age":7,"content":{"age":7},"unsigned":{"age":"7"}`, Event{}},
	{"an empty state key", `"type":"m.room.topic","state_key":""`, Event{Type: "m.room.topic", StateKey: new("")}},
	{"what Postgres cannot hold", `"type":"a\u0000b` + "\xff" + `"`, Event{Type: "a\uFFFDb\uFFFD"}},
	{"a type cut inside a character", `"type":"a` + strings.Repeat("é", MaxID) + `"`, Event{Type: "a" + strings.Repeat("é", (MaxID-1)/2)}},
	{"a repeated key", `"type":"first","t\u0079pe":"last"`, Event{Type: "last"}},
	{"a key in another case", `"Type":"m.room.member","Sender":"@bystander:home.test"`, Event{}},
	{"soft failure", `"unsigned":{"io.element.synapse.soft_failed":true}`, Event{SoftFailed: true}},
	{"soft failure in the wrong place", `"content":{"io.element.synapse.soft_failed":true},"unsigned":{"io":{"element":{"synapse":{"soft_failed":true}}}}`, Event{}},
	{"redacted", `"unsigned":{"redacted_because":{"type":"m.room.redaction"}}`, Event{Redacted: true}},
	{"hidden by a ban", `"unsigned":{"redacted_because":{"type":"m.room.member"}}`, Event{Hidden: true, HasText: true}},
	{
		"hidden by a soft-failed redaction",
		`"unsigned":{"redacted_because":{"type":"m.room.redaction","unsigned":{"io.element.synapse.soft_failed":true}}}`, Event{Hidden: true, HasText: true},
	},
	{"a sender's claim to be redacted", `"redacted_because":{"type":"m.room.redaction"},"content":{"unsigned":{"redacted_because":{"type":"m.room.redaction"}}}`, Event{}},
	{"an edit", `"content":{"m.new_content":{},"m.relates_to":{"rel_type":"m.replace","event_id":"$p"}}`, Event{RelType: "m.replace", RelatesTo: "$p", RelComplete: true}},
	{"an edit with no new content", `"content":{"m.new_content":"x","m.relates_to":{"rel_type":"m.replace","event_id":"$p"}}`, Event{RelType: "m.replace", RelatesTo: "$p"}},
	{"a reaction", `"content":{"m.relates_to":{"rel_type":"m.annotation","event_id":"$p","key":"words"}}`, Event{RelType: "m.annotation", RelatesTo: "$p", RelComplete: true}},
	{"a reaction with no key", `"content":{"m.relates_to":{"rel_type":"m.annotation","event_id":"$p","key":1}}`, Event{RelType: "m.annotation", RelatesTo: "$p"}},
	{"a reply is no relation", `"content":{"m.relates_to":{"m.in_reply_to":{"event_id":"$p"}}}`, Event{}},
	{"a relation to nothing", `"content":{"m.relates_to":{"rel_type":"m.thread"}}`, Event{}},
	{"a redaction before v11", `"type":"m.room.redaction","redacts":"$t"`, Event{Type: "m.room.redaction", Redacts: "$t"}},
	{"a redaction from v11", `"type":"m.room.redaction","content":{"redacts":"$t","reason":"words"}`, Event{Type: "m.room.redaction", Redacts: "$t", HasText: true}},
	{"a redaction in both forms", `"type":"m.room.redaction","redacts":"$t","content":{"redacts":"$t","reason":""}`, Event{Type: "m.room.redaction", Redacts: "$t"}},
	{"a redaction with two targets", `"type":"m.room.redaction","redacts":"$a","content":{"redacts":"$b"}`, Event{Type: "m.room.redaction"}},
	{"a message that names a target", `"redacts":"$t","content":{"redacts":"$t"}`, Event{}},
	{"a bare join", member + `"content":{"membership":"join","displayname":null,"avatar_url":""}`, memberEvent(Event{Membership: "join"})},
	{"an avatar", member + `"content":{"membership":"knock","avatar_url":"mxc://remote.test/a"}`, memberEvent(Event{Membership: "knock", HasText: true})},
	{"a name that is no string", member + `"content":{"displayname":["words"]}`, memberEvent(Event{HasText: true})},
	{"an invented membership", member + `"content":{"membership":"words"}`, memberEvent(Event{})},
	{
		"a rename", member + `"content":{"membership":"join","displayname":"words"},"unsigned":{"prev_content":{"membership":"join"},"replaces_state":"$j"}`,
		memberEvent(Event{Membership: "join", PrevMembership: "join", Replaces: "$j", HasText: true}),
	},
	{"the old place of prev_content", member + `"prev_content":{"membership":"invite"}`, memberEvent(Event{PrevMembership: "invite"})},
	{
		"the homeserver's prev_content over a sender's", member + `"prev_content":{"membership":"leave"},"unsigned":{"prev_content":{"membership":"join"}}`,
		memberEvent(Event{PrevMembership: "join"}),
	},
	{"a restricted join", member + `"content":{"join_authorised_via_users_server":"@moderator:home.test"}`, memberEvent(Event{Vouched: true})},
	{
		"the unstable flag", member + `"content":{"membership":"ban","reason":"spam","org.matrix.msc4293.redact_events":true}`,
		memberEvent(Event{Membership: "ban", Reason: "spam", HasText: true, Flag: new(true)}),
	},
	{"either flag is enough", member + `"content":{"org.matrix.msc4293.redact_events":false,"redact_events":true}`, memberEvent(Event{Flag: new(true)})},
	{"the flag turned off", member + `"content":{"redact_events":false}`, memberEvent(Event{Flag: new(false)})},
	{"a flag that is no boolean", member + `"content":{"org.matrix.msc4293.redact_events":"true","redact_events":1}`, memberEvent(Event{})},
	{"a ban that is not state", `"type":"m.room.member","content":{"membership":"ban","redact_events":true}`, Event{Type: "m.room.member"}},
}

func TestParseKeepsTheFactsAndNoContent(t *testing.T) {
	for _, tc := range events {
		t.Run(tc.name, func(t *testing.T) {
			raw, err := Object([]byte(envelope+tc.json+"}"), 10)
			require.NoError(t, err)
			got, ok := Parse(raw, "")
			assert.True(t, ok)
			tc.want.ID, tc.want.RoomID, tc.want.Sender = "$e", "!r", "@spammer:remote.test"
			assert.Equal(t, tc.want, got)
		})
	}
}

func TestEventNeedsAnIDARoomAndASender(t *testing.T) {
	for _, raw := range []string{
		``, `null`, `[]`, `"$e"`, `{"room_id":"!r","sender":"@s"}`, `{"event_id":"$e","sender":"@s"}`, `{"event_id":"$e","room_id":"!r"}`,
		`{"event_id":1,"room_id":"!r","sender":"@s"}`, `{"event_id":"$` + strings.Repeat("e", MaxID) + `","room_id":"!r","sender":"@s"}`,
	} {
		_, ok := Parse(gjson.Parse(raw), "")
		assert.False(t, ok, raw)
	}
}

func TestGivenRoomStandsInOnlyForAMissingOne(t *testing.T) {
	for raw, want := range map[string]id.RoomID{`{}`: "!given", `{"room_id":"!own"}`: "!own", `{"room_id":7}`: ""} {
		event, _ := Parse(gjson.Parse(raw), "!given")
		assert.Equal(t, want, event.RoomID, raw)
	}
}

func FuzzParse(f *testing.F) {
	for _, tc := range events {
		f.Add(tc.json)
	}
	f.Fuzz(func(t *testing.T, rest string) {
		// The envelope comes last, where it wins over any repeat of its keys.
		raw, err := Object(fmt.Appendf(nil, `{%s,%s"_":0}`, rest, envelope[1:]), EventNesting)
		if err != nil {
			return
		}
		e, ok := Parse(raw, "")
		require.True(t, ok, "an odd event must still be indexed")
		require.EqualValues(t, "@spammer:remote.test", e.Sender)
		stored := []string{e.Type, e.Membership, e.PrevMembership, string(e.Replaces), e.RelType, string(e.RelatesTo), string(e.Redacts)}
		if e.StateKey != nil {
			stored = append(stored, *e.StateKey)
		}
		for _, text := range stored {
			require.LessOrEqual(t, len(text), MaxID)
		}
		for _, text := range append(stored, e.Reason) {
			require.True(t, utf8.ValidString(text) && !strings.Contains(text, "\x00"), "Postgres cannot hold %q", text)
		}
		require.GreaterOrEqual(t, e.Timestamp, int64(0))
		require.False(t, e.Redacted && e.Hidden)
		require.Equal(t, e.RelType == "", e.RelatesTo == "")
		require.True(t, e.Redacts == "" || e.Type == TypeRedaction)
		require.True(t, e.IsMember() || e.Flag == nil && e.Reason == "" && e.Membership == "")
	})
}
