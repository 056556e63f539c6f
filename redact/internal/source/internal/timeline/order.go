package timeline

import (
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/store"
)

// walkStep separates walked events that have no placed neighbour below, and leaves room for what another view finds.
const walkStep = 256

// withMembers puts the pushed member events about a sender, newest first, back into a walk whose filter left them out,
// and adds them to known. Without them, what a user sent before a ban could be placed after it.
func withMembers(rows []store.Event, known map[id.EventID]store.Event, members []store.Event) []store.Event {
	from := 0
	for _, member := range members {
		if _, seen := known[member.ID]; seen || member.Source != store.Pushed {
			continue
		}
		older := slices.IndexFunc(rows[from:], func(row store.Event) bool {
			if before := known[row.ID]; before.Source == store.Pushed {
				return before.Pos < member.Pos
			}
			return row.At < member.At || row.ID == member.Replaces
		})
		if older < 0 {
			break
		}
		rows = slices.Insert(rows, from+older, member)
		known[member.ID], from = member, from+older+1
	}
	return rows
}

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
	keepSendersOrder(rows, known)
}

// keepSendersOrder raises walked events above their sender's earlier ones. Where the room has forked, the branch
// that was pushed first can lie on top, and would otherwise drag what is found below it too far down.
func keepSendersOrder(rows []store.Event, known map[id.EventID]store.Event) {
	last := map[id.UserID]int64{}
	for i := range slices.Backward(rows) {
		row := &rows[i]
		if below, ok := last[row.Sender]; ok && row.Pos <= below && known[row.ID].Source != store.Pushed {
			row.Pos = below + 1
		}
		last[row.Sender] = row.Pos
	}
}
