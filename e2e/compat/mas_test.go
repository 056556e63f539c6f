//go:build compat

package compat

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// masScene is a room on a Synapse that leaves its accounts to a stand-in for Matrix Authentication Service.
type masScene struct {
	*scene
	mas     *testserver.MAS
	redactd *testserver.Redactd
}

// The cases take turns on one Synapse, as some take the stand-in down.
func TestUnderMAS(t *testing.T) {
	t.Parallel()
	mas := testserver.StartMAS(t)
	s := &masScene{scene: &scene{Stack: testserver.Dedicated(t, testserver.Options{MAS: mas})}, mas: mas}
	emptyDatabase := testserver.Database(t)
	s.redactd = s.StartRedactd(testserver.Settings{"server.admin_api": "true"})
	s.moderator, s.spammer, s.bystander = s.User("moderator"), s.User("spammer"), s.User("bystander")
	s.room = s.moderator.CreateRoom(s.spammer, s.bystander)

	t.Run("doctor finds it down before Synapse has read its description", s.doctorFindsItDown)
	t.Run("every way in acts for the user", s.actsForTheUser)
	t.Run("an expired token gets the homeserver's own reply", s.passesOnExpiry)
	t.Run("a sweep outlives its token", s.sweepOutlivesItsToken)
	t.Run("an outage is a failure and never a refusal", s.outageIsAFailure)
	t.Run("the admin redaction goes by the token's scope", s.adminRedactionNeedsTheScope)
	t.Run("doctor says how to sign in", s.doctorExplainsSignIn)
	t.Run("doctor says how to get an admin token", s.doctorExplainsTheAdminToken)
	t.Run("the console says how to sign in", s.consoleExplainsSignIn)
	t.Run("the documented nginx lets the console sign in", func(t *testing.T) { s.signsInAt(t, s.nginxWithMAS(t)) })
	t.Run("the documented Caddy lets the console sign in", func(t *testing.T) { s.signsInAt(t, s.caddyWithMAS(t)) })
	t.Run("an admin token that does not work stops no redaction", s.badAdminTokenStopsNothing)
	t.Run("with an admin token a sweep waits out an outage", s.sweepWaitsForTheAdminToken)
	t.Run("doctor does not blame the pushes for an outage", s.doctorDoesNotBlameThePushes)
	t.Run("the admin token finds earlier soft-failed events", func(t *testing.T) { s.adminTokenWorks(t, emptyDatabase) })
}

// requireRedactedBy requires a real redaction of each event, sent in the user's name.
func (s *masScene) requireRedactedBy(t *testing.T, user *testserver.User, events ...id.EventID) {
	t.Helper()
	timeline := s.bystander.AwaitRedacted(s.room, events...)
	for _, event := range events {
		require.Equal(t, user.ID.String(), timeline.Find(event).Get("unsigned.redacted_because.sender").Str)
	}
}

func (s *masScene) newSpammer(role string) (*testserver.User, []id.EventID) {
	spammer := s.User(role)
	spammer.Join(s.room)
	return spammer, spammer.Flood(s.room, 3)
}

func (s *masScene) redactUserPath(user id.UserID) string {
	return testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", s.room, user)
}

// waysIn are the requests that clear a spammer, or one of their events.
func (s *masScene) waysIn(spammer id.UserID, event id.EventID) map[string]func(*testserver.User) testserver.Reply {
	way := func(method, path string, body testserver.Object) func(*testserver.User) testserver.Reply {
		return func(caller *testserver.User) testserver.Reply { return caller.Via(s.redactd).Do(method, path, body) }
	}
	room := testserver.Path("/_matrix/client/v3/rooms/%s", s.room)
	return map[string]func(*testserver.User) testserver.Reply{
		"MSC4194": way(http.MethodPost, s.redactUserPath(spammer), testserver.Object{}),
		"MSC4293": way(http.MethodPost, room+"/ban", testserver.Object{"user_id": spammer, "redact_events": true}),
		"MSC3912": way(http.MethodPut, room+testserver.Path("/redact/%s/%s", event, rand.Text()), testserver.Object{"with_rel_types": []string{"*"}}),
		"sweep":   way(http.MethodPost, "/_redactd/v1/sweeps", testserver.Object{"by": "sender", "room_id": s.room, "user_id": spammer}),
		"admin":   way(http.MethodPost, testserver.Path("/_synapse/admin/v1/user/%s/redact", spammer), testserver.Object{"rooms": []id.RoomID{s.room}}),
	}
}

// cli runs the command line with a user's token.
func (s *masScene) cli(user *testserver.User, args ...string) (string, error) {
	cmd := s.redactd.Command(args...)
	cmd.Env = append(cmd.Env, "REDACTD_URL="+s.redactd.URL, "REDACTD_TOKEN="+user.Token)
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func (s *masScene) actsForTheUser(t *testing.T) {
	client := s.mas.Issue(s.moderator, testserver.MASToken{Seconds: 3600})
	for _, way := range []string{"MSC4194", "MSC4293", "MSC3912", "sweep"} {
		spammer, spam := s.newSpammer("spammer")
		if way == "MSC3912" {
			spam = []id.EventID{spam[0], spammer.Edit(s.room, spam[0], "more"), s.bystander.React(s.room, spam[0], "👎")}
		}
		kept := s.bystander.Send(s.room, "Not spam.")
		assert.Equal(t, http.StatusForbidden, s.waysIn(spammer.ID, spam[0])[way](s.bystander).Status, way)

		require.NoError(t, s.waysIn(spammer.ID, spam[0])[way](client).Failure(), way)
		s.requireRedactedBy(t, s.moderator, spam...)
		assert.False(t, s.bystander.Timeline(s.room).Find(kept).Redacted(), way)
		last := s.Proxy.Requests(testserver.RedactionsOf(spam[2]))
		require.Len(t, last, 1, way)
		assert.Equal(t, s.redactd.ASToken, last[0].Token(), way)
	}

	spammer, spam := s.newSpammer("spammer")
	out, err := s.cli(s.moderator, "redact", spammer.ID.String(), s.room.String(), "--yes")
	require.NoError(t, err, out)
	s.requireRedactedBy(t, s.moderator, spam...)
}

// expired returns the moderator with a client's token that has run out.
func (s *masScene) expired(t *testing.T) *testserver.User {
	t.Helper()
	client := s.mas.Issue(s.moderator, testserver.MASToken{Seconds: 1})
	testserver.Until(t, func() error {
		if client.Do(http.MethodGet, whoami, nil).Status != http.StatusUnauthorized {
			return errors.New("the token has not expired")
		}
		return nil
	})
	return client
}

func (s *masScene) passesOnExpiry(t *testing.T) {
	spammer, spam := s.newSpammer("spammer")
	expired := s.expired(t)
	own := expired.Do(http.MethodGet, whoami, nil)
	require.True(t, own.Get("soft_logout").IsBool(), "%s", own)
	for way, ask := range s.waysIn(spammer.ID, spam[0]) {
		reply := ask(expired)
		assert.Equal(t, http.StatusUnauthorized, reply.Status, way)
		assert.JSONEq(t, string(own.Body), string(reply.Body), way)
	}
	out, err := s.cli(expired, "sweeps")
	require.Error(t, err)
	assert.Contains(t, out, "the access token was refused: Token is not active")

	// Synapse says false under MAS, and true when a token of its own expires.
	const soft = `{"errcode":"M_UNKNOWN_TOKEN","error":"Access token has expired","soft_logout":true}`
	defer s.Proxy.Inject(func(r testserver.Request) bool { return r.Token() == expired.Token }, testserver.Respond(http.StatusUnauthorized, soft)).Remove()
	for way, ask := range s.waysIn(spammer.ID, spam[0]) {
		assert.JSONEq(t, soft, string(ask(expired).Body), way)
	}
	assert.Equal(t, spam, s.bystander.Timeline(s.room).Readable(spam...))
}

func (s *masScene) sweepOutlivesItsToken(t *testing.T) {
	spammer, spam := s.newSpammer("spammer")
	client := s.mas.Issue(s.moderator, testserver.MASToken{Seconds: 3600})
	held := s.Proxy.Inject(testserver.Redactions, testserver.Hang)
	sweep := s.waysIn(spammer.ID, spam[0])["sweep"](client)
	require.NoError(t, sweep.Failure())
	held.AwaitHits(1)
	client.At(s.mas.URL).Must(http.MethodPost, "/_matrix/client/v3/logout", testserver.Object{})
	require.Equal(t, http.StatusUnauthorized, client.Do(http.MethodGet, whoami, nil).Status)
	held.Remove()

	report := awaitSweepEnd(t, s.moderator.Via(s.redactd), sweep.Get("id").String())
	assert.JSONEq(t, `["done", 3]`, report.Get("[state,redacted]").Raw)
	s.requireRedactedBy(t, s.moderator, spam...)
}

func (s *masScene) outageIsAFailure(t *testing.T) {
	spammer, spam := s.newSpammer("spammer")
	banned, flood := s.newSpammer("spammer")
	unseen := s.mas.Issue(s.moderator, testserver.MASToken{Admin: true})
	up := s.mas.Down()
	defer up()

	for way, ask := range s.waysIn(spammer.ID, spam[0]) {
		reply := ask(unseen)
		assert.Equal(t, 5, reply.Status/100, "%s: %s", way, reply)
		assert.Equal(t, "M_UNKNOWN", reply.Errcode(), way)
		assert.Empty(t, reply.Code(), way)
	}
	out, err := s.cli(unseen, "sweeps")
	require.Error(t, err)
	assert.Contains(t, out, "The homeserver failed (whoami: HTTP 503)")
	assert.Equal(t, http.StatusOK, s.redactd.Do(http.MethodGet, "/readyz", nil).Status)

	s.moderator.AsBot().BanWithFlag(s.room, banned.ID)
	assert.Equal(t, spam, s.bystander.AsBot().AwaitRedacted(s.room, flood...).Readable(spam...))

	up()
	require.NoError(t, s.waysIn(spammer.ID, spam[0])["MSC4194"](unseen).Failure())
	s.requireRedactedBy(t, s.moderator, spam...)
}

func (s *masScene) adminRedactionNeedsTheScope(t *testing.T) {
	spammer, spam := s.newSpammer("spammer")
	redact := s.waysIn(spammer.ID, spam[0])["admin"]
	// This is what an admin from before MAS is left with.
	unscoped := s.User("admin")
	flagged := s.Home.Admin(http.MethodPut, testserver.Path("/_synapse/admin/v2/users/%s", unscoped.ID), testserver.Object{"admin": true})
	require.True(t, flagged.Get("admin").Bool(), "%s", flagged)

	refused := redact(unscoped)
	assert.Equal(t, http.StatusForbidden, refused.Status)
	assert.Equal(t, "You are not a server admin", refused.Get("error").Str)
	assert.Equal(t, spam, s.bystander.Timeline(s.room).Readable(spam...))

	scoped := s.mas.Issue(s.bystander, testserver.MASToken{Admin: true})
	task := redact(scoped).Get("redact_id").Str
	require.Contains(t, task, "redactd-", "it runs as a sweep")
	status := "/_synapse/admin/v1/user/redact_status/" + task
	testserver.Until(t, func() error {
		if reply := scoped.Via(s.redactd).Must(http.MethodGet, status, nil); reply.Get("status").Str != "complete" {
			return fmt.Errorf("the redaction is not complete: %s", reply)
		}
		return nil
	})
	s.requireRedactedBy(t, spammer, spam...)
	assert.Equal(t, http.StatusForbidden, s.bystander.Via(s.redactd).Do(http.MethodGet, status, nil).Status, "the same user's other token")
}

func (s *masScene) restartWithAdminToken(token string) {
	s.redactd.Set(testserver.Settings{"homeserver.admin_token": token})
	s.redactd.Restart()
}

func (s *masScene) badAdminTokenStopsNothing(t *testing.T) {
	defer s.restartWithAdminToken("")
	for name, token := range map[string]string{"unscoped": s.bystander.Token, "expired": s.expired(t).Token} {
		s.restartWithAdminToken(token)
		spammer, spam := s.newSpammer("spammer")
		require.NoError(t, s.waysIn(spammer.ID, spam[0])["MSC4194"](s.moderator).Failure(), name)
		s.requireRedactedBy(t, s.moderator, spam...)
	}
}

func (s *masScene) sweepWaitsForTheAdminToken(t *testing.T) {
	defer s.restartWithAdminToken("")
	spammer, spam := s.newSpammer("spammer")
	up := s.mas.Down()
	defer up()
	s.restartWithAdminToken(s.mas.Issue(s.bystander, testserver.MASToken{Admin: true}).Token)
	moderator := s.moderator.AsBot()
	moderator.BanWithFlag(s.room, spammer.ID)
	testserver.Until(t, func() error {
		newest := moderator.Via(s.redactd).Must(http.MethodGet, "/_redactd/v1/sweeps", nil).Get("sweeps.0")
		if newest.Get("state").Str != "running" || !strings.Contains(newest.Get("error").Str, "HTTP 503") {
			return fmt.Errorf("the sweep does not say what it waits for: %s", newest)
		}
		return nil
	})
	up()
	s.requireRedactedBy(t, s.moderator, spam...)
}

func (s *masScene) adminTokenWorks(t *testing.T, emptyDatabase string) {
	spammer := s.RemoteUser("spammer")
	room := s.moderator.CreateRoom(spammer)
	late := s.SoftFail(room, func() { s.moderator.Ban(room, spammer.ID) }, func() []id.EventID { return spammer.Flood(room, 3) })
	s.Settle()
	// A new database knows nothing of what was pushed.
	s.redactd.Set(testserver.Settings{"database.url": emptyDatabase})
	s.restartWithAdminToken(s.Home.AdminToken)

	reply := s.moderator.Via(s.redactd).Must(http.MethodPost, testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s", room, spammer.ID), testserver.Object{})
	assert.EqualValues(t, len(late), reply.Get("redacted_events.soft_failed").Int(), "%s", reply)
}
