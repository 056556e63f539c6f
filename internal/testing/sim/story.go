package sim

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"redactd/internal/testing/sim/oracle"
	"redactd/internal/testing/sim/record"
)

// story is a history in words. Its times count from the start of the present.
type story struct {
	now   func() time.Time
	start time.Time

	mu   sync.Mutex
	text strings.Builder
}

func (s *story) tell(format string, args ...any) {
	at := s.now()
	s.mu.Lock()
	defer s.mu.Unlock()
	fmt.Fprintf(&s.text, "%12s  %s\n", s.when(at), fmt.Sprintf(format, args...))
}

func (s *story) when(at time.Time) string {
	if at.IsZero() {
		return "never"
	}
	since := at.Sub(s.start)
	if since.Abs() > time.Minute {
		return since.Round(time.Second).String()
	}
	return fmt.Sprintf("%.3fs", since.Seconds())
}

// write returns the steps, and then the facts about each sweep that broke a rule, and the first event concerned.
func (s *story) write(history *record.History, findings []oracle.Finding) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	told := map[string]bool{}
	for _, group := range oracle.Group(findings) {
		finding := group[0]
		if !told[finding.Reason] {
			s.explainSweep(history, finding.Reason)
		}
		for i := range history.Events {
			if e := &history.Events[i]; finding.Event != "" && !told[finding.Event] && (e.ID == finding.Event || e.Redacts == finding.Event) {
				s.explainEvent(e)
			}
		}
		told[finding.Reason], told[finding.Event] = true, true
	}
	return s.text.String()
}

func (s *story) explainSweep(history *record.History, reason string) {
	fmt.Fprintf(&s.text, "\nAbout %q:\n", reason)
	for _, ask := range history.Asks {
		if ask.Reason == reason && ask.Since != 0 {
			fmt.Fprintf(&s.text, "  its range begins at %s\n", s.when(time.UnixMilli(ask.Since)))
		}
		if ask.Reason == reason && ask.Until != 0 {
			fmt.Fprintf(&s.text, "  its range ends at %s\n", s.when(time.UnixMilli(ask.Until)))
		}
		if ask.Reason == reason && ask.DryRun {
			fmt.Fprintf(&s.text, "  its preview is %+v\n", ask.Preview)
		}
		if ask.Reason == reason && ask.Shown != nil {
			fmt.Fprintf(&s.text, "  it confirms %+v\n", *ask.Shown)
		}
	}
	for i := range history.Events {
		if e := &history.Events[i]; e.Type == record.Member && e.Call != nil && e.Text("reason") == reason {
			s.explainEvent(e)
		}
	}
	last := ""
	for _, calm := range history.Calms {
		for _, report := range calm.Reports {
			shown := fmt.Sprintf("%s at %s %s %+v, complete %t with %+v",
				report.State, s.when(time.UnixMilli(report.FinishedAt)), report.Error, report.Rooms, report.Complete, report.Notes)
			if report.Reason == reason && shown != last {
				last = shown
				fmt.Fprintf(&s.text, "  at the calm of %s it is %s\n", s.when(calm.At), shown)
			}
		}
	}
}

func (s *story) explainEvent(e *record.Event) {
	fmt.Fprintf(&s.text, "  %s, %s %v of %s: sent %s, dated %s, within reach %s, arrived %s, pushed %s",
		e.ID, e.Type, e.Content, e.Sender,
		s.when(e.Sent), s.when(time.UnixMilli(e.Claimed)), s.when(e.Reachable), s.when(e.Arrived), s.when(e.Pushed))
	if e.Type == record.Member && !e.IsMemberEventOf(e.Sender) {
		s.text.WriteString(", about " + *e.StateKey)
	}
	if e.SoftFailed {
		s.text.WriteString(", soft-failed")
	}
	if e.Backfilled {
		s.text.WriteString(", backfilled")
	}
	if e.Call != nil && e.Call.ReplyLost {
		s.text.WriteString(", its reply lost")
	}
	s.text.WriteString("\n")
}
