package redact

import (
	"maunium.net/go/mautrix/id"

	"redactd/store"
)

// walkStep separates walked events that have no placed neighbour below, and leaves room for what another view finds.
const walkStep = 256

// place gives a run of history, newest first, positions below the edge, and moves the edge past it.
// Events that the index has placed stay where they are, and the others are spread out between them.
func place(rows []store.Event, known map[id.EventID]store.Event, edge *store.Edge) {
	placed := func(i int) (int64, bool) {
		before, ok := known[rows[i].ID]
		return before.Pos, ok && before.Source != store.LookedUp
	}
	for i := 0; i < len(rows); {
		if pos, ok := placed(i); ok {
			rows[i].Pos, edge.Pos = pos, min(edge.Pos, pos)
			i++
			continue
		}
		end, step := i, int64(walkStep)
		for ; end < len(rows); end++ {
			if below, ok := placed(end); ok {
				if below < edge.Pos {
					step = min(max((edge.Pos-below)/int64(end-i+1), 1), walkStep)
				}
				break
			}
		}
		for ; i < end; i++ {
			edge.Pos -= step
			rows[i].Pos = edge.Pos
		}
	}
}
