package plan

import (
	"cmp"
	"fmt"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
)

// KeyLife is how long a key stands for its sweep, and a preview can be confirmed.
const KeyLife = 24 * time.Hour

// confirmKey has the preview's time in it, so that a confirmation cannot start a second sweep once the first is forgotten.
const confirmKey = "confirm-%d-%s"

// Shown is what a preview showed.
type Shown struct {
	// At is a time by which the index held nothing of the selection that is not counted. Until is the end that the preview was given.
	At, Until int64
	Rooms     []id.RoomID
	Senders   []id.UserID
}

// Confirm returns the request that takes what a preview of r showed, and nothing else. It fails if that is too much to list.
// Random makes its key differ from all others.
func Confirm(r Request, p *Plan, shown Shown, random string) (_ Request, fits bool) {
	terms := *cmp.Or(r.Terms, &Terms{})
	r.Terms, r.Key = &terms, fmt.Sprintf(confirmKey, shown.At, random)
	if p.Rooms.Many {
		terms.OnlyRooms = distinct(shown.Rooms)
	}
	if by := p.Events.By; p.Senders.Many || by != rules.ByEvent && by != rules.BySender {
		terms.OnlyUsers = append([]id.UserID{}, distinct(shown.Senders)...)
	}
	// Those who are banned also lose what they go on to write. Anyone else may be a regular, who will go on talking.
	if (p.Senders.Unnamed || p.Events.By == rules.ByRelation) && !p.Ban {
		r.Until = max(min(cmp.Or(shown.Until, shown.At), shown.At), r.Since)
		terms.PreviewedAt = cmp.Or(terms.PreviewedAt, shown.At)
	}
	return r, len(terms.OnlyRooms) <= maxUsers && len(terms.OnlyUsers) <= maxUsers
}

// CheckAge refuses the key of a confirmation that has expired.
func CheckAge(key string, now time.Time) error {
	var at int64
	var random string
	if n, _ := fmt.Sscanf(key, confirmKey, &at, &random); n == 2 && len(random) == keyLength && now.Sub(time.UnixMilli(at)) > KeyLife {
		return refusal.Invalid("The preview that this confirms is over a day old. Preview again")
	}
	return nil
}

// keyLength is that of rand.Text, which tells our keys from a caller's that only look like them.
const keyLength = 26
