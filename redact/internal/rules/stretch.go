package rules

import (
	"cmp"
	"slices"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// AdminRedacts reports whether Synapse's admin redaction takes an event that is in its range, even one that is redacted already.
func AdminRedacts(e *facts.Event) bool {
	return e.Type == "m.room.message" || e.Type == facts.TypeEncrypted || e.Type == facts.TypeMember && (e.Membership == facts.Join || e.Membership == "")
}

// Stretch is a range of dates in which Synapse's admin redaction takes exactly some events.
type Stretch struct {
	First, Last int64
	Events      []id.EventID
	// Limit also counts the member events in the range that Synapse passes over.
	Limit int
}

// Stretches covers the wanted ones among all of a sender's events in a room with ranges that hold no other, each of about size events at most.
// An event that shares its millisecond with one that must stay is in none.
func Stretches(all []facts.Event, wanted map[id.EventID]bool, size int) (stretches []Stretch) {
	barred := map[int64]bool{}
	for i := range all {
		if e := &all[i]; AdminRedacts(e) && (!wanted[e.ID] || e.Timestamp <= 0) {
			barred[e.Timestamp] = true
		}
	}
	all = slices.SortedFunc(slices.Values(all), func(a, b facts.Event) int { return cmp.Compare(a.Timestamp, b.Timestamp) })
	open := false
	for i := range all {
		e := &all[i]
		if open = open && !barred[e.Timestamp]; barred[e.Timestamp] || !AdminRedacts(e) {
			continue
		}
		if last := len(stretches) - 1; !open || len(stretches[last].Events) >= size && stretches[last].Last < e.Timestamp {
			stretches, open = append(stretches, Stretch{First: e.Timestamp}), true
		}
		s := &stretches[len(stretches)-1]
		s.Last, s.Events, s.Limit = e.Timestamp, append(s.Events, e.ID), s.Limit+1
	}
	for i := range all {
		for j := range stretches {
			if e, s := &all[i], &stretches[j]; e.Type == facts.TypeMember && !AdminRedacts(e) && e.Timestamp >= s.First && e.Timestamp <= s.Last {
				s.Limit++
			}
		}
	}
	return stretches
}
