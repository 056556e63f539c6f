package rules

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

func TestStretchesHoldEveryWantedEventThatCanBeToldApartAndNoOther(t *testing.T) {
	kinds := []facts.Event{
		{Type: "m.room.message"}, {Type: facts.TypeEncrypted}, {Type: "m.reaction"},
		{Type: facts.TypeMember, Membership: facts.Join}, {Type: facts.TypeMember, Membership: facts.Leave},
	}
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		all, wanted := make([]facts.Event, random.IntN(40)), map[id.EventID]bool{}
		for i := range all {
			all[i] = kinds[random.IntN(len(kinds))]
			all[i].ID, all[i].Timestamp = id.EventID(fmt.Sprint("$", i)), random.Int64N(40)
			wanted[all[i].ID] = random.IntN(5) > 0
		}
		taken := map[id.EventID]int{}
		for _, s := range Stretches(all, wanted, 3) {
			require.Positive(t, s.First, "Synapse takes 0 for no bound")
			var inRange []id.EventID
			listed := 0
			for i := range all {
				if e := &all[i]; e.Timestamp >= s.First && e.Timestamp <= s.Last && e.Type != "m.reaction" {
					if listed++; e.Membership != facts.Leave {
						inRange = append(inRange, e.ID)
						taken[e.ID]++
					}
				}
			}
			require.ElementsMatch(t, inRange, s.Events, "seed %d", seed)
			require.Equal(t, listed, s.Limit, "seed %d", seed)
		}
		for _, e := range all {
			want := 1
			if !AdminRedacts(&e) || e.Timestamp == 0 || slices.ContainsFunc(all, func(o facts.Event) bool { return o.Timestamp == e.Timestamp && AdminRedacts(&o) && !wanted[o.ID] }) {
				want = 0
			}
			require.Equal(t, want, taken[e.ID], "seed %d, %s", seed, e.ID)
		}
	}
}
