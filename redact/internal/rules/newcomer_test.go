package rules

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestFirstJoinNeedsAnUnbrokenChainFromTheFirstMembership(t *testing.T) {
	for _, tc := range []struct {
		name, history string
		told          bool
		// first and join are positions, or 0 for not known.
		first, join int64
	}{
		{"no member events", "", true, 0, 0},
		{"one join", "join", true, 1, 1},
		{"a rename", "join join", true, 1, 1},
		{"coming back", "join leave join", true, 1, 1},
		{"a knock and an invite first", "knock invite join", true, 1, 3},
		{"never joining", "invite leave", true, 1, 0},
		{"a gap after the join", "join (leave) join", true, 1, 1},
		{"the first stay is missing", "(join) (leave) join", true, 0, 0},
		{"a gap that could hide a stay", "invite (join) (leave) join", true, 1, 0},
		{"untold", "join leave join", false, 0, 0},
	} {
		t.Run(tc.name, func(t *testing.T) {
			members, _ := memberships(tc.history, tc.told)
			first, found := FirstMembership(members)
			assert.Equal(t, tc.first, first.Pos, "first membership")
			assert.Equal(t, tc.first != 0, found)
			join, found := FirstJoin(members)
			assert.Equal(t, tc.join, join.Pos, "first join")
			assert.Equal(t, tc.join != 0, found)
		})
	}
}
