package throttle

import "time"

const (
	// burst is how far redactd lets a room's other servers fall behind. A Synapse drops a room's queue when that reaches
	// 100 events, and everyone else's events need places in it too.
	burst = 60
	// A raid that is still going on takes up to raidShare of the burst, one place for each event of the last raidSpan.
	raidShare, raidSpan = burst / 2, 2 * time.Second
	// longestTurn is how long an event that goes alone keeps the next waiting. Its replica may have died.
	longestTurn = 3 * time.Second
	// Once the burst is spent, only a pause longer than quiet begins to earn it back.
	quiet = time.Second
	// longestCost keeps one slow answer from putting the next burst off for long.
	longestCost = time.Second
	// After an event that went alone, the next waits for one part in slack of its time. A Synapse takes a little longer
	// over another's event than over its own, which in a long sweep would add up.
	slack = 16
	// maxOwed bounds the turns in a row that events which never wait can take, so that they cannot starve a sweep.
	maxOwed = 8
	// A replica that is next in line loses its place if it has not come within keptFor.
	keptFor = 250 * time.Millisecond
)

// backlog estimates how far a room's other servers are behind. They tell nothing of that, so each is taken to need as long
// for an event as the homeserver took to answer the last one, and no less than the gap that the pace sets.
// Events that go one at a time then neither add to the backlog nor let it shrink.
type backlog struct {
	// Events is the estimate at At, and shrinks from then on.
	Events float64       `json:"events"`
	At     time.Time     `json:"at"`
	Cost   time.Duration `json:"cost"`

	// Turn is when the latest event that went alone began, and Holder its replica. Sending says that it has had no answer.
	Turn    time.Time `json:"turn"`
	Holder  int64     `json:"holder"`
	Sending bool      `json:"sending"`
	// Owed counts the events that have gone since without waiting.
	Owed int `json:"owed"`
	// Next is another replica that waits for the next turn, or 0.
	Next int64 `json:"next"`
	// Writer tells apart two replicas that make the same change.
	Writer int64 `json:"writer"`
}

// pace is the least time between two events, once the burst is spent.
type pace time.Duration

func (p pace) cost(b *backlog) time.Duration { return max(b.Cost, time.Duration(p)) }

// advance brings the estimate up to now.
func (p pace) advance(b *backlog, now time.Time) {
	if b.Turn.After(now.Add(quiet)) {
		// A clock has been set back.
		b.Turn, b.At = now, now
	}
	if now.After(b.At) {
		b.Events, b.At = max(b.Events-float64(now.Sub(b.At))/float64(p.cost(b)), 0), now
	}
}

// spend takes a place of the burst, if one is left beside those that are kept for a raid.
func (p pace) spend(b *backlog, now time.Time, raid int) bool {
	p.advance(b, now)
	if b.At.After(now) || b.Events+float64(raid)+1 > burst {
		return false
	}
	b.Events++
	return true
}

// count takes note of an event that did not wait.
func (p pace) count(b *backlog, now time.Time) {
	if !p.spend(b, now, 0) {
		b.Events, b.Owed = burst, min(b.Owed+1, maxOwed)
	}
}

// takeTurn lets a replica send one event alone, or says how long it has to wait at most.
func (p pace) takeTurn(b *backlog, now time.Time, replica int64) (wait time.Duration) {
	due := b.Turn.Add(max(b.Cost+b.Cost/slack, time.Duration(p)) + p.cost(b)*time.Duration(b.Owed))
	if b.Sending && due.Before(b.Turn.Add(longestTurn)) {
		due = b.Turn.Add(longestTurn)
	}
	if b.Next == 0 && b.Holder != replica {
		b.Next = replica
	}
	if b.Next != 0 && b.Next != replica {
		due = due.Add(keptFor)
	}
	if now.Before(due) {
		return due.Sub(now)
	}
	*b = backlog{Events: burst, At: now.Add(p.cost(b) + longestTurn), Cost: b.Cost, Turn: now, Holder: replica, Sending: true}
	return 0
}

// answered takes note of the end of an event that began at a time. Made says that the homeserver made it.
func (p pace) answered(b *backlog, began, now time.Time, made bool) {
	p.advance(b, now)
	if made {
		b.Cost = min(now.Sub(began), longestCost)
	}
	if b.Sending && b.Turn.Equal(began) {
		b.Sending, b.At = false, now.Add(time.Duration(p)+quiet)
	}
}
