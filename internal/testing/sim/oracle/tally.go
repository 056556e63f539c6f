package oracle

import "math"

const (
	// usualShare is the share of open cases that was measured, and spread its standard deviation times the root of the
	// number of seeds. docs/simulation.md has the measurement.
	usualShare, spread = 0.179, 0.24
	// fewestSeeds is how many it takes for the share to mean anything: one day's can be anywhere from 0 to 0.8.
	fewestSeeds = 32
)

// Tally counts the redactions that redactd made, and the pairs of a sweep and an event that it did not have to spare.
type Tally struct {
	Sweeps, Redactions int
	// Bans counts those that sweeps made, Flagged those of them with the flag, and Withdrawn the invites.
	Bans, Flagged, Withdrawn int
	// Must counts the events that had to go or be reported, Reported those of them that stayed, and May the open cases.
	Must, Reported, May int
	// ByAdmin counts the redactions that Synapse's admin redaction made, and Quarantined the files.
	ByAdmin, Quarantined int
}

// Plus adds two tallies.
func (t Tally) Plus(other Tally) Tally {
	return Tally{
		t.Sweeps + other.Sweeps, t.Redactions + other.Redactions, t.Bans + other.Bans, t.Flagged + other.Flagged, t.Withdrawn + other.Withdrawn,
		t.Must + other.Must, t.Reported + other.Reported, t.May + other.May, t.ByAdmin + other.ByAdmin, t.Quarantined + other.Quarantined,
	}
}

// OpenShare is the share of events that could go or stay, among those that did not have to stay.
func (t Tally) OpenShare() float64 { return float64(t.May) / float64(max(t.Must+t.May, 1)) }

// MostOpenShare is the highest share that chance explains for a number of seeds: three deviations above the usual one.
func MostOpenShare(seeds int) float64 {
	if seeds < fewestSeeds {
		return 1
	}
	return usualShare + 3*spread/math.Sqrt(float64(seeds))
}

// count adds what was decided of an event. A deluge is judged like the rest, but its bulk would drown the share of open cases.
func (j *judge) count(e *event, decided Tally) {
	if !j.Deluge[e.ID] && !j.Deluge[e.Redacts] {
		j.Tally = j.Tally.Plus(decided)
	}
}
