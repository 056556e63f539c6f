package rules

import "redactd/internal/facts"

// Row is an event with its place in the index.
type Row struct {
	*facts.Event
	Pos, At int64
	// Latest is a time that it had reached the homeserver by, if that is later than At.
	Latest int64
	Pushed bool
	// Unplaced says that the event was only looked up, so that Pos means nothing.
	Unplaced bool
}

// HasMoved reports whether r is the event of a row that was read earlier and had not been pushed, at another position.
func (r Row) HasMoved(earlier *Row) bool {
	return earlier != nil && !earlier.Pushed && earlier.Sender != "" && r.ID == earlier.ID && r.Pos != earlier.Pos
}

// Order compares one user's events and the member events about them.
type Order struct {
	// Provisional is for a ban that has not been pushed. Until it is, a backlog may bring older events,
	// whose positions are after those of all that was read from history.
	Provisional bool
}

// After reports whether the homeserver has e after mark.
func (o Order) After(e, mark Row) bool {
	switch {
	case !o.Provisional || e.Pushed == mark.Pushed && !e.Unplaced && !mark.Unplaced:
		return e.Pos > mark.Pos
	case mark.Pushed && e.Pos > mark.Pos:
		return true
	}
	return e.At > mark.At
}
