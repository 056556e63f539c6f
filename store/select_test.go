package store

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"
)

func idsOf(candidates []Candidate) string {
	ids := make([]string, len(candidates))
	for i := range candidates {
		ids[i] = string(candidates[i].ID)
	}
	return strings.Join(ids, " ")
}

func TestSelectionTakesUnredactedEventsOfOneRoomNewestFirst(t *testing.T) {
	f := newFixture(t)
	f.put(
		with(message("$a"), func(e *Event) { e.Pos, e.At = -1, 30 }),
		with(message("$b"), func(e *Event) { e.Pos, e.At, e.RelatesTo = 2, 20, "$a" }),
		with(message("$c"), func(e *Event) { e.Pos, e.At, e.Sender = 3, 10, bystander }),
		with(message("$d"), func(e *Event) { e.Pos, e.At, e.Sender = 4, 10, bystander }),
		with(message("$redacted"), func(e *Event) { e.Redacted = true }),
		with(message("$elsewhere"), func(e *Event) { e.RoomID, e.RelatesTo = otherRoom, "$a" }),
	)
	require.NoError(t, f.RecordAddress(t.Context(), room, "$a", spammer, []byte("one"), Forever))
	require.NoError(t, f.RecordAddress(t.Context(), room, "$c", bystander, []byte("one"), Forever))
	require.NoError(t, f.RecordAddress(t.Context(), room, "$d", bystander, []byte("one"), 1))
	for name, tc := range map[string]struct {
		selection Selection
		want      string
	}{
		"everything":           {Selection{}, "$d $c $b $a"},
		"a sender":             {Selection{Sender: spammer}, "$b $a"},
		"an event":             {Selection{Event: "$b"}, "$b"},
		"another room's event": {Selection{Event: "$elsewhere"}, ""},
		"children":             {Selection{Parent: "$a"}, "$b"},
		"a range and its ends": {Selection{Since: 20, Until: 30}, "$b $a"},
		"from position 0":      {Selection{FromPos: new(int64(0))}, "$d $c $b"},
		"a message's address":  {Selection{Address: Address{Room: room, Event: "$a"}}, "$c $a"},
		"an expired address":   {Selection{Address: Address{Room: room, Event: "$d"}}, ""},
		"a sender or address":  {Selection{Sender: spammer, Address: Address{User: spammer}}, "$c $b $a"},
	} {
		tc.selection.Room = room
		assert.Equal(t, tc.want, idsOf(f.candidates(tc.selection)), name)
	}
}

func TestPagesMissNothingWherePositionsTie(t *testing.T) {
	f := newFixture(t)
	f.put(message("$a"), message("$b"), message("$c"))
	first, err := f.Candidates(t.Context(), Selection{Room: room}, nil, 2)
	require.NoError(t, err)
	require.Len(t, first, 2)
	second, err := f.Candidates(t.Context(), Selection{Room: room}, &first[1].Event, 2)
	require.NoError(t, err)
	assert.Equal(t, "$c $b $a", idsOf(append(first, second...)))
}

func TestClaimsAndRedactionsAreFoundHoweverManyTheRoomHas(t *testing.T) {
	f := newFixture(t)
	lease := f.start()
	for n := range 6 {
		// Each sorts after the others, where a look at only the room's first few would miss it.
		event := id.EventID(fmt.Sprint("$", n))
		f.put(message(event), redaction(event+"-redaction", event, bystander))
		claimed, err := f.Claim(t.Context(), &Claim{Lease: lease, Room: room, Event: event, Actor: moderator}, ClaimStatus{}, 1)
		require.NoError(t, err)
		require.True(t, claimed)

		found, err := f.Candidates(t.Context(), Selection{Room: room, Sender: spammer}, nil, 1)
		require.NoError(t, err)
		require.Len(t, found, 1)
		assert.Equal(t, event, found[0].ID)
		assert.Equal(t, []id.UserID{bystander}, found[0].Redactors)
		assert.Equal(t, ClaimPending, found[0].Claim.State)
	}
}

func TestRedactionIsNotedEvenBeforeItsTargetButDoesNotMarkIt(t *testing.T) {
	f := newFixture(t)
	f.put(
		redaction("$early", "$a", bystander),
		with(redaction("$soft", "$a", spammer), func(e *Event) { e.SoftFailed = true }),
		with(redaction("$elsewhere", "$a", moderator), func(e *Event) { e.RoomID = otherRoom }),
	)
	f.put(message("$a"))
	found := f.candidates(Selection{Room: room, Event: "$a"})
	require.Len(t, found, 1)
	assert.Equal(t, []id.UserID{bystander}, found[0].Redactors)
}

func TestDoubtfulSelectionAddsRemoteEventsThatMayBelongInTheRange(t *testing.T) {
	f := newFixture(t)
	for _, tc := range []struct {
		event           Event
		plain, doubtful bool
	}{
		{localAt("$local, before", 99), false, false},
		{localAt("$local, within", 100), true, true},
		{localAt("$local, after", 201), false, false},
		{with(message("$format 1, after"), func(e *Event) { e.At = 201 }), false, false},
		{arrival("$honest, before", 50, 0, 99), false, false},
		{arrival("$honest, within", 200, 140, 210), true, true},
		{arrival("$honest, after", 250, 140, 260), false, false},
		{arrival("$backdated, and may have arrived within", 1, 0, 100), false, true},
		{arrival("$dated within, and arrived after", 200, 240, 260), false, true},
		{arrival("$postdated, and may have arrived within", 900, 200, 260), false, true},
		{arrival("$postdated, and arrived after", 900, 201, 260), false, false},
	} {
		f.put(tc.event)
		selection := Selection{Room: room, Event: tc.event.ID, Since: 100, Until: 200}
		assert.Equal(t, tc.plain, len(f.candidates(selection)) == 1, tc.event.ID)
		selection.Doubtful = true
		assert.Equal(t, tc.doubtful, len(f.candidates(selection)) == 1, "%s, if doubtful", tc.event.ID)
		selection.Since, selection.Until = 0, 0
		assert.Len(t, f.candidates(selection), 1, "%s, with no range", tc.event.ID)
	}
}
