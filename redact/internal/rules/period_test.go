package rules

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

const minute = 60_000

// remoteDates takes minutes: the event's own date, and the bounds of its arrival.
func remoteDates(claimed, earliest, latest int64) Dates {
	return Dates{
		At: min(max(claimed, earliest), latest) * minute, Claimed: claimed * minute,
		Earliest: earliest * minute, Latest: latest * minute, Proven: latest * minute,
	}
}

// firstSeenAt is for an event read from history, whose latest arrival rests on the order alone.
func firstSeenAt(seen int64, d Dates) Dates {
	d.Proven = seen * minute
	return d
}

func TestRangeTakesOnlyWhatIsKnownToLieInIt(t *testing.T) {
	const out, doubt, in = Outside, Uncertain, Inside
	for _, tc := range []struct {
		name                    string
		dates                   Dates
		anyone, named, newcomer Placement
	}{
		{"local, just before", Dates{Local: true, At: 100*minute - 1}, out, out, out},
		{"local, at the start", Dates{Local: true, At: 100 * minute}, in, in, in},
		{"local, at the end", Dates{Local: true, At: 200 * minute}, in, in, in},
		{"local, just after", Dates{Local: true, At: 200*minute + 1}, out, out, out},

		{"honest, before", remoteDates(50, 40, 60), out, out, out},
		{"honest, at the start", remoteDates(100, 90, 100), in, in, in},
		{"honest, within", remoteDates(150, 140, 160), in, in, in},
		{"honest, with no witness before it", remoteDates(150, 0, 160), in, in, in},
		{"honest, at the end", remoteDates(200, 190, 210), in, in, in},
		{"honest, after", remoteDates(250, 190, 260), out, out, out},

		{"backdated, and arrived within", remoteDates(1, 140, 160), doubt, in, in},
		{"backdated, and may have arrived before", remoteDates(1, 90, 160), doubt, doubt, in},
		{"backdated, and may have arrived after", remoteDates(1, 140, 210), doubt, doubt, doubt},
		{"backdated, and arrived before", remoteDates(1, 40, 60), out, out, out},
		{"backdated, and arrived after", remoteDates(1, 240, 260), out, out, out},
		{"old, and below an older event in history", firstSeenAt(300, remoteDates(50, 0, 60)), out, out, out},

		{"postdated, and arrived within", remoteDates(9000, 140, 160), in, in, in},
		{"postdated, and may have arrived before", remoteDates(9000, 90, 160), doubt, doubt, in},
		{"postdated, and may have arrived after", remoteDates(9000, 140, 210), doubt, doubt, doubt},
		{"postdated, and arrived after", remoteDates(9000, 240, 260), out, out, out},
		{"postdated into the range", remoteDates(150, 40, 60), out, out, out},
		{"dated within, but before it by the order", firstSeenAt(300, remoteDates(150, 40, 60)), doubt, doubt, doubt},
		{"dated after, but within it by the order", firstSeenAt(300, remoteDates(250, 140, 160)), doubt, doubt, doubt},

		{"dated within, and arrived after", remoteDates(150, 240, 260), doubt, doubt, doubt},
		{"dated within, and may have arrived after the sweep began", remoteDates(150, 140, 310), doubt, in, doubt},

		{"format 1, before", Dates{At: 50 * minute}, out, out, out},
		{"format 1, whose date may be too late", Dates{At: 150 * minute}, doubt, doubt, doubt},
	} {
		t.Run(tc.name, func(t *testing.T) {
			period := Period{Since: 100 * minute, Until: 200 * minute, AcceptedAt: 300 * minute}
			assert.Equal(t, tc.anyone, period.Place(tc.dates, false), "anyone's")
			assert.Equal(t, tc.newcomer, period.Place(tc.dates, true), "a newcomer's")
			period.Named = true
			assert.Equal(t, tc.named, period.Place(tc.dates, false), "a named sender's")
		})
	}
}

func TestSweepOfAllThatSomeoneSentIsNotEscapedByDates(t *testing.T) {
	period := Period{Until: 200 * minute, Open: true, Named: true, AcceptedAt: 200 * minute}
	for name, tc := range map[string]struct {
		dates Dates
		want  Placement
	}{
		"backdated":                    {remoteDates(1, 140, 160), Inside},
		"postdated":                    {remoteDates(9000, 140, 160), Inside},
		"postdated, and pushed late":   {remoteDates(9000, 140, 260), Inside},
		"postdated, and read late":     {firstSeenAt(300, remoteDates(250, 140, 160)), Inside},
		"sent before, and came late":   {remoteDates(150, 240, 260), Inside},
		"format 1":                     {Dates{At: 150 * minute}, Inside},
		"newer than the sweep":         {remoteDates(250, 240, 260), Outside},
		"postdated, and newer than it": {remoteDates(9000, 240, 260), Outside},
		"local, and newer than it":     {Dates{Local: true, At: 250 * minute}, Outside},
	} {
		assert.Equal(t, tc.want, period.Place(tc.dates, false), name)
	}
}

func TestClockThatIsAMinuteFastIsStillHonest(t *testing.T) {
	assert.False(t, IsFalseDate(1, 100*minute))
	assert.False(t, IsFalseDate(101*minute, 100*minute))
	assert.True(t, IsFalseDate(101*minute+1, 100*minute))
}

func TestJoinIsWithinARangeOnlyIfItWasSentThen(t *testing.T) {
	period := Period{Since: 100 * minute, Until: 200 * minute, AcceptedAt: 300 * minute}
	descended := remoteDates(1, 0, 160)
	descended.SentAfter = 120 * minute
	assert.True(t, period.HoldsJoin(remoteDates(150, 0, 160)))
	assert.True(t, period.HoldsJoin(descended))
	assert.True(t, period.HoldsJoin(Dates{Local: true, At: 100 * minute}))
	assert.False(t, period.HoldsJoin(remoteDates(99, 140, 160)), "slow federation")
	assert.False(t, period.HoldsJoin(remoteDates(150, 40, 60)), "postdated into the range")
	postdated := remoteDates(9000, 140, 160)
	assert.False(t, period.HoldsJoin(postdated), "a false date proves nothing")
	postdated.SentAfter = 140 * minute
	assert.True(t, period.HoldsJoin(postdated))
	assert.False(t, period.HoldsJoin(Dates{At: 150 * minute}), "format 1")
}

func TestWhatAPreviewHadNotSeenStaysWhereverHistoryPutsIt(t *testing.T) {
	period := Period{Since: 100 * minute, Until: 200 * minute, AcceptedAt: 210 * minute, Previewed: true}
	assert.Equal(t, Inside, period.Place(firstSeenAt(205, remoteDates(150, 140, 160)), false))
	for name, claimed := range map[string]int64{"honest": 150, "backdated": 1, "postdated": 9000} {
		assert.Equal(t, Uncertain, period.Place(firstSeenAt(220, remoteDates(claimed, 140, 160)), true), name)
	}
	assert.Equal(t, Outside, period.Place(firstSeenAt(220, remoteDates(50, 40, 60)), false))
}

func TestDateWithinARangeIsHeldAgainstTheFirstSighting(t *testing.T) {
	period := Period{Since: 100 * minute, Until: 200 * minute, AcceptedAt: 210 * minute}
	for name, tc := range map[string]struct {
		claimed, seen int64
		want          Placement
	}{"from a backlog": {150, 180, Inside}, "ahead when it was seen": {150, 140, Uncertain}, "past the range": {205, 208, Uncertain}} {
		dates := remoteDates(tc.claimed, 40, 140)
		dates.Seen = tc.seen * minute
		assert.Equal(t, tc.want, period.Place(dates, false), name)
	}
}
