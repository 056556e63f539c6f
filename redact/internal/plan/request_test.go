package plan

import (
	"cmp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/refusal"
	"redactd/store"
)

const (
	spammer  id.UserID = "@spammer:remote.test"
	testRoom id.RoomID = "!room:home.test"
)

func TestSweepRequestMustBeCompleteAndUnambiguous(t *testing.T) {
	for _, tc := range []struct {
		name  string
		sweep store.Sweep
		// cause is a word of the refusal, or empty for a good request.
		cause string
	}{
		{"an event", store.Sweep{By: "event", RoomID: testRoom, EventID: "$e"}, ""},
		{"a sender", store.Sweep{By: "sender", RoomID: testRoom, UserID: spammer}, ""},
		{"a message's sender", store.Sweep{By: "sender", RoomID: testRoom, EventID: "$e"}, ""},
		{"a sender everywhere", store.Sweep{By: "sender", Scope: "global", UserID: spammer, Until: 5}, ""},
		{"a message's address everywhere", store.Sweep{By: "address", Scope: "global", RoomID: testRoom, EventID: "$e"}, ""},
		{"a sender or address", store.Sweep{By: "sender_or_address", RoomID: testRoom, UserID: spammer}, ""},
		{"an open time range", store.Sweep{By: "time", RoomID: testRoom, Since: 5}, ""},
		{"an instant", store.Sweep{By: "time", RoomID: testRoom, Since: 5, Until: 5}, ""},
		{"no selector", store.Sweep{RoomID: testRoom, UserID: spammer}, "by must"},
		{"a ban's selector", store.Sweep{By: "stay", RoomID: testRoom, UserID: spammer}, "by must"},
		{"an unknown scope", store.Sweep{By: "sender", Scope: "all", UserID: spammer}, "scope"},
		{"no room", store.Sweep{By: "sender", UserID: spammer}, "room_id"},
		{"a message with no room", store.Sweep{By: "sender", Scope: "global", EventID: "$e"}, "room_id"},
		{"no sender", store.Sweep{By: "sender", RoomID: testRoom}, "user_id"},
		{"two senders", store.Sweep{By: "sender", RoomID: testRoom, UserID: spammer, EventID: "$e"}, "either"},
		{"no event", store.Sweep{By: "event", RoomID: testRoom, UserID: spammer}, "event_id"},
		{"a global event", store.Sweep{By: "event", Scope: "global", RoomID: testRoom, EventID: "$e"}, "never global"},
		{"a global time range", store.Sweep{By: "time", Scope: "global", RoomID: testRoom, Since: 5}, "never global"},
		{"time with no start", store.Sweep{By: "time", RoomID: testRoom, Until: 5}, "since"},
		{"time with a sender", store.Sweep{By: "time", RoomID: testRoom, Since: 5, UserID: spammer}, "everyone"},
		{"a reversed range", store.Sweep{By: "time", RoomID: testRoom, Since: 5, Until: 4}, "until"},
		{"a negative time", store.Sweep{By: "time", RoomID: testRoom, Since: -1}, "since"},
		{"an alias", store.Sweep{By: "sender", RoomID: "#room:home.test", UserID: spammer}, "room ID"},
		{"a bad event ID", store.Sweep{By: "event", RoomID: testRoom, EventID: "e"}, "event ID"},
		{"a bad user ID", store.Sweep{By: "sender", RoomID: testRoom, UserID: "@spammer"}, "user ID"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			tc.sweep.Scope = cmp.Or(tc.sweep.Scope, "room")
			err := checkShape(&tc.sweep)
			if tc.cause == "" {
				require.NoError(t, err)
				return
			}
			require.ErrorContains(t, err, tc.cause)
			assert.EqualValues(t, "INVALID_TARGET", refusal.In(err).Code)
		})
	}
}
