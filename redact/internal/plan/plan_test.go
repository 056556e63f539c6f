package plan

import (
	"crypto/rand"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/rules"
	"redactd/store"
)

const (
	moderator id.UserID = "@moderator:home.test"
	latecomer id.UserID = "@latecomer:remote.test"
	otherRoom id.RoomID = "!other:home.test"

	raidBegan, previewed, confirmed int64 = 1_800_000_000_000, 1_800_000_060_000, 1_800_000_090_000
)

// accept takes a request as the engine does at a time.
func accept(t *testing.T, r Request, now int64) (*store.Sweep, *Plan) {
	t.Helper()
	s, err := ForRequest(moderator, r, "secret")
	require.NoError(t, err)
	Accept(s, Of(s).Senders.Unnamed, now)
	s.CreatedAt = now
	return s, Of(s)
}

func TestOnlyASweepOfOneSenderInOneRoomTakesAModeratorsEvents(t *testing.T) {
	one := []id.UserID{spammer}
	for name, tc := range map[string]struct {
		request Request
		spares  bool
	}{
		"one event":        {Request{By: "event", Room: testRoom, Event: "$e"}, false},
		"one sender":       {Request{By: "sender", Room: testRoom, User: spammer}, false},
		"a list of one":    {Request{By: "sender", Room: testRoom, Terms: &Terms{Users: one}}, true},
		"everywhere":       {Request{By: "sender", Scope: "global", User: spammer}, true},
		"included":         {Request{By: "sender", Scope: "global", User: spammer, Terms: &Terms{IncludeModerators: true}}, false},
		"a range":          {Request{By: "time", Room: testRoom, Since: raidBegan}, true},
		"a whole thread":   {Request{By: "relation", Room: testRoom, Event: "$e", Terms: &Terms{RelTypes: []string{"*"}}}, true},
		"a held one alone": {Request{By: "sender", Room: testRoom, User: spammer, Terms: &Terms{OnlyUsers: one}}, false},
	} {
		_, p := accept(t, tc.request, previewed)
		assert.Equal(t, tc.spares, p.Senders.Spares(spammer), name)
	}
}

func TestConfirmationTakesNoSenderRoomOrTimeThatThePreviewDidNotShow(t *testing.T) {
	text := "free coins"
	for name, tc := range map[string]struct {
		request Request
		// ends is when the confirmed sweep's period does.
		ends int64
	}{
		"a range":            {Request{By: "time", Room: testRoom, Since: raidBegan}, previewed},
		"a range that ended": {Request{By: "time", Room: testRoom, Since: raidBegan, Until: raidBegan + 1}, raidBegan + 1},
		"a range to come":    {Request{By: "time", Room: testRoom, Since: raidBegan, Until: 2 * confirmed}, previewed},
		"newcomers, banned":  {Request{By: "time", Room: testRoom, Since: raidBegan, Terms: &Terms{Newcomers: true, Ban: true}}, confirmed},
		"a text, banned":     {Request{By: "time", Room: testRoom, Since: raidBegan, Terms: &Terms{Contains: &text, Ban: true}}, confirmed},
		"everyone":           {Request{By: "sender", Room: testRoom, Since: raidBegan, Terms: &Terms{Globs: []string{"@*"}}}, previewed},
		"a pattern":          {Request{By: "sender", Scope: "global", Terms: &Terms{Globs: []string{"@*:remote.test"}}}, confirmed},
		"a list":             {Request{By: "sender", Room: testRoom, Terms: &Terms{Users: []id.UserID{spammer, latecomer}}}, confirmed},
		"an address":         {Request{By: "sender_or_address", Scope: "global", User: spammer}, previewed},
		"a thread":           {Request{By: "relation", Room: testRoom, Event: "$e", Terms: &Terms{RelTypes: []string{"m.thread"}}}, previewed},
	} {
		t.Run(name, func(t *testing.T) {
			dry, preview := accept(t, tc.request, previewed)
			shown := Shown{At: previewed, Until: dry.Until, Rooms: []id.RoomID{testRoom}, Senders: []id.UserID{spammer}}
			confirm, fits := Confirm(tc.request, preview, shown, rand.Text())
			require.True(t, fits)
			_, p := accept(t, confirm, confirmed)
			assert.True(t, p.Confirms(testRoom, spammer))
			assert.False(t, p.Confirms(testRoom, latecomer))
			assert.False(t, p.Rooms.Many && p.Confirms(otherRoom, spammer))
			assert.Equal(t, tc.ends, p.Period(confirmed).Until)
			assert.Equal(t, preview.Ban, p.Ban)
			assert.Equal(t, preview.Senders.Whole, p.Senders.Whole)
			assert.False(t, p.Ban && p.Events.Until != 0, "an end would keep the flag off the bans")
			assert.True(t, tc.request.Terms == nil || tc.request.Terms.OnlyUsers == nil, "the request itself is not changed")
		})
	}
}

func TestConfirmationHasALimitAndExpiresWithItsKey(t *testing.T) {
	request := Request{By: "time", Room: testRoom, Since: raidBegan}
	_, p := accept(t, request, previewed)
	shown := Shown{At: previewed}
	for i := range maxUsers + 1 {
		shown.Senders = append(shown.Senders, id.UserID(fmt.Sprintf("@%d:remote.test", i)))
	}
	confirm, fits := Confirm(request, p, shown, rand.Text())
	assert.False(t, fits)

	at := time.UnixMilli(previewed)
	require.NoError(t, CheckAge(confirm.Key, at.Add(KeyLife)))
	require.ErrorContains(t, CheckAge(confirm.Key, at.Add(KeyLife+time.Second)), "Preview again")
	require.NoError(t, CheckAge("confirm-1-mine", at), "a caller's own key")
}

func TestKeyNamesOneRequestOfOneRequester(t *testing.T) {
	text, other := "free coins", "free beer"
	base := func() Request {
		return Request{By: "sender", Room: testRoom, Key: "k", Terms: &Terms{Users: []id.UserID{spammer, latecomer}, Contains: &text}}
	}
	first, _ := accept(t, base(), previewed)
	for name, tc := range map[string]struct {
		change func(*Request)
		same   bool
	}{
		"the same":      {func(*Request) {}, true},
		"another order": {func(r *Request) { r.Terms.Users = []id.UserID{latecomer, spammer} }, true},
		"another list":  {func(r *Request) { r.Terms.Users = []id.UserID{spammer, moderator} }, false},
		"another text":  {func(r *Request) { r.Terms.Contains = &other }, false},
		"a reason":      {func(r *Request) { r.Reason = "spam" }, false},
		"a ban":         {func(r *Request) { r.Terms.Ban = true }, false},
		"held":          {func(r *Request) { r.Terms.OnlyUsers = []id.UserID{spammer} }, false},
	} {
		r := base()
		tc.change(&r)
		second, _ := accept(t, r, confirmed)
		assert.Equal(t, first.Cause, second.Cause, name)
		assert.Equal(t, tc.same, string(first.Terms.Digest) == string(second.Terms.Digest), name)
	}
	colleague, err := ForRequest(latecomer, base(), "secret")
	require.NoError(t, err)
	assert.NotEqual(t, first.Cause, colleague.Cause)
}

func TestEachWayInHasItsOwnRightsAndRooms(t *testing.T) {
	sender, err := ForSender(moderator, testRoom, moderator, "")
	require.NoError(t, err)
	assert.Equal(t, rules.Rights{Target: moderator}, Of(sender).Rights, "one's own events need no power, and an MSC gives no reach")
	assert.True(t, Of(sender).EndsWithCaller)

	single, err := ForEvent(moderator, testRoom, "$e", "")
	require.NoError(t, err)
	assert.True(t, Of(single).Rights.OwnToken)
	WithRelations(single, []string{"*"}, "txn")
	assert.True(t, Of(single).AwaitsParent && Of(single).Events.Timeless && !Of(single).Senders.Spares(spammer))

	admin, err := ForAdmin(moderator, AdminRequest{User: spammer, Rooms: []id.RoomID{testRoom, otherRoom}, Limit: 5}, "home.test")
	require.NoError(t, err)
	assert.Equal(t, Rooms{Named: []id.RoomID{otherRoom, testRoom}, Many: true}, Of(admin).Rooms)
	assert.Equal(t, rules.Rights{Reach: rules.ReachOfAdmin, Target: spammer, NeedsOthers: true, AsRequester: true}, Of(admin).Rights)
}

func TestListsThatWouldTakeLongToCompareAreRefused(t *testing.T) {
	list := func(n int, format string) (users []id.UserID) {
		for i := range n {
			users = append(users, id.UserID(fmt.Sprintf(format, i)))
		}
		return users
	}
	terms := &Terms{Users: list(maxUsers, "@raider%d:spam.example.org"), Except: list(30, "@*:friendly%d.example.org")}
	_, err := ForRequest(moderator, Request{By: "sender", Scope: "global", Terms: terms}, "")
	require.NoError(t, err)
	for users, patterns := range map[int]int{maxUsers: 10, 1: maxUsers} {
		terms = &Terms{Users: list(users, "@raider%d:spam.example.org"), Except: list(patterns, "@*%0240d:x")}
		_, err = ForRequest(moderator, Request{By: "sender", Scope: "global", Terms: terms}, "")
		require.ErrorContains(t, err, "too many patterns")
	}
}
