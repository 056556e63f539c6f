package oracle

import (
	"regexp"
	"slices"
	"strings"

	"redactd/internal/testing/sim/record"
)

func fits(glob, user string) bool {
	pattern := strings.NewReplacer(`\*`, ".*", `\?`, ".").Replace(regexp.QuoteMeta(glob))
	return regexp.MustCompile("^" + pattern + "$").MatchString(user)
}

// lists reports whether the sweep names a user by their ID.
func (s *sweep) lists(user string) bool { return user == s.User || slices.Contains(s.Users, user) }

func (s *sweep) names(user string) bool {
	fit, known := s.fitting[user]
	if !known {
		fit = s.lists(user) || slices.ContainsFunc(s.Globs, func(glob string) bool { return fits(glob, user) })
		s.fitting[user] = fit
	}
	return fit
}

func (s *sweep) fitsEveryone() bool {
	return slices.Contains(s.Globs, "*") || slices.Contains(s.Globs, "@*:*")
}

func (s *sweep) namesOnlyRequester() bool {
	return !s.picksPeople() && len(s.Globs) == 0 && s.lists(s.Requester) && !slices.ContainsFunc(s.Users, func(user string) bool { return user != s.Requester })
}

func (s *sweep) sparesModerators() bool {
	return !s.IncludeModerators && (s.Global || s.picksPeople() || len(s.Users)+len(s.Globs) > 0 || s.Kind == record.ByRelation)
}

// takesSomeKinds reports whether the sweep leaves events of its senders for what they are or say.
func (s *sweep) takesSomeKinds() bool { return len(s.Types) > 0 || s.Contains != "" }

// within applies one more condition, which is surely met, surely not, or open.
func (v verdict) within(met duty, otherwise string) verdict {
	switch {
	case met == take || v.duty == keep:
	case met == keep:
		return verdict{why: otherwise}
	case v.duty == keepAndCount:
		v.duty = keep
	default:
		v.duty = either
	}
	return v
}

// filter applies the keys that narrow any selector.
func (j *judge) filter(s *sweep, e *event, v verdict) verdict {
	switch {
	case slices.Contains(s.Except, e.Sender):
		return verdict{why: "its sender was to be left alone"}
	case len(s.Types) > 0 && !slices.Contains(s.Types, e.Type):
		return verdict{why: "its type was not asked for"}
	case s.Contains != "":
		v = j.byText(s, e, v)
	}
	if s.Until != 0 && s.namesOnlyRequester() && e.IsMemberEventOf(s.Requester) {
		v = j.sparingProfile(s, e, v)
	}
	if s.Newcomers {
		v = v.within(j.newcomer(s, e.Room, e.Sender), "its sender is no newcomer")
	}
	return v
}

// sparingProfile leaves someone who clears their own past the member event that holds their present name.
func (j *judge) sparingProfile(s *sweep, e *event, v verdict) verdict {
	r, span := j.rooms[e.Room], j.atWork(s, s.During.To)
	switch current := func(st *state) bool { return st.members[s.Requester] == e }; {
	case r.always(span, current):
		return verdict{why: "it is the requester's current member event", skip: "rule"}
	case r.sometimes(span, current):
		v.skip = "rule"
		return v.within(either, "")
	}
	return v
}

// byText reads an event with the requester's eyes. What they cannot read stays, and is counted.
func (j *judge) byText(s *sweep, e *event, v verdict) verdict {
	if !j.sweepable(s, e) {
		return verdict{why: "no sweep takes such an event"}
	}
	r, span := j.rooms[e.Room], j.atWork(s, s.During.To)
	joined := func(st *state) bool { return st.joined(s.Requester) }
	if e.Type == record.Encrypted || e.SoftFailed || j.Ignored[s.Requester] == e.Sender && e.StateKey == nil || !r.sometimes(span, joined) {
		if v.duty == take {
			return verdict{duty: keepAndCount, why: "the requester cannot read it", skip: unreadable}
		}
		return verdict{why: "the requester cannot read it", skip: unreadable}
	}
	if !strings.Contains(strings.ToLower(text(e)), strings.ToLower(s.Contains)) {
		v = verdict{why: "its text does not hold the phrase"}
	}
	// The token of a requester outside the namespace can be used only while their request lasts.
	if !r.always(span, joined) || !j.inNamespace(s.Requester) && (j.troubled(s.During) || j.withheld(e, s.During) || s.During.To.Before(span.To)) {
		v = v.within(either, "")
		v.skip = unreadable
	}
	return v
}

// text is what an event's own sender wrote in it, which leaves out what a reply quotes.
func text(e *event) string {
	body := e.Text("body")
	if relation, _ := e.Content["m.relates_to"].(record.Object); relation["m.in_reply_to"] != nil {
		_, body, _ = strings.Cut(body, "\n\n")
	}
	edited, _ := e.Content["m.new_content"].(record.Object)
	newBody, _ := edited["body"].(string)
	return strings.Join([]string{body, newBody, e.Text("reason")}, "\n")
}

// checkSenders judges whom a dry run lists.
func (j *judge) checkSenders(s *sweep) {
	matched := 0
	for _, sender := range s.Preview.Senders {
		matched += sender.Matched
		if sender.Newcomer && !s.Global && (s.Since == 0 || j.newcomer(s, s.Room, sender.User) == keep) {
			j.fault(FairAnswer, s.Reason, nil, "%s is shown as a newcomer", sender.User)
		}
		for _, eventID := range sender.Samples {
			if e := j.byID[eventID]; e == nil || e.Sender != sender.User || j.selects(s, e).duty < either {
				j.fault(FairAnswer, s.Reason, e, "%s is shown as a sample of what would go of %s", eventID, sender.User)
			}
		}
	}
	if matched != s.Preview.Matched {
		j.fault(TrueCounts, s.Reason, nil, "its senders add up to %d of %d", matched, s.Preview.Matched)
	}
}
