package oracle

import (
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

// standing is what a room's state lets a sweep do with one event.
type standing string

const (
	permitted standing = "it may be taken"
	// doubtful is for a sender who has a moderator's power but has left, and for a moderator's own replies
	// among the children that they sweep: the rules neither spare nor expose them.
	doubtful  standing = "its sender was a moderator"
	forbidden standing = "the requester lacks the power"
	notOwn    standing = "the requester may redact only their own events"
	moderator standing = "its sender is a moderator or an operator"
	stranded  standing = "no one can act"
)

// reaches reports whether a sweep has an operator's reach.
func (j *judge) reaches(s *sweep) bool { return s.viaAPI() && s.Requester == j.Settings.Operator }

func (j *judge) mayRedactOthers(s *sweep, st *state) bool {
	allowedByPolicy := !j.Settings.OnlyOperatorsRedactOthers || s.Requester == j.Settings.Operator
	return j.reaches(s) || allowedByPolicy && st.moderates(s.Requester)
}

// authorised reports whether the requester may have this sweep in the room at all.
func (j *judge) authorised(s *sweep, st *state) bool {
	ownWillDo := s.Kind == record.RedactEvent || s.Kind == record.ByRelation || s.namesOnlyRequester()
	return !j.overreaches(s) && (j.mayRedactOthers(s, st) || ownWillDo && st.redactsOwn(s.Requester))
}

// overreaches reports whether someone who is no operator asks for other moderators' events.
func (j *judge) overreaches(s *sweep) bool {
	return s.IncludeModerators && !j.reaches(s) && !s.namesOnlyRequester()
}

func (j *judge) standing(s *sweep, st *state, e *event) standing {
	sparesModerators := s.sparesModerators()
	switch {
	case !j.authorised(s, st):
		return forbidden
	case e.Sender != s.Requester && !j.mayRedactOthers(s, st):
		return notOwn
	case s.Kind == record.ByRelation && e.Sender == s.Requester && j.protects(st, e.Sender):
		return doubtful
	case sparesModerators && j.protects(st, e.Sender):
		return moderator
	case sparesModerators && st.hasPowerOverOthers(e.Sender):
		return doubtful
	case len(j.actors(s, st, e)) == 0 && !j.fallsBack(s, e):
		return stranded
	}
	return permitted
}

func (j *judge) protects(st *state, user string) bool {
	return user == j.Settings.Operator || st.moderates(user)
}

// sometimesStands reports whether an event had one of these standings at any moment of a span.
func (j *judge) sometimesStands(s *sweep, e *event, span record.Span, among ...standing) bool {
	return j.rooms[e.Room].sometimes(span, func(st *state) bool { return slices.Contains(among, j.standing(s, st, e)) })
}

// actors lists who may send an event's redaction. That is one user at most, but for a requester outside the
// namespace, who acts while their request lasts and leaves the rest to the bot.
func (j *judge) actors(s *sweep, st *state, e *event) (actors []string) {
	if j.isLocal(s.Requester) && (st.moderates(s.Requester) || e.Sender == s.Requester && st.redactsOwn(s.Requester)) {
		if actors = []string{s.Requester}; j.inNamespace(s.Requester) {
			return actors
		}
	}
	switch {
	case j.reaches(s) && j.inNamespace(e.Sender) && st.redactsOwn(e.Sender):
		return []string{e.Sender}
	case st.moderates(j.Settings.Bot):
		return append(actors, j.Settings.Bot)
	}
	return actors
}

func (j *judge) inNamespace(user string) bool { return j.isLocal(user) && user != j.Settings.Outsider }

// requestTime is how long a request goes on with its caller's token before it is answered.
const requestTime = 17 * time.Second

// outlastsToken reports whether a requester outside the namespace may have left an event to a bot that could not act.
func (j *judge) outlastsToken(s *sweep, e *event, span record.Span) bool {
	inRequest := s.Kind != record.Ban && by(e.Reachable, s.During.From) && !j.troubled(s.During) && !j.withheld(e, s.During) &&
		(!e.SoftFailed || by(e.Pushed, s.During.From)) && s.During.To.Sub(s.During.From) < requestTime
	return s.Requester == j.Settings.Outsider && !inRequest &&
		(s.Global || !j.rooms[e.Room].always(span, func(st *state) bool { return st.moderates(j.Settings.Bot) }))
}

// harmless lists the state types that a history sends and that a setting can open to sweeps. All other state is vital.
var harmless = []string{"m.room.topic", "org.example.banner"}

// isInAnothersName reports whether redactd sent a redaction as someone who had not asked for it.
func (j *judge) isInAnothersName(r *event) bool {
	maker := j.byReason[r.Text("reason")]
	return r.Call != nil && maker != nil && maker.Requester != r.Sender
}

func (j *judge) sweepable(s *sweep, e *event) bool {
	switch {
	case e.Type == record.Redaction:
		return e.Text("reason") != "" && j.rooms[e.Room].version >= 11 && e.Sender != s.Requester && !j.isInAnothersName(e)
	case e.StateKey == nil:
		return true
	case e.Type == record.Member && e.Text("membership") == "invite":
		return e.Text("reason") != ""
	case e.Type == record.Member:
		return e.IsMemberEventOf(e.Sender) && e.Text("displayname")+e.Text("avatar_url")+e.Text("reason") != ""
	}
	return slices.Contains(j.Settings.StateTypes, e.Type) && slices.Contains(harmless, e.Type)
}
