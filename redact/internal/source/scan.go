package source

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/report"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/wait"
	"redactd/store"
)

const (
	scanPage   = 2000
	maxSamples = 3
)

// Taker is offered the events that are to go.
type Taker interface {
	// Offer calls isThere before it takes an event. That can cost a call to the homeserver.
	Offer(ctx context.Context, c *store.Candidate, isThere func() (bool, error)) error
	// Room returns how many more it wants, or -1 for all.
	Room() int
}

// Scan is what one look at the index found, besides the events that were taken.
type Scan struct {
	// At is when it began.
	At        int64
	Skipped   map[report.Code]int
	Uncertain map[id.UserID]int
	Notes     []store.Note
	// Senders are those who have an event in the selection, be it only a join that stays.
	Senders map[id.UserID]*Sender

	// moderators are those who were passed over as such, and late those who have turned out to fit since the senders were fixed.
	moderators, late              map[id.UserID]bool
	invites                       []id.EventID
	edits                         edits
	state                         int
	spared, unconfirmed, unchosen map[id.UserID]int
}

// Sender is one in a preview.
type Sender struct {
	Matched int
	// JoinedAt is the time of their earliest known join, or 0.
	JoinedAt         int64
	Newcomer, Banned bool
	// shown are their newest events that a client can show, and others the rest.
	shown, others []id.EventID
}

// Samples returns a few of the sender's events.
func (s *Sender) Samples() []id.EventID {
	if len(s.shown) > 0 {
		return s.shown
	}
	return s.others
}

func (s *Sender) add(e *store.Event) {
	if s.Matched++; e.StateKey == nil && !e.SoftFailed && len(s.shown) < maxSamples {
		s.shown = append(s.shown, e.ID)
	} else if len(s.others) < maxSamples {
		s.others = append(s.others, e.ID)
	}
}

// Scan judges the selected events, newest first, until the taker has enough.
func (r *Room) Scan(ctx context.Context, grant *authority.Grant, taker Taker) (Scan, error) {
	found := Scan{
		At: time.Now().UnixMilli(), Skipped: map[report.Code]int{}, Uncertain: map[id.UserID]int{}, Senders: map[id.UserID]*Sender{},
		spared: map[id.UserID]int{}, unconfirmed: map[id.UserID]int{}, unchosen: map[id.UserID]int{},
		moderators: map[id.UserID]bool{}, late: map[id.UserID]bool{}, edits: edits{held: map[id.EventID]placed{}},
	}
	size := scanPage
	if room := taker.Room(); room > 0 {
		size = room + 20
	}
	for after := (*store.Event)(nil); taker.Room() != 0; size = scanPage {
		page, err := r.source.Index.Candidates(ctx, r.want.selection, after, size)
		var placements []rules.Placement
		if err == nil {
			placements, err = r.place(ctx, grant, page)
		}
		if err == nil && r.plan.Events.WithEdits {
			found.edits.hold(page, placements)
		}
		if err == nil {
			err = r.judge(ctx, grant, page, placements, taker, &found)
		}
		if err != nil {
			return found, err
		}
		if len(page) < size {
			break
		}
		after = &page[len(page)-1].Event
	}
	if r.plan.Events.WithEdits {
		page, placements, err := r.placeEdits(ctx, grant, &found.edits)
		if err = cmp.Or(err, r.judge(ctx, grant, page, placements, taker, &found)); err != nil {
			return found, err
		}
	}
	return found, r.note(ctx, &found)
}

// note gives a scan the notes that follow from what it has counted.
func (r *Room) note(ctx context.Context, found *Scan) error {
	found.Notes = append(report.ByUser(report.FoundLate, found.unchosen), report.ByUser(report.Unconfirmed, found.unconfirmed)...)
	if skipped := found.Skipped[report.Moderator]; r.plan.Rooms.OfSenders && skipped > 0 {
		found.Notes = append(found.Notes, store.Note{Code: string(report.SparedEverywhere), Count: skipped})
	} else {
		found.Notes = append(found.Notes, report.ByUser(report.SenderSpared, found.spared)...)
	}
	if len(found.Uncertain) > 0 && r.viewer != nil && !r.viewer.IsAdmin() && ctx.Err() == nil {
		// A look at the room is what proves that an event was there in time, and it shows nothing of someone who is ignored.
		if r.ignores == nil {
			ignores, err := r.viewer.Ignores(ctx, "")
			if r.ignores = &ignores; err != nil {
				return err
			}
		}
		if *r.ignores {
			found.Notes = append(found.Notes, store.Note{Code: string(report.IgnoredUndated)})
		}
	}
	if found.state > 0 {
		found.Notes = append(found.Notes, store.Note{Code: string(report.State), Count: found.state})
	}
	if r.before != nil && r.plan.Senders.Newcomers {
		if found.Notes = append(found.Notes, report.ByUser(report.MaybeRegular, r.before.doubtful)...); r.before.unread {
			found.Notes = append(found.Notes, store.Note{Code: string(report.PredecessorUnread)})
		}
	}
	return nil
}

func (r *Room) judge(ctx context.Context, grant *authority.Grant, page []store.Candidate, placements []rules.Placement, taker Taker, found *Scan) (err error) {
	var gone []id.EventID
	for i := 0; i < len(page) && err == nil; i++ {
		c := &page[i]
		isThere := func() (bool, error) {
			redacted, err := r.isRedacted(ctx, grant, c)
			if redacted {
				gone = append(gone, c.ID)
			}
			return !redacted && err == nil, err
		}
		if placement := placements[i]; placement == rules.Inside || placement == rules.Unchosen {
			r.noteSender(grant, &c.Event, found)
		}
		switch {
		case placements[i] == rules.Outside:
		case c.Claim.State == store.ClaimDone:
			gone = append(gone, c.ID)
		case r.isKept(grant, c, placements[i], found):
		case placements[i] == rules.Inside:
			sender := found.selects(c.Sender)
			if r.plan.Events.WithEdits {
				found.edits.parents = append(found.edits.parents, c.ID)
			}
			err = taker.Offer(ctx, c, func() (bool, error) {
				there, err := isThere()
				if there {
					sender.add(&c.Event)
				}
				return there, err
			})
		default:
			var there bool
			if there, err = isThere(); there {
				found.count(c.Sender, placements[i])
			}
		}
	}
	if len(gone) == 0 {
		return err
	}
	// Even after a failure, so that the next attempt need not ask about these again.
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	return errors.Join(err, r.source.Index.MarkRedacted(ctx, r.id, gone))
}

func (s *Scan) selects(sender id.UserID) *Sender {
	if s.Senders[sender] == nil {
		s.Senders[sender] = &Sender{}
	}
	return s.Senders[sender]
}

// count takes an event that stays for where it lies.
func (s *Scan) count(sender id.UserID, placement rules.Placement) {
	switch placement {
	case rules.Uncertain:
		s.Uncertain[sender]++
	case rules.Unconfirmed:
		s.unconfirmed[sender]++
	case rules.Unchosen:
		s.unchosen[sender]++
	case rules.Unreadable:
		s.Skipped[report.Unreadable]++
	case rules.Quoted:
		s.Skipped[report.Quoted]++
	case rules.EarlierStay:
		s.Skipped[report.EarlierStay]++
	}
}

// isKept reports whether an event stays by rule, and counts it if it would otherwise have gone.
func (r *Room) isKept(grant *authority.Grant, c *store.Candidate, placement rules.Placement, found *Scan) bool {
	why := report.Moderator
	switch refused := grant.Refuses(c.Sender, c.At); {
	case !r.isSweepable(grant, &c.Event), c.ID == r.profile:
		why = report.ByRule
	case refused != nil && refused.Code == refusal.WindowExpired:
		why = report.TooOld
	case refused != nil:
		why = report.NotOwn
	case placement != rules.Protected && !r.isSpared(grant, c.Sender):
		return false
	}
	if placement != rules.Inside && placement != rules.Protected && placement != rules.Unconfirmed {
		return true
	}
	found.Skipped[why]++
	switch marks := why == report.TooOld || why == report.ByRule && (c.Membership == facts.Join || c.Membership == facts.Knock); {
	case marks && placement == rules.Inside:
		found.selects(c.Sender)
	case marks && r.plan.Ban && !r.isSpared(grant, c.Sender):
		// They would have been banned, though they have nothing to take.
		found.unconfirmed[c.Sender] += 0
	case why == report.ByRule && c.Membership == facts.Invite && placement == rules.Inside && !r.isSpared(grant, c.Sender):
		found.invites = append(found.invites, c.ID)
	case why == report.ByRule && c.StateKey != nil && !c.IsMember() && !r.isSpared(grant, c.Sender):
		found.state++
	case why == report.Moderator && r.plan.Events.By == rules.BySender && slices.Contains(r.plan.Senders.Named, c.Sender):
		found.spared[c.Sender]++
	}
	return true
}

// isRedacted reports whether the homeserver has applied any of the redactions that name an event. Anyone can send one.
func (r *Room) isRedacted(ctx context.Context, grant *authority.Grant, c *store.Candidate) (bool, error) {
	if len(c.Redactors) == 0 {
		return false, nil
	}
	if slices.ContainsFunc(c.Redactors, func(redactor id.UserID) bool {
		// The homeserver checks its own users' redactions before it sends them.
		return r.source.Authority.Server.Has(redactor) && (redactor == c.Sender || grant.HasPower(redactor))
	}) {
		return true, nil
	}
	if reader := grant.Reader; reader != nil && !reader.IsAdmin() {
		event, err := reader.Event(ctx, c.RoomID, c.ID)
		if err != nil || event != nil && !event.Hidden {
			return err == nil && event.Redacted, err
		}
	}
	// The event cannot be seen, so go by the rule.
	// https://spec.matrix.org/v1.16/rooms/v11/#handling-redactions
	return slices.ContainsFunc(c.Redactors, func(redactor id.UserID) bool {
		return rules.ServerOf(redactor) == rules.ServerOf(c.Sender) || grant.HasPower(redactor)
	}), nil
}

// ScanRedacted visits the selection's events that are redacted already, and may still have files. Those have no text to
// search, so with a text filter it visits only those that the sweep itself has taken, and counts some.
func (r *Room) ScanRedacted(ctx context.Context, grant *authority.Grant, visit func(*store.Candidate)) (unsearchable int, _ error) {
	selection := r.want.selection
	selection.Redacted = true
	if r.text != nil {
		taken, err := r.source.Records.Taken(ctx, r.plan.ID, r.id)
		var rows map[id.EventID]store.Event
		if err == nil {
			rows, err = r.source.Index.Events(ctx, r.id, taken)
		}
		if err != nil {
			return 0, err
		}
		for _, row := range rows {
			visit(&store.Candidate{Event: row})
		}
	}
	for after := (*store.Event)(nil); ; {
		page, err := r.source.Index.Candidates(ctx, selection, after, scanPage)
		if err != nil || len(page) == 0 || r.text != nil {
			return len(page), err
		}
		placements, err := r.place(ctx, grant, page)
		if err != nil {
			return 0, err
		}
		for i := range page {
			c := &page[i]
			spared := grant.Refuses(c.Sender, c.At) != nil || r.isSpared(grant, c.Sender)
			if placements[i] == rules.Inside && !spared && (c.StateKey == nil || c.Target() == c.Sender) {
				visit(c)
			}
		}
		after = &page[len(page)-1].Event
	}
}
