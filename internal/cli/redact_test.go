package cli

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	spammer = "@spammer:example.org"
	lobby   = "!lobby:example.org"
	message = "https://matrix.to/#/" + lobby + "/$spam"
)

func TestArgumentsChooseTheSelector(t *testing.T) {
	for name, tc := range map[string]struct {
		options RedactOptions
		want    selector
	}{
		"a message": {
			RedactOptions{Targets: []string{message}},
			selector{By: "event", RoomID: lobby, EventID: "$spam"},
		},
		"a message's sender and address": {
			RedactOptions{Targets: []string{message}, By: "sender-or-address"},
			selector{By: "sender_or_address", RoomID: lobby, EventID: "$spam"},
		},
		"a message's sender everywhere": {
			RedactOptions{Targets: []string{message}, Everywhere: true},
			selector{By: "sender", Scope: "global", RoomID: lobby, EventID: "$spam"},
		},
		"a user in a room": {
			RedactOptions{Targets: []string{lobby, spammer}, Until: "1h"},
			selector{By: "sender", RoomID: lobby, UserID: spammer, Until: noon.Add(-time.Hour).UnixMilli()},
		},
		"a user alone, with a preview to come": {
			RedactOptions{Targets: []string{spammer}},
			selector{By: "sender", Scope: "global", UserID: spammer},
		},
		"a raid": {
			RedactOptions{Targets: []string{"#lobby:example.org"}, Since: "2h"},
			selector{By: "time", RoomID: "#lobby:example.org", Since: noon.Add(-2 * time.Hour).UnixMilli()},
		},
	} {
		got, err := tc.options.selector(noon)
		require.NoError(t, err, name)
		require.Equal(t, tc.want, got, name)
	}
}

func TestArgumentsThatCouldTakeTooMuchAreRefused(t *testing.T) {
	for want, options := range map[string]RedactOptions{
		"needs --since":                {Targets: []string{lobby}},
		"need a user or a message":     {Targets: []string{lobby}, Since: "1h", Everywhere: true},
		"no user or message was named": {Targets: []string{"!lobby:example.org"}, Since: "10m", Yes: true},
		"no room was named":            {Targets: []string{spammer}, Yes: true},
		"needs its room":               {Targets: []string{"$spam"}},
		"a user or a message, not":     {Targets: []string{spammer, message}},
		"a room or pass":               {Targets: []string{spammer, lobby}, Everywhere: true},
		"--by is sender":               {Targets: []string{message}, By: "ip"},
	} {
		_, err := options.selector(noon)
		require.ErrorContains(t, err, want)
	}
}

func TestAnythingLeftIsAnError(t *testing.T) {
	require.NoError(t, sweep{State: "done", counts: counts{Skipped: 3}, Rooms: []sweepRoom{{Unseen: []string{"x"}}}}.leftover())
	for want, s := range map[string]sweep{
		"cancelled":               {State: "cancelled"},
		"did not finish: no room": {State: "failed", Error: "no room"},
		"2 events could not":      {State: "done", counts: counts{Failed: 2}},
		"left in 1 room":          {State: "done", Rooms: []sweepRoom{{}, {Reason: "no one can act"}}},
	} {
		require.ErrorContains(t, s.leftover(), want)
	}
}
