package timeline

import (
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/testing/testserver"
	"redactd/store"
)

func TestMain(m *testing.M) { testserver.Main(m) }

func TestPushedMemberEventTakesAlongOnlyWhatWasPlacedWithIt(t *testing.T) {
	const room, user = "!room:home.test", "@spammer:far.test"
	db, err := store.Open(t.Context(), testserver.Database(t))
	require.NoError(t, err)
	defer db.Close()
	message := func(event id.EventID) facts.Event { return facts.Event{ID: event, RoomID: room, Sender: user} }
	join := facts.Event{ID: "$join", RoomID: room, Sender: user, Type: facts.TypeMember, StateKey: new(user), Membership: facts.Join}

	require.NoError(t, db.Write(t.Context(), func(w *store.Writer) error {
		caughtUp, pushedSince := w.NextPos(), w.NextPos()
		_, err := w.Put(t.Context(), []store.Event{
			{Event: join, Source: store.Walked, Pos: caughtUp - 512},
			{Event: message("$after"), Source: store.Walked, Pos: caughtUp - 256},
			{Event: message("$before"), Source: store.Walked, Pos: pushedSince + 1},
		})
		if err == nil {
			_, err = New(db, "home.test").Push(t.Context(), w, []facts.Event{join})
		}
		return err
	}))

	rows, err := db.Events(t.Context(), room, []id.EventID{"$before", "$join", "$after"})
	require.NoError(t, err)
	require.IsIncreasing(t, []int64{rows["$before"].Pos, rows["$join"].Pos, rows["$after"].Pos})
}
