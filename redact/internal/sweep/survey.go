package sweep

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/dispatch"
	"redactd/redact/internal/refusal"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/wait"
	"redactd/store"
)

const surveyPage = 2000

// Why a selected event stays.
const (
	skippedByRule     = "rule"
	skippedModerator  = "moderator"
	skippedTooOld     = "too_old"
	skippedNotOwn     = "not_own"
	skippedUnreadable = "unreadable"
	skippedEarlier    = "earlier_stay"
	skippedQuoted     = "quoted"
)

var skippedPlacements = map[rules.Placement]string{rules.Unreadable: skippedUnreadable, rules.Quoted: skippedQuoted, rules.EarlierStay: skippedEarlier}

// survey is what one look at the index found.
type survey struct {
	// at is when it began.
	at      int64
	targets []dispatch.Target
	// busy events are in another run's hands. Unsettled ones may have been redacted with no reply, and a catch-up would decide.
	busy, unsettled int
	// byAdmin events are for Synapse's admin redaction, and stranded ones have no one to redact them.
	byAdmin, stranded  []dispatch.Target
	failed, softFailed int
	skipped            map[string]int
	senders, uncertain map[id.UserID]int
	// sparedSender says that the sender who was named is a moderator here.
	sparedSender bool
	// selected are the senders who have an event in the selection, be it only a join that stays.
	selected map[id.UserID]bool
	// samples are kept in a dry run.
	samples map[id.UserID]samples
}

func (s survey) whyLeft() (code, reason string) {
	switch {
	case len(s.stranded) > 0:
		return leftNoActor, authority.ErrNoActor.Message
	case s.failed > 0:
		return leftRefused, "The homeserver refused or kept failing to redact some events; the audit log has its answers"
	case len(s.uncertain) > 0:
		return leftUncertain, "Some events from other servers could not be placed in or out of the range, so they stay. To take a sender's, sweep that sender with no range"
	case s.skipped[skippedEarlier] > 0:
		return leftEarlier, fmt.Sprintf("A ban takes only the sender's latest stay in the room, so it left %d from earlier stays. To take them, sweep that sender", s.skipped[skippedEarlier])
	}
	return "", ""
}

type claimJudge interface {
	Availability(event id.EventID, claim store.ClaimStatus, actor id.UserID) dispatch.Availability
}

// surveyor decides what is to become of each selected event.
type surveyor struct {
	this       run
	index      Index
	selector   selector
	grant      *authority.Grant
	claims     claimJudge
	server     rules.Server
	stateTypes []string
}

// survey judges the selected events, newest first. With a limit, it stops one event past it.
func (s surveyor) survey(ctx context.Context, selection store.Selection) (survey, error) {
	found := survey{
		at:      time.Now().UnixMilli(),
		skipped: map[string]int{}, senders: map[id.UserID]int{}, uncertain: map[id.UserID]int{},
		selected: map[id.UserID]bool{}, samples: map[id.UserID]samples{},
	}
	limit, size := s.this.limit, surveyPage
	if limit > 0 {
		size = limit + 20
	}
	for after := (*store.Event)(nil); limit == 0 || len(found.targets)+len(found.byAdmin) <= limit; size = surveyPage {
		page, err := s.index.Candidates(ctx, selection, after, size)
		if err == nil {
			err = s.judgePage(ctx, selection.Room, page, &found)
		}
		if err != nil || len(page) < size {
			return found, err
		}
		after = &page[len(page)-1].Event
	}
	return found, nil
}

func (s surveyor) judgePage(ctx context.Context, room id.RoomID, page []store.Candidate, found *survey) error {
	placements, err := s.selector.place(ctx, page)
	var gone []id.EventID
	for i := 0; i < len(page) && err == nil; i++ {
		if placements[i] == rules.Outside {
			continue
		}
		var redacted bool
		if redacted, err = s.judge(ctx, &page[i], placements[i], found); redacted {
			gone = append(gone, page[i].ID)
		}
	}
	if len(gone) == 0 {
		return err
	}
	// Even after a failure, so that the next attempt need not ask about these again.
	ctx, cancel := wait.Detach(ctx)
	defer cancel()
	return errors.Join(err, s.index.MarkRedacted(ctx, room, gone))
}

// judge counts an event, unless it turns out to be redacted already.
func (s surveyor) judge(ctx context.Context, c *store.Candidate, placement rules.Placement, found *survey) (redacted bool, err error) {
	if c.Claim.State == store.ClaimDone {
		return true, nil
	}
	why, spared := s.spares(c)
	if placement == rules.Protected && !spared {
		why, spared = skippedModerator, true
	}
	arrival := why == skippedByRule && c.Membership == facts.Join
	if placement == rules.Inside && (!spared || arrival || why == skippedTooOld) {
		found.selected[c.Sender] = true
	}
	if spared {
		if placement == rules.Inside || placement == rules.Protected {
			found.skipped[why]++
			found.sparedSender = found.sparedSender || why == skippedModerator && slices.Contains(namedUsers(s.this.sweep), c.Sender) && selectorOf(s.this.sweep) == rules.BySender
		}
		return false, nil
	}
	if placement != rules.Inside {
		switch redacted, err = s.isRedacted(ctx, c); {
		case redacted:
		case placement == rules.Uncertain:
			found.uncertain[c.Sender]++
		default:
			found.skipped[skippedPlacements[placement]]++
		}
		return redacted, err
	}
	actor, canAct, err := s.grant.ActorFor(ctx, c.Sender)
	byAdmin := false
	if !canAct && err == nil && rules.AdminRedacts(&c.Event.Event) {
		byAdmin, err = s.grant.FallsBack(ctx, c.Sender)
	}
	if err != nil || !s.this.dry && (canAct && !s.isFree(c, actor.User, found) || byAdmin && !s.isFree(c, c.Sender, found)) {
		return false, err
	}
	if redacted, err = s.isRedacted(ctx, c); redacted || err != nil {
		return redacted, err
	}
	if found.senders[c.Sender]++; c.SoftFailed {
		found.softFailed++
	}
	if s.this.dry {
		found.samples[c.Sender] = found.samples[c.Sender].with(&c.Event)
	}
	switch target := dispatch.TargetOf(c); {
	case canAct:
		found.targets = append(found.targets, target)
	case byAdmin:
		found.byAdmin = append(found.byAdmin, target)
	default:
		found.stranded = append(found.stranded, target)
	}
	return false, nil
}

// spares reports whether an event stays by rule, and by which.
func (s surveyor) spares(c *store.Candidate) (why string, spared bool) {
	sweep := s.this.sweep
	if !rules.Sweepable(&c.Event.Event, s.grant.Power.Version, sweep.Requester, s.stateTypes) {
		return skippedByRule, true
	}
	switch refused := s.grant.Refuses(c.Sender, c.At); {
	case refused == nil:
		return skippedModerator, s.grant.IsModerator(c.Sender) && sparesModerator(sweep, c.Sender)
	case refused.Code == refusal.WindowExpired:
		return skippedTooOld, true
	}
	return skippedNotOwn, true
}

// isFree reports whether an event's claim leaves it to be taken, and counts it if not.
func (s surveyor) isFree(c *store.Candidate, actor id.UserID, found *survey) bool {
	switch s.claims.Availability(c.ID, c.Claim, actor) {
	case dispatch.Free:
		return true
	case dispatch.Failed:
		found.failed++
	case dispatch.Busy:
		found.busy++
	case dispatch.Unsettled:
		found.unsettled++
	}
	return false
}

// isRedacted reports whether the homeserver has applied any of the redactions that name an event. Anyone can send one.
func (s surveyor) isRedacted(ctx context.Context, c *store.Candidate) (bool, error) {
	if len(c.Redactors) == 0 {
		return false, nil
	}
	if slices.ContainsFunc(c.Redactors, func(redactor id.UserID) bool {
		// The homeserver checks its own users' redactions before it sends them.
		return s.server.Has(redactor) && (redactor == c.Sender || s.grant.HasPower(redactor))
	}) {
		return true, nil
	}
	if reader := s.grant.Reader; reader != nil && !reader.IsAdmin() {
		event, err := reader.Event(ctx, c.RoomID, c.ID)
		if err != nil || event != nil && !event.Hidden {
			return err == nil && event.Redacted, err
		}
	}
	// The event cannot be seen, so go by the rule.
	// https://spec.matrix.org/v1.16/rooms/v11/#handling-redactions
	return slices.ContainsFunc(c.Redactors, func(redactor id.UserID) bool {
		return rules.ServerOf(redactor) == rules.ServerOf(c.Sender) || s.grant.HasPower(redactor)
	}), nil
}
