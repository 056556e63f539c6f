package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// batch is what a call of MSC4194 reports.
type batch struct {
	Total, SoftFailed int
	More              bool
}

// redactUser has the moderator call MSC4194 on the spammer. A limit of 0 leaves it out.
func (s *scene) redactUser(limit int) batch {
	s.t.Helper()
	return s.redactUserAs(s.moderator, limit)
}

// redactUserAs is redactUser by another caller.
func (s *scene) redactUserAs(caller *testserver.User, limit int) batch {
	s.t.Helper()
	got, err := s.tryRedactUser(caller, limit)
	require.NoError(s.t, err)
	return got
}

// tryRedactUser calls through mautrix, as Meowlnir does. Other goroutines may use it.
func (s *scene) tryRedactUser(caller *testserver.User, limit int) (batch, error) {
	client := caller.Via(s.redactd).Mautrix()
	resp, err := client.UnstableRedactUserEvents(s.t.Context(), s.room, s.spammer.ID, &mautrix.ReqRedactUser{Limit: limit})
	if err != nil {
		return batch{}, err
	}
	got := batch{Total: resp.RedactedEvents.Total, SoftFailed: resp.RedactedEvents.SoftFailed, More: resp.IsMoreEvents}
	if got.More && got.Total == 0 {
		return got, errors.New("total 0 with is_more_events, on which a bot would spin")
	}
	return got, nil
}

// redactUntilDone loops as a bot does, and adds up the replies.
func (s *scene) redactUntilDone(caller *testserver.User, limit int) (batch, error) {
	const maxCalls = 50
	var sum batch
	for range maxCalls {
		got, err := s.tryRedactUser(caller, limit)
		sum.Total += got.Total
		sum.SoftFailed += got.SoftFailed
		if err != nil || !got.More {
			return sum, err
		}
	}
	return sum, fmt.Errorf("a bot's loop has not ended after %d calls", maxCalls)
}

// redactUserPath is MSC4194's stable path, aimed at the spammer.
func (s *scene) redactUserPath() string {
	return testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", s.room, s.spammer.ID)
}

// postRedactUser is a plain request to the stable path, for looking at the whole reply.
func (s *scene) postRedactUser(caller *testserver.User, query string, body any) testserver.Reply {
	return caller.Via(s.redactd).Do(http.MethodPost, s.redactUserPath()+query, body)
}

// timeline is the room as the local server has it: on Synapse, with the soft-failed events.
func (s *scene) timeline() testserver.Timeline {
	s.t.Helper()
	if testserver.OnDendrite() {
		return s.moderator.Timeline(s.room)
	}
	return s.Home.Timeline(s.t, s.room)
}

// timelineWith waits until the timeline has the events, redacted or not.
func (s *scene) timelineWith(events ...id.EventID) testserver.Timeline {
	s.t.Helper()
	return s.timelineWhere(events, "in the room", func(testserver.Event) bool { return true })
}

func (s *scene) timelineWhere(events []id.EventID, state string, reached func(testserver.Event) bool) (timeline testserver.Timeline) {
	s.t.Helper()
	testserver.Until(s.t, func() error {
		timeline = s.timeline()
		for i, eventID := range events {
			if event := timeline.Find(eventID); event.ID == "" || !reached(event) {
				return fmt.Errorf("event %d of %d, %s, is not %s: %s", i+1, len(events), eventID, state, event.Raw)
			}
		}
		return nil
	})
	return timeline
}

// requireRedactedOnce waits until the events are redacted, and requires one redaction of each.
// It returns those redactions in the same order.
func (s *scene) requireRedactedOnce(events ...id.EventID) []testserver.Event {
	s.t.Helper()
	require.NotEmpty(s.t, events)
	byTarget := s.timelineWhere(events, "redacted", testserver.Event.Redacted).Redactions()
	redactions := make([]testserver.Event, len(events))
	for i, eventID := range events {
		if len(byTarget[eventID]) == 0 { // Dendrite empties the target before it lists the redaction.
			testserver.Until(s.t, func() error {
				if byTarget = s.timeline().Redactions(); len(byTarget[eventID]) == 0 {
					return fmt.Errorf("the room has no redaction of %s", eventID)
				}
				return nil
			})
		}
		require.Len(s.t, byTarget[eventID], 1, "redactions of event %d of %d, %s", i+1, len(events), eventID)
		redactions[i] = byTarget[eventID][0]
	}
	return redactions
}

// requireUntouched requires that the events are in the room, and that none is redacted by now.
func (s *scene) requireUntouched(events ...id.EventID) {
	s.t.Helper()
	require.NotEmpty(s.t, events)
	require.Equal(s.t, events, s.timelineWith(events...).Readable(events...), "the events that are still readable")
}

// requireError requires a Matrix error.
func requireError(t *testing.T, reply testserver.Reply, status int, errcode string) {
	t.Helper()
	require.Equal(t, status, reply.Status, "%s", reply)
	require.Equal(t, errcode, reply.Errcode(), "%s", reply)
	require.NotEmpty(t, reply.Get("error").Str, "%s", reply)
}

// requireRefusal requires a refusal with one of redactd's codes, and the status that goes with it.
func requireRefusal(t *testing.T, reply testserver.Reply, code string) {
	t.Helper()
	switch code {
	case "INVALID_TARGET":
		requireError(t, reply, http.StatusBadRequest, "M_INVALID_PARAM")
	case "UNKNOWN_MSGID":
		requireError(t, reply, http.StatusNotFound, "M_NOT_FOUND")
	default:
		requireError(t, reply, http.StatusForbidden, "M_FORBIDDEN")
	}
	require.Equal(t, code, reply.Code(), "%s", reply)
}

// tablesHolding names the tables of redactd's database that have the text anywhere in a row.
func (s *scene) tablesHolding(text string) []string {
	s.t.Helper()
	ctx := s.t.Context()
	conn, err := pgx.Connect(ctx, s.redactd.DatabaseURL())
	require.NoError(s.t, err)
	defer func() { require.NoError(s.t, conn.Close(ctx)) }()
	rows, err := conn.Query(ctx, `SELECT oid::regclass::text FROM pg_class WHERE relkind = 'r'
		AND relnamespace::regnamespace::text NOT IN ('pg_catalog', 'information_schema')`)
	require.NoError(s.t, err)
	tables, err := pgx.CollectRows(rows, pgx.RowTo[string])
	require.NoError(s.t, err)
	var holding []string
	for _, table := range tables {
		var holds bool
		query := "SELECT EXISTS (SELECT FROM " + table + " r WHERE strpos(r::text, $1) > 0 OR strpos(r::text, $2) > 0)"
		require.NoError(s.t, conn.QueryRow(ctx, query, text, fmt.Sprintf("%x", text)).Scan(&holds))
		if holds {
			holding = append(holding, table)
		}
	}
	return holding
}
