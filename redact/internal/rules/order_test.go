package rules

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

func TestDatesOrderEventsOnlyWherePositionsCannot(t *testing.T) {
	pushed := func(pos, at int64) Row { return Row{Pos: pos, At: at, Pushed: true} }
	walked := func(pos, at int64) Row { return Row{Pos: pos, At: at} }
	for _, tc := range []struct {
		name                 string
		event, mark          Row
		settled, provisional bool
	}{
		{"itself", pushed(10, 100), pushed(10, 100), false, false},
		{"pushed later, and backdated", pushed(11, 1), pushed(10, 100), true, true},
		{"pushed earlier, and postdated", pushed(9, 900), pushed(10, 100), false, false},
		{"walked later, and backdated", walked(11, 1), walked(10, 100), true, true},
		{"walked earlier, and postdated", walked(9, 900), walked(10, 100), false, false},
		{"walked above a pushed mark, and backdated", walked(11, 1), pushed(10, 100), true, true},
		{"a backlog's older event, after a walked mark", pushed(11, 50), walked(10, 100), true, false},
		{"a newer push, after a walked mark", pushed(11, 150), walked(10, 100), true, true},
		{"walked, and overtaken by a backlog's mark", walked(9, 150), pushed(10, 100), false, true},
		{"older than a mark that was looked up", walked(9, 50), Row{Pos: -1 << 62, At: 100, Unplaced: true}, true, false},
		{"looked up, and newer", Row{Pos: -1 << 62, At: 150, Unplaced: true}, walked(10, 100), false, true},
	} {
		assert.Equal(t, tc.settled, Order{}.After(tc.event, tc.mark), tc.name)
		assert.Equal(t, tc.provisional, Order{Provisional: true}.After(tc.event, tc.mark), "%s, provisionally", tc.name)
	}
}

func TestOnlyARowThatWasReadFromHistoryCanMove(t *testing.T) {
	row := func(event id.EventID, pos int64, pushed bool) *Row {
		return &Row{Event: &facts.Event{ID: event, Sender: spammer}, Pos: pos, Pushed: pushed}
	}
	for name, tc := range map[string]struct {
		earlier *Row
		want    bool
	}{
		"walked, at another position":  {row("$a", 10, false), true},
		"walked, at the same position": {row("$a", 20, false), false},
		"pushed":                       {row("$a", 10, true), false},
		"another event":                {row("$b", 10, false), false},
		"never read from the index":    {&Row{Event: &facts.Event{ID: "$a"}, Pos: 10}, false},
		"no row":                       {nil, false},
	} {
		assert.Equal(t, tc.want, row("$a", 20, true).HasMoved(tc.earlier), name)
	}
}
