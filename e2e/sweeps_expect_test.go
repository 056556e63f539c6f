package e2e

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

const sweepsPath = "/_redactd/v1/sweeps"

// tally is the counts of a sweep, or of one of its rooms. A sweep of a sender skips their join, which has
// no name, and each redaction that they have sent.
type tally struct {
	Matched, Redacted, Skipped, Failed, Quarantined, Uncertain, Banned int
	BansRefused                                                        int `json:"bans_refused"`
	InvitesWithdrawn                                                   int `json:"invites_withdrawn"`
	SoftFailed                                                         int `json:"soft_failed"`
}

type sweptRoom struct {
	tally
	RoomID     id.RoomID `json:"room_id"`
	Reason     string
	ReasonCode string `json:"reason_code"`
	Unseen     []string

	SkippedBecause   map[string]int `json:"skipped_because"`
	UncertainSenders []struct {
		UserID    id.UserID `json:"user_id"`
		Uncertain int
	} `json:"uncertain_senders"`
}

type sweepReport struct {
	tally
	ID, State, Entry, Error string
	Watching                bool
	Until                   int64
	CreatedAt               int64 `json:"created_at"`
	Unseen                  []string
	Rooms                   []sweptRoom
	Senders                 []struct {
		UserID   id.UserID `json:"user_id"`
		Matched  int
		JoinedAt int64 `json:"joined_at"`
		Newcomer bool
		Samples  []id.EventID `json:"sample_event_ids"`
	}
	raw string
}

func (r sweepReport) in(room id.RoomID) sweptRoom {
	for _, swept := range r.Rooms {
		if swept.RoomID == room {
			return swept
		}
	}
	return sweptRoom{}
}

func (r sweepReport) bySender() map[id.UserID]int {
	matched := map[id.UserID]int{}
	for _, sender := range r.Senders {
		matched[sender.UserID] = sender.Matched
	}
	return matched
}

// newOperatorScene is newScene with an operator, who is in no room.
func newOperatorScene(t *testing.T, with ...settings) (*scene, *testserver.User) {
	t.Helper()
	s := emptyScene(t)
	operator := s.installWithOperator(with...)
	return s.open(nil), operator
}

func (s *scene) installWithOperator(with ...settings) *testserver.User {
	s.t.Helper()
	operator := s.User("operator")
	s.install(append(with, settings{"policy.operators": operator.ID.String()})...)
	return operator
}

// spammerHere is a request for the spammer's events in the room.
func (s *scene) spammerHere() object {
	return object{"by": "sender", "room_id": s.room, "user_id": s.spammer.ID}
}

func (s *scene) spammerEverywhere() object {
	return object{"by": "sender", "scope": "global", "user_id": s.spammer.ID}
}

func (s *scene) postSweep(caller *testserver.User, request object) testserver.Reply {
	return caller.Via(s.redactd).Do(http.MethodPost, sweepsPath, request)
}

func (s *scene) readReport(reply testserver.Reply, status int) sweepReport {
	s.t.Helper()
	require.Equal(s.t, status, reply.Status, "%s", reply)
	report := sweepReport{raw: string(reply.Body)}
	require.NoError(s.t, json.Unmarshal(reply.Body, &report))
	return report
}

func (s *scene) beginSweep(caller *testserver.User, request object) sweepReport {
	s.t.Helper()
	return s.readReport(s.postSweep(caller, request), http.StatusAccepted)
}

func (s *scene) previewSweep(caller *testserver.User, request object) sweepReport {
	s.t.Helper()
	return s.readReport(s.postSweep(caller, plus(request, object{"dry_run": true})), http.StatusOK)
}

// runSweep starts a sweep and returns it once it has stopped running.
func (s *scene) runSweep(caller *testserver.User, request object) sweepReport {
	s.t.Helper()
	return s.sweepEnded(caller, s.beginSweep(caller, request).ID)
}

func (s *scene) sweepEnded(caller *testserver.User, sweepID string) sweepReport {
	s.t.Helper()
	return s.sweepWhen(caller, sweepID, func(r sweepReport) bool { return r.State != "running" })
}

func (s *scene) sweepWhen(caller *testserver.User, sweepID string, reached func(sweepReport) bool) (report sweepReport) {
	s.t.Helper()
	testserver.Until(s.t, func() error {
		report = s.readReport(caller.Via(s.redactd).Do(http.MethodGet, sweepsPath+"/"+sweepID, nil), http.StatusOK)
		if !reached(report) {
			return fmt.Errorf("the sweep is still %s", report.raw)
		}
		return nil
	})
	return report
}

// requireDone requires a sweep that ran to its end with these counts.
func requireDone(t *testing.T, report sweepReport, want tally) {
	t.Helper()
	require.Equal(t, "done", report.State, report.raw)
	require.Equal(t, want, report.tally, report.raw)
}

// elsewhere is the same scene in another room.
func (s *scene) elsewhere(room id.RoomID) *scene {
	other := *s
	other.room = room
	return &other
}

// requireRedactedBy requires one redaction of each event, sent by actor.
func (s *scene) requireRedactedBy(actor id.UserID, events ...id.EventID) {
	s.t.Helper()
	for _, redaction := range s.requireRedactedOnce(events...) {
		require.Equal(s.t, actor, redaction.Sender)
	}
}

func plus(request, more object) object {
	merged := maps.Clone(request)
	maps.Copy(merged, more)
	return merged
}

// instant returns a time later than all that has happened, and earlier than all that will.
func instant() int64 {
	at := time.Now().UnixMilli() + 1
	<-time.After(time.Until(time.UnixMilli(at + 1)))
	return at
}
