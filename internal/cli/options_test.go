package cli

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestRaidArgumentsChooseTheSelector(t *testing.T) {
	hourAgo := noon.Add(-time.Hour).UnixMilli()
	for name, tc := range map[string]struct {
		options RedactOptions
		listed  []string
		want    selector
	}{
		"several users, however they are parted": {
			options: RedactOptions{Targets: []string{ann + ",", lobby, bob + ", " + spammer, ann}},
			want:    selector{By: "sender", RoomID: lobby, UserIDs: []string{ann, bob, spammer}},
		},
		"one user, named twice": {
			options: RedactOptions{Targets: []string{ann, "https://matrix.to/#/" + ann, lobby}, Ban: true},
			want:    selector{By: "sender", RoomID: lobby, UserID: ann, Ban: true},
		},
		"a file of one is still a list": {
			options: RedactOptions{Targets: []string{lobby}, FromFile: []string{"f"}}, listed: []string{ann, ann},
			want: selector{By: "sender", RoomID: lobby, UserIDs: []string{ann}},
		},
		"patterns and exceptions": {
			options: RedactOptions{Targets: []string{"@*:spam.example", "*:b.example", "@bot??:*", ann}, Except: []string{bob + "," + spammer, bob}},
			want: selector{
				By: "sender", Scope: "global", UserIDs: []string{ann}, ExceptUserIDs: []string{bob, spammer},
				UserGlobs: []string{"@*:spam.example", "@*:b.example", "@bot??:*"},
			},
		},
		"an exception can be a pattern": {
			options: RedactOptions{Targets: []string{lobby}, Since: "1h", Except: []string{"*:home.example," + bob, "@bot?:*"}},
			want:    selector{By: "time", RoomID: lobby, Since: hourAgo, ExceptUserIDs: []string{"@*:home.example", bob, "@bot?:*"}},
		},
		"a link is never a pattern": {
			options: RedactOptions{Targets: []string{"https://matrix.to/#/@*:example.org?via=a", lobby}},
			want:    selector{By: "sender", RoomID: lobby, UserID: "@*:example.org"},
		},
		"newcomers need no --everyone": {
			options: RedactOptions{Targets: []string{lobby}, Since: "1h", Newcomers: true, Ban: true, Yes: true},
			want:    selector{By: "time", RoomID: lobby, Since: hourAgo, Newcomers: true, Ban: true},
		},
		"types and a text": {
			options: RedactOptions{Targets: []string{lobby}, Since: "1h", Type: []string{"m.sticker, m.reaction", "m.sticker"}, Contains: " coins, free"},
			want:    selector{By: "time", RoomID: lobby, Since: hourAgo, Types: []string{"m.sticker", "m.reaction"}, Contains: " coins, free", WithEdits: true},
		},
		"a message's children": {
			options: RedactOptions{Targets: []string{message}, Reactions: true, Thread: true},
			want:    selector{By: "relation", RoomID: lobby, EventID: "$spam", RelTypes: []string{"m.annotation", "m.thread"}},
		},
		"the sender's own rooms": {
			options: RedactOptions{Targets: []string{ann}, Everywhere: true, IncludeModerators: true},
			want:    selector{By: "sender", Scope: "global", UserID: ann, IncludeModerators: true},
		},
	} {
		got, err := tc.options.selector(noon, tc.listed...)
		require.NoError(t, err, name)
		assert.Equal(t, tc.want, got, name)
	}
}

func TestRaidArgumentsThatMakeNoSenseAreRefusedInTheirOwnWords(t *testing.T) {
	room, user := []string{lobby}, []string{ann, lobby}
	crowd := []string{lobby}
	for i := range maxUsers + 1 {
		crowd = append(crowd, fmt.Sprintf("@%d:spam.example", i))
	}
	for want, options := range map[string]RedactOptions{
		"--newcomers needs --since":       {Targets: room, Newcomers: true},
		"picks the senders itself":        {Targets: user, Newcomers: true, Since: "1h"},
		"would ban everyone":              {Targets: room, Since: "1h", Ban: true, Type: []string{"m.sticker"}},
		"needs --by sender":               {Targets: []string{message}, Ban: true},
		"not with an address":             {Targets: []string{message}, Ban: true, Reactions: true},
		"need a message":                  {Targets: user, Thread: true},
		"neither --by nor":                {Targets: []string{message}, Reactions: true, Everywhere: true},
		"--except is empty":               {Targets: user, Except: []string{""}},
		"add :example.org or :*":          {Targets: user, Except: []string{"@bot*"}},
		`--except "regular"`:              {Targets: user, Except: []string{"regular"}},
		"--type has an empty":             {Targets: user, Type: []string{""}},
		"not an event type":               {Targets: user, Type: []string{"m.image"}},
		"takes one user or message":       {Targets: []string{ann, bob}, By: "address"},
		"goes with --everywhere":          {Targets: user, IncludeModerators: true},
		"not with a room, a pattern":      {Targets: []string{"@*:spam.example"}, IncludeModerators: true},
		"must match the server name":      {Targets: []string{"@bot??", lobby}},
		"no room was named":               {Targets: []string{"@*:spam.example"}, Yes: true},
		"no user or message was named":    {Targets: room, Since: "1h", Contains: "coins", Yes: true},
		"a user or a message, not both":   {Targets: []string{"@*:spam.example", message}},
		"at most 5000 users, not 5001: s": {Targets: crowd},
	} {
		_, err := options.selector(noon)
		require.ErrorContains(t, err, want)
	}
}

func TestATextIsNeitherEmptyNorGivenTwice(t *testing.T) {
	var text phrase
	require.ErrorContains(t, text.UnmarshalText([]byte(" ")), "empty")
	require.NoError(t, text.UnmarshalText([]byte("coins")))
	require.ErrorContains(t, text.UnmarshalText([]byte("pills")), "twice")
}
