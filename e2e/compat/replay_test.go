//go:build compat

package compat

import (
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// firstAppservice is a Synapse with a history, and a redactd that it has not heard of. Neither is running.
// Settle does not work on it, as that needs the harness's own appservice.
type firstAppservice struct {
	scene
	redactd *testserver.Redactd
	history []id.EventID
}

func newFirstAppservice(t *testing.T, moreHistory ...func(*scene)) *firstAppservice {
	t.Helper()
	t.Parallel()
	s := &firstAppservice{}
	s.Stack = testserver.Dedicated(t, testserver.Options{Synapse: testserver.Object{"app_service_config_files": []string{}}})
	s.redactd = s.NewRedactd()
	s.moderator, s.spammer = s.User("moderator"), s.User("spammer")
	s.room = s.moderator.CreateRoom(s.spammer)
	s.history = s.spammer.Flood(s.room, 5)
	for _, add := range moreHistory {
		add(&s.scene)
	}
	s.Home.Stop()
	s.Home.Configure(t, "app_service_config_files", []string{filepath.Join(s.redactd.Dir, "registration.yaml")})
	return s
}

// skipReplay runs the block in docs/pushes.md.
func (s *firstAppservice) skipReplay(t *testing.T) {
	t.Helper()
	manual, err := os.ReadFile(filepath.Join(testserver.ModuleRoot(t), "docs", "pushes.md"))
	require.NoError(t, err)
	blocks := regexp.MustCompile("(?s)\n## Skip the replay\n.*?```sql\n(.*?)```").FindStringSubmatch(string(manual))
	require.NotNil(t, blocks, "the section that doctor points to has a block of SQL")
	s.Home.SQL(t, blocks[1])
}

// requireOnlyNewsIsPushed starts both, and requires that a ban is the next thing pushed, and clears the history.
func (s *firstAppservice) requireOnlyNewsIsPushed(t *testing.T) {
	t.Helper()
	s.Home.Start(t)
	before := len(s.Gate.Events())
	s.redactd.Start()

	ban := s.moderator.BanWithFlag(s.room, s.spammer.ID)

	s.moderator.AwaitRedacted(s.room, s.history...)
	s.awaitPushed(t, ban)
	require.Equal(t, ban, s.Gate.Events()[before].ID, "the first event that was pushed after the skip")
}

// beginLongReplay starts Synapse, whose replay then gets no further than its first 100 events. A short history would
// be through at once. Calling stop leaves Synapse as it is in the middle of a long one, with its position short of the newest.
func (s *firstAppservice) beginLongReplay(t *testing.T) (stop func()) {
	t.Helper()
	s.Home.SQL(t, `ALTER TABLE appservice_stream_position ADD CONSTRAINT held CHECK (stream_ordering = 0)`)
	s.Home.Start(t)
	s.history = append(s.history, s.spammer.Send(s.room, "the next event begins the replay"))
	return func() {
		s.Home.Stop()
		s.Home.SQL(t, `ALTER TABLE appservice_stream_position DROP CONSTRAINT held`)
	}
}

func TestDocumentedSQLSkipsTheReplayBeforeItBegins(t *testing.T) {
	s := newFirstAppservice(t)

	s.skipReplay(t)

	s.requireOnlyNewsIsPushed(t)
}

func TestDocumentedSQLSkipsTheRestOfAReplayThatHasBegun(t *testing.T) {
	s := newFirstAppservice(t)
	stop := s.beginLongReplay(t)
	testserver.Until(t, func() error {
		var queued bool
		s.Home.SQL(t, `SELECT EXISTS (SELECT FROM application_services_txns WHERE strpos(event_ids, '`+s.history[0].String()+`') > 0)`, &queued)
		if !queued {
			return errors.New("the replay has not begun")
		}
		return nil
	})
	stop()

	s.skipReplay(t)

	s.requireOnlyNewsIsPushed(t)
}

func TestDocumentedSQLHidesNoSpamInARoomThatWasHalfReplayed(t *testing.T) {
	var skipped []id.EventID
	s := newFirstAppservice(t, func(s *scene) {
		s.moderator.FloodUnordered(s.moderator.CreateRoom(), 100)
		skipped = s.spammer.Flood(s.room, 5)
	})
	replayed := s.history
	s.history = slices.Concat(replayed, skipped)
	s.redactd.Launch()
	stop := s.beginLongReplay(t)
	s.awaitPushed(t, replayed...)
	stop()
	s.redactd.Stop()

	s.skipReplay(t)

	s.requireOnlyNewsIsPushed(t)
	require.Empty(t, s.pushed(skipped...), "the sweep read these from the room's history")
}
