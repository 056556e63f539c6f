package action

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"redactd/store"
)

func TestTransactionIDFollowsActorTargetAndGenerationAlone(t *testing.T) {
	const room = "!room:home.test"
	first := store.Claim{Lease: store.Lease{Sweep: 1, Run: 1}, Actor: "@moderator:home.test", Room: room, Event: "$a/b?c"}
	for _, tc := range []struct {
		name   string
		change func(*store.Claim)
		same   bool
	}{
		{"another run", func(c *store.Claim) { c.Lease.Run++ }, true},
		{"another sweep", func(c *store.Claim) { c.Lease.Sweep++ }, true},
		{"another actor", func(c *store.Claim) { c.Actor = "@operator:home.test" }, false},
		{"another room", func(c *store.Claim) { c.Room = "!other:home.test" }, false},
		{"another event", func(c *store.Claim) { c.Event = "$other" }, false},
		{"another generation", func(c *store.Claim) { c.Generation++ }, false},
		{"the same text split elsewhere", func(c *store.Claim) { c.Room, c.Event = room+"$a", "/b?c" }, false},
	} {
		t.Run(tc.name, func(t *testing.T) {
			second := first
			tc.change(&second)
			assert.Equal(t, tc.same, transactionID(&first) == transactionID(&second))
			assert.Regexp(t, `^[A-Za-z0-9_-]{16,64}$`, transactionID(&second), "it must need no escaping in a path")
		})
	}
}
