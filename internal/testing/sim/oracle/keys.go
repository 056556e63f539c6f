package oracle

import (
	"slices"

	"redactd/internal/testing/sim/record"
)

// failed reports whether a status leaves open what became of a request.
func failed(status int) bool { return status == 0 || status == 429 || status >= 500 }

// foldSends gives a request that was sent several times the status and the span of the sends that can have started its
// sweep: those that were not refused, and that began before one was accepted.
func (s *sweep) foldSends() {
	sends := slices.DeleteFunc(slices.Clone(s.Sends), func(send record.Send) bool { return send.Altered || s.acceptedBefore(send) })
	if len(sends) == 0 {
		return
	}
	s.During, s.Status = sends[0].During, sends[0].Status
	sends = slices.DeleteFunc(sends, func(send record.Send) bool { return send.Status != 202 && !failed(send.Status) })
	for i, send := range sends {
		if i == 0 {
			s.During, s.Status = send.During, send.Status
		}
		if s.During.To = latest(s.During.To, send.During.To); send.Status == 202 {
			s.Status = 202
		}
	}
}

// acceptedBefore reports whether the request had been answered with 202 when a send began.
func (s *sweep) acceptedBefore(send record.Send) bool {
	return slices.ContainsFunc(s.Sends, func(other record.Send) bool {
		return !other.Altered && other.Status == 202 && other.During.To.Before(send.During.From)
	})
}

// checkSends wants every send of a key to get the one sweep, and another body to get 409 and start nothing.
func (j *judge) checkSends(s *sweep) {
	for _, send := range s.Sends {
		alone := &sweep{Ask: s.Ask, fitting: s.fitting}
		alone.During, alone.Status = send.During, send.Status
		if send.Reason != s.Reason && len((&sweep{Ask: record.Ask{Reason: send.Reason}}).reportsAt(j.lastCalm())) > 0 {
			j.fault(Once, s.Reason, nil, "its key also started %q", send.Reason)
		}
		switch {
		case failed(send.Status):
			j.checkAnswer(alone)
		case send.Altered:
			if send.Status != 409 {
				j.fault(FairAnswer, s.Reason, nil, "another body with its key got %d", send.Status)
			}
		case send.Status == 202:
			if listed := j.idOf(s); send.Reply.ID != listed {
				j.fault(Once, s.Reason, nil, "a send of its key got sweep %q, but it is listed as %q", send.Reply.ID, listed)
			}
		case send.Status == 409 || s.acceptedBefore(send):
			j.fault(FairAnswer, s.Reason, nil, "the same body and key got %d", send.Status)
		default:
			j.checkAnswer(alone)
		}
	}
}
