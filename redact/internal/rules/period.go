package rules

// clockSkew is how far ahead, in milliseconds, an honest server's clock is taken to be at most.
const clockSkew = 60_000

// Dates is what is known of when an event was sent.
type Dates struct {
	// At is a local event's own time, which is trusted. For a remote event it is only an estimate.
	At    int64
	Local bool
	// Claimed is a remote event's own timestamp, or 0 if that was not kept.
	Claimed int64
	// Earliest is a time that the event provably reached the homeserver after, and Proven one that it was sent before.
	Earliest, Proven int64
	// Latest is Proven, or earlier by the order of history, which a fork in the room can upset.
	Latest int64
	// Seen is when redactd first saw it.
	Seen int64
	// SentAfter is the time of a local event that a remote one descends from, where that is known.
	SentAfter int64
}

// Period is a sweep's range of time.
type Period struct {
	Since, Until int64
	// Open says that no one asked for Until: it only keeps the sweep off what is newer than itself.
	Open bool
	// Named says that the requester chose the sender.
	Named      bool
	AcceptedAt int64
	// Previewed says that a dry run had read the whole period by AcceptedAt, so that what was first seen later was not shown in it.
	Previewed bool
}

// Placement is where an event lies with regard to a selection.
type Placement int

// The placements. All but Outside and Inside are for events that stay, and are reported.
const (
	Outside Placement = iota
	Uncertain
	Inside
	// Unreadable events would be selected if their text held a phrase.
	Unreadable
	// Quoted events hold the phrase only as someone else's words.
	Quoted
	// Protected events are a moderator's.
	Protected
	// EarlierStay events are from before the stay that a ban ended.
	EarlierStay
	// Unconfirmed events are of a sender or a room that the confirmed preview did not show.
	Unconfirmed
	// Unchosen events are of a sender who was found only after the sweep had fixed whom it takes.
	Unchosen
)

// Place believes a remote event's date unless there is proof against it, and when in doubt keeps the event.
// Newcomer says that the sender first joined within the period, so that nothing of theirs is older.
func (p Period) Place(d Dates, newcomer bool) Placement {
	if d.Local || d.Claimed == 0 {
		switch {
		case d.At < p.Since || d.At > p.Until:
			return Outside
		case d.Local || p.Named && p.Since == 0:
			return Inside
		}
		return Uncertain
	}
	earliest := min(d.Earliest, d.Proven)
	// A sweep of all that someone has sent needs no dates to choose by.
	whole := p.Named && p.Open && p.Since == 0
	mayBeWithin := earliest <= p.Until && d.Latest >= p.Since
	within := mayBeWithin && d.Latest <= p.Until && (earliest >= p.Since || newcomer)

	switch sent := min(d.Claimed, d.Proven); {
	case d.Proven < p.Since:
		return Outside
	case p.Previewed && !p.Named && d.Proven > p.AcceptedAt:
		// Latest will not do: what a server delivers late lies on a fork, below events that came before it.
		p.Previewed = false
		return min(p.Place(d, newcomer), Uncertain)
	case p.disbelieves(d):
		// Only the arrival is left to go by.
		return decide(within || whole && mayBeWithin, mayBeWithin)
	case sent > p.Until:
		doubt := mayBeWithin && d.Latest <= p.Until
		return decide(doubt && whole, doubt)
	case sent < p.Since:
		return decide(within && (p.Named || newcomer), mayBeWithin)
	}
	arrivedLater := earliest > p.Until && !p.Open || d.Latest > p.AcceptedAt && !p.Named
	return decide(!arrivedLater && d.Latest >= p.Since, true)
}

// HoldsJoin reports whether a join was provably made within the period. That it arrived then is not enough: federation can be slow.
func (p Period) HoldsJoin(d Dates) bool {
	p.Named = true
	d.Earliest = max(d.Earliest, d.SentAfter)
	dated := d.Claimed >= p.Since && !p.disbelieves(d)
	return p.Place(d, false) == Inside && (d.Local || dated || d.SentAfter >= p.Since)
}

// disbelieves reports whether a date is too far ahead to go by. One within the period is held against the event's first sighting.
func (p Period) disbelieves(d Dates) bool {
	return IsFalseDate(d.Claimed, d.Proven) && (d.Claimed > p.Until || IsFalseDate(d.Claimed, d.Seen))
}

func decide(proven, possible bool) Placement {
	switch {
	case proven:
		return Inside
	case possible:
		return Uncertain
	}
	return Outside
}

// IsFalseDate reports whether an event claims a time that no honest clock would have shown before it was seen.
func IsFalseDate(claimed, seen int64) bool { return claimed > seen+clockSkew }
