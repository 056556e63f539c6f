package oracle

// Tally counts the redactions that redactd made, and the pairs of a sweep and an event that it did not have to spare.
type Tally struct {
	Sweeps, Redactions int
	// Bans counts those that sweeps made, Flagged those of them with the flag, and Withdrawn the invites.
	Bans, Flagged, Withdrawn int
	// Must counts the events that had to go or be reported, Reported those of them that stayed, and May the open cases.
	Must, Reported, May int
}

// Plus adds two tallies.
func (t Tally) Plus(other Tally) Tally {
	return Tally{
		t.Sweeps + other.Sweeps, t.Redactions + other.Redactions, t.Bans + other.Bans, t.Flagged + other.Flagged, t.Withdrawn + other.Withdrawn,
		t.Must + other.Must, t.Reported + other.Reported, t.May + other.May,
	}
}

// count adds what was decided of an event. A deluge is judged like the rest, but its bulk would drown the share of open cases.
func (j *judge) count(e *event, decided Tally) {
	if !j.Deluge[e.ID] && !j.Deluge[e.Redacts] {
		j.Tally = j.Tally.Plus(decided)
	}
}
