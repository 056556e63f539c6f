package e2e

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

var privatePostgres = settings{"database.url": ""}

func (s *scene) postgresPIDFile() string {
	return filepath.Join(s.redactd.Dir, "data", "postgres", "cluster", "postmaster.pid")
}

// awaitPostgres returns the process ID of the private Postgres, once it is not the given one.
func (s *scene) awaitPostgres(not int) (pid int) {
	s.t.Helper()
	testserver.Until(s.t, func() error {
		text, err := os.ReadFile(s.postgresPIDFile())
		if err != nil {
			return err
		}
		line, _, _ := strings.Cut(string(text), "\n")
		if pid, err = strconv.Atoi(line); err == nil && pid == not {
			return errors.New("no new Postgres has started")
		}
		return err
	})
	return pid
}

// requireAuditedRedactions counts what only the database can remember.
func (s *scene) requireAuditedRedactions(n int) {
	s.t.Helper()
	audit := s.moderator.Via(s.redactd).Must(http.MethodGet, "/_redactd/v1/audit?outcome=redacted", nil)
	require.Len(s.t, audit.Get("entries").Array(), n)
}

// requireRefusedStart requires that serve ends by itself, having said each of the things.
func requireRefusedStart(t *testing.T, redactd *testserver.Redactd, says ...string) {
	t.Helper()
	redactd.Launch()
	require.Equal(t, 1, redactd.Wait())
	for _, text := range says {
		require.Contains(t, redactd.Logs(), text)
	}
}

func TestPrivatePostgresStopsAfterTheLastRequestAndKeepsItsData(t *testing.T) {
	s := newScene(t, privatePostgres)
	spam := s.flood(1)
	postgres := s.awaitPostgres(0)
	held := s.Proxy.Inject(testserver.Redactions, testserver.HoldReply)
	replied := make(chan testserver.Reply, 1)
	go func() { replied <- s.postRedactUser(s.moderator, "", nil) }()
	held.AwaitHits(1)

	require.NoError(t, syscall.Kill(s.redactd.PID(), syscall.SIGINT))
	testserver.Until(t, func() error {
		if s.redactd.Do(http.MethodGet, "/readyz", nil).Failure() == nil {
			return errors.New("redactd still says that it is ready")
		}
		return nil
	})
	held.Remove()
	require.NoError(t, (<-replied).Failure())
	require.Equal(t, 0, s.redactd.Wait())
	require.ErrorIs(t, syscall.Kill(postgres, 0), syscall.ESRCH)
	require.NoFileExists(t, s.postgresPIDFile(), "only an orderly shutdown removes it")

	s.redactd.Start()
	s.requireAuditedRedactions(1)
	s.requireRedactedOnce(spam...)
}

func TestPrivatePostgresRecoversFromEveryKill(t *testing.T) {
	s := newScene(t, privatePostgres)
	for round, kill := range []struct{ redactd, postgres bool }{{true, false}, {true, true}, {false, true}} {
		spam := s.flood(2)
		s.Settle()
		postgres := s.awaitPostgres(0)
		if kill.postgres {
			require.NoError(t, syscall.Kill(postgres, syscall.SIGKILL))
		}
		if kill.redactd {
			s.redactd.Kill()
			s.redactd.Launch()
		}
		s.awaitPostgres(postgres)
		s.redactd.AwaitReady()

		// A pooled connection to the old server may still fail a call, which a bot would repeat.
		testserver.Until(t, func() error {
			_, err := s.tryRedactUser(s.moderator, 0)
			return err
		})
		s.requireRedactedOnce(spam...)
		s.requireAuditedRedactions(2 * (round + 1))
	}
}

func TestSecondRedactdOnOneDataFolderIsRefused(t *testing.T) {
	s := newScene(t, privatePostgres)
	requireRefusedStart(t, s.NewRedactd(), "another redactd is already using")
	s.flood(1)
	require.Equal(t, batch{Total: 1}, s.redactUser(0))
}

func TestTakenPortEndsTheStartAndLeavesNoPostgres(t *testing.T) {
	s := emptyScene(t)
	s.redactd = s.NewRedactd(privatePostgres)
	address := strings.TrimPrefix(s.redactd.URL, "http://")
	taken, err := net.Listen("tcp", address)
	require.NoError(t, err)
	defer taken.Close()
	requireRefusedStart(t, s.redactd, address, "address already in use")
	require.NoFileExists(t, s.postgresPIDFile())
}

func TestMissingPostgresSaysWhatToInstall(t *testing.T) {
	// The harness makes REDACTD_POSTGRES_BIN of this.
	redactd := emptyScene(t).NewRedactd(privatePostgres, settings{"postgres.bin": t.TempDir()})
	requireRefusedStart(t, redactd, "apt install postgresql", "database.url")
}

func TestMisspeltSettingStopsTheStartAndNamesItsLine(t *testing.T) {
	redactd := emptyScene(t).NewRedactd()
	path := filepath.Join(redactd.Dir, "config.yaml")
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	before, after, found := strings.Cut(string(text), "  operators:")
	require.True(t, found)
	require.NoError(t, os.WriteFile(path, []byte(before+"  operaters:"+after), 0o600))

	requireRefusedStart(t, redactd,
		fmt.Sprintf("config.yaml, line %d:", strings.Count(before, "\n")+1), `did you mean "policy.operators"?`)
}

func TestExampleRegistrationStopsTheStartAndNamesItsLine(t *testing.T) {
	example := filepath.Join(testserver.ModuleRoot(t), "registration.yaml")
	text, err := os.ReadFile(example)
	require.NoError(t, err)
	before, _, _ := strings.Cut(string(text), "\nas_token:")
	redactd := emptyScene(t).NewRedactd(settings{"appservice.registration": example})
	requireRefusedStart(t, redactd,
		fmt.Sprintf("line %d: as_token is still the example's placeholder", strings.Count(before, "\n")+2))
}
