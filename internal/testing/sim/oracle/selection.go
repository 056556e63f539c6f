package oracle

import (
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

// duty is what a sweep's selector makes of an event. Whether the requester may redact it is a separate question.
type duty int

const (
	keep duty = iota
	// keepAndCount is for an event that must stay, and be counted as skipped or uncertain.
	keepAndCount
	either
	takeOrCount
	take
)

type verdict struct {
	duty duty
	why  string
	// late is when an event that came after the sweep's start became owed, and is zero for the others.
	late time.Time
	// skip is the cause under which the report counts the event as skipped if it stays, or "".
	skip string
}

// The causes of skipped events that the selector gives.
const (
	earlierStay = "earlier_stay"
	unreadable  = "unreadable"
)

func (j *judge) selects(s *sweep, e *event) verdict {
	v := j.selectsItself(s, e)
	if s.WithEdits && v.duty != take {
		if edit := j.selectsEdit(s, e); edit.duty > v.duty {
			v = edit
		}
	}
	switch {
	case !e.SoftFailed || j.Settings.Software == record.Synapse:
		return v
	case j.mayBeLookedUp(e):
		return v.within(either, "")
	}
	return verdict{why: "the homeserver shows it to no one"}
}

// selectsEdit gives a valid edit the fate of its message, whatever its own time or text.
func (j *judge) selectsEdit(s *sweep, e *event) verdict {
	relation, _ := e.Content["m.relates_to"].(record.Object)
	eventID, _ := relation["event_id"].(string)
	parent, span := j.byID[eventID], j.atWork(s, s.During.To)
	if parent == nil || !by(e.Reachable, span.To) {
		return verdict{}
	}
	taken := j.selectsItself(s, parent).duty
	v := verdict{duty: take, why: "it is an edit of a selected message"}.within(j.isChildOf(s, e, parent, []string{"m.replace"}).duty, "")
	switch textless := s.Contains != "" && j.goneBy(parent, span.To) && j.redactions[parent.ID][0].Text("reason") != s.Reason; {
	case taken < either, textless && j.goneBy(parent, s.During.From):
		return verdict{}
	case taken != take, textless, j.age(s, parent) != take, !by(e.Reachable, s.During.From), s.PreviewedAt != 0 && e.Reachable.UnixMilli() >= s.PreviewedAt:
		return v.within(either, "")
	}
	return v
}

func (j *judge) selectsItself(s *sweep, e *event) verdict {
	switch {
	case e.Room != s.Room && !s.Global:
		return verdict{why: "it is in another room"}
	case e.Reachable.IsZero():
		return verdict{why: "the homeserver has not heard of it"}
	case s.Kind == record.Ban:
		return j.selectsStay(s, e)
	case s.Kind == record.RedactEvent:
		return j.selectsChild(s, e)
	case s.Kind == record.ByEvent && e.ID == s.Event:
		return j.filter(s, e, verdict{duty: take, why: "it was named"})
	}
	picked := j.picks(s, e)
	if picked == keep {
		return verdict{why: "the sweep is not about it"}
	}
	v := j.inRange(s, e).within(picked, "")
	if v.duty >= either && s.showedSample(e) {
		v = verdict{duty: take, why: "the preview showed it"}
	}
	return s.asPreviewed(e, j.filter(s, e, v))
}

// picks applies the senders, the parent or the address.
func (j *judge) picks(s *sweep, e *event) duty {
	switch {
	case s.Kind == record.ByEvent:
		return keep
	case s.Kind == record.ByRelation:
		return j.isChild(s, e).duty
	case s.Kind == record.ByTime, s.Kind != record.ByAddress && s.names(e.Sender):
		return take
	case s.Kind != record.ByAddress && s.Kind != record.BySenderOrAddress:
		return keep
	}
	picked := keep
	for eventID, origin := range j.Origins {
		named := j.byID[eventID]
		if origin.Address == j.Origins[e.ID].Address && (eventID == s.Event || s.Event == "" && named.Sender == s.User) {
			picked = max(picked, min(j.recorded(s, named), j.recorded(s, e)))
		}
	}
	return picked
}

// recorded says whether redactd had an event's address when the sweep began.
func (j *judge) recorded(s *sweep, e *event) duty {
	sending, r := j.Origins[e.ID].During, j.rooms[e.Room]
	protected := func(st *state) bool { return e.Sender == j.Settings.Operator || st.moderates(e.Sender) }
	switch {
	case r.always(sending, protected):
		return keep
	case r.sometimes(sending, protected) || j.troubled(sending) || sending.To.After(s.During.From):
		return either
	}
	return take
}

func (j *judge) isChild(s *sweep, e *event) verdict {
	return j.isChildOf(s, e, j.byID[s.Event], s.RelTypes)
}

func (j *judge) isChildOf(s *sweep, e, parent *event, relTypes []string) verdict {
	relation, _ := e.Content["m.relates_to"].(record.Object)
	relType, _ := relation["rel_type"].(string)
	if relType == "" || relation["event_id"] != parent.ID || !slices.Contains(relTypes, relType) && !slices.Contains(relTypes, "*") {
		return verdict{why: "it is no child of a type that was asked for"}
	}
	parentRelation, _ := parent.Content["m.relates_to"].(record.Object)
	parentType, _ := parentRelation["rel_type"].(string)
	switch {
	case !validChild(e, parent, ""):
		return verdict{why: "its relation is not valid"}
	case validChild(e, parent, parentType):
	case j.goneBy(parent, j.readsParentBy(s)) && j.redactions[parent.ID][0].Text("reason") != s.Reason:
		return verdict{duty: either, why: "what makes it invalid went with an earlier redaction of its parent"}
	default:
		return verdict{why: "its parent cannot have such a child"}
	}
	return verdict{duty: take, why: "it is a valid child"}
}

// readsParentBy is the last moment at which a sweep can have its first look at the parent.
func (j *judge) readsParentBy(s *sweep) time.Time {
	if s.viaAPI() {
		return j.atWork(s, s.During.To).To
	}
	return s.During.To
}

func (j *judge) selectsChild(s *sweep, e *event) verdict {
	switch v := j.isChild(s, e); {
	case v.duty != take, by(e.Reachable, s.During.From):
		return v
	case e.Pushed.IsZero():
		return verdict{duty: either, why: "it is a late child that was never pushed"}
	}
	return verdict{duty: take, why: "it is a late child", late: e.Pushed}
}

// validChild applies the rules of the child's relation, given the type of the parent's own.
// https://spec.matrix.org/v1.16/client-server-api/#forming-relationships-between-events
func validChild(child, parent *event, parentType string) bool {
	relation, _ := child.Content["m.relates_to"].(record.Object)
	switch relation["rel_type"] {
	case "m.replace":
		return child.Sender == parent.Sender && child.Type == parent.Type && child.StateKey == nil && parent.StateKey == nil &&
			parentType != "m.replace" && (child.Content["m.new_content"] != nil || child.Type == "m.room.encrypted")
	case "m.thread":
		return parentType == ""
	case "m.annotation":
		return relation["key"] != nil && parentType != "m.annotation" && parentType != "m.replace"
	}
	return true
}
