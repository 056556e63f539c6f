//go:build compat

package compat

import (
	"crypto/rand"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// newWorkersScene is not parallel, because some tests hold up the workers that they all share.
func newWorkersScene(t *testing.T) *scene {
	t.Helper()
	s := &scene{Stack: testserver.SharedWorkers(t)}
	s.moderator, s.spammer, s.bystander = s.User("moderator"), s.User("spammer"), s.User("bystander")
	s.room = s.moderator.CreateRoomWith(testserver.Object{"name": "Lobby"}, s.spammer, s.bystander)
	return s
}

// startWorkersSite runs both blocks in docs/workers.md in one nginx, after edits to the second, and returns the public address.
func startWorkersSite(t *testing.T, s *scene, r *testserver.Redactd, edits ...string) (url string) {
	t.Helper()
	site := edited(t, documented(t, "workers.md", "nginx", 2)[1], edits...)
	site = edited(t, site, "127.0.0.1:29330", strings.TrimPrefix(r.URL, "http://"))
	return runNginx(t, s, s.Home.Workers.DocumentedMap(t, testserver.FreeAddress(t))+site)
}

// checkup is doctor's findings by the name of the check.
type checkup map[string]gjson.Result

// examine runs doctor, with other settings than redactd's own where env says so.
func examine(t *testing.T, r *testserver.Redactd, env ...string) checkup {
	t.Helper()
	cmd := r.Command("doctor", "--json")
	cmd.Env = append(cmd.Env, env...)
	out, err := cmd.Output()
	found := checkup{}
	for line := range strings.Lines(string(out)) {
		found[gjson.Get(line, "name").Str] = gjson.Parse(line)
	}
	require.Contains(t, found, "media", "doctor did not finish: %v\n%s", err, out)
	return found
}

// notOK lists the checks that did not pass, each with its status.
func (c checkup) notOK() (checks []string) {
	for name, finding := range c {
		if status := finding.Get("status").Str; status != "ok" {
			checks = append(checks, name+" "+status)
		}
	}
	return checks
}

func TestDocumentedWorkerMapServesAllThreeMSCs(t *testing.T) {
	s := newWorkersScene(t)
	r := s.StartRedactd(behindProxy)
	servesAllThreeMSCs(t, s, r, startWorkersSite(t, s, r))
}

func TestDocumentedWorkerMapRoutesEverySpellingOfARedactionAndNothingElse(t *testing.T) {
	s := newWorkersScene(t)
	r := s.StartRedactd()
	url := startWorkersSite(t, s, r)
	routesEverySpellingAndNothingElse(t, r, url)

	// The main process has no media, so this has gone by the worker map.
	s.spammer.At(url).WithHeader("Content-Type", "text/plain").Must(http.MethodPost, "/_matrix/media/v3/upload", rand.Text())
	assert.Equal(t, http.StatusNotFound, s.moderator.At(url).Do(http.MethodGet, "/_synapse/admin/v1/server_version", nil).Status, "the admin API is not public")
}

func TestDocumentedWorkerMapRoutesSendsWithTheSendersAddress(t *testing.T) {
	s := newWorkersScene(t)
	r := s.StartRedactd(behindProxy, withAddresses)
	routesSendsWithTheSendersAddress(t, s, r, startWorkersSite(t, s, r, `# "~^`, `"~^`))
}

func TestDoctorTellsTheWaysIntoWorkersApart(t *testing.T) {
	s := newWorkersScene(t)
	r := s.StartRedactd(behindProxy, s.WithAdminToken())
	public, workers := startWorkersSite(t, s, r), s.Home.Workers
	by := func(url string) checkup {
		return examine(t, r, "REDACTD_SERVER_PUBLIC_URL="+public, "REDACTD_HOMESERVER_URL="+url)
	}

	documentedWay := by(s.Home.URL)
	assert.Empty(t, documentedWay.notOK(), "%v", documentedWay)

	main := by(workers.URL(testserver.MainProcess))
	assert.Equal(t, []string{"media warning"}, main.notOK(), "%v", main)
	assert.Contains(t, main["media"].Get("fix").Str, "/_synapse/admin/v1/media/")

	one := by(workers.URL(testserver.Creator))
	assert.Contains(t, one.notOK(), "admin-token failed")
	assert.Contains(t, one["admin-token"].Get("detail").Str, "admin API is not served")
	direct := s.ServerAdmin("admin").At(workers.URL(testserver.Creator))
	assert.Equal(t, "M_UNRECOGNIZED", direct.Do(http.MethodGet, testserver.Path("/_synapse/admin/v1/rooms/%s/messages", s.room), nil).Errcode())
	assert.Equal(t, "M_UNRECOGNIZED", direct.Do(http.MethodPost, "/_matrix/client/v3/logout", testserver.Object{}).Errcode())

	r.Set(testserver.Settings{"homeserver.url": public})
	r.Restart()
	loop := by(public)
	assert.Contains(t, loop.notOK(), "homeserver failed")
	assert.Contains(t, loop["homeserver"].Get("detail").Str, "leads back to redactd")
	assert.Equal(t, http.StatusLoopDetected, s.moderator.At(public).Do(http.MethodGet, "/_matrix/client/versions", nil).Status)
	redaction := testserver.Path("/_matrix/client/v3/rooms/%s/redact/%s/1", s.room, s.spammer.Send(s.room, "spam"))
	assert.Contains(t, s.moderator.At(public).Do(http.MethodPut, redaction, testserver.Object{}).Get("error").Str, "HTTP 508")
	assert.Contains(t, r.Logs(), "homeserver.url leads back to redactd")
}

func TestTheMainProcessAloneWillDoForASweep(t *testing.T) {
	s := newWorkersScene(t)
	history := s.spammer.Flood(s.room, 2)
	r := s.StartRedactd(testserver.Settings{"homeserver.url": s.Home.Workers.URL(testserver.MainProcess)})
	spam := append(history, s.spammer.Flood(s.room, 2)...)
	s.Settle()

	require.Equal(t, len(spam), s.clearSpammer(t, r))

	s.requireTakenOnce(t, spam...)
	assert.Zero(t, s.Home.Workers.Served(t, testserver.Creator, testserver.Path("/rooms/%s/redact/", s.room)))
}

// postFile has the spammer post an upload. The file is its server and its ID, as in a path.
func (s *scene) postFile() (event id.EventID, file string) {
	uri := s.spammer.WithHeader("Content-Type", "text/plain").Must(http.MethodPost, "/_matrix/media/v3/upload", rand.Text()).Get("content_uri").Str
	event = s.spammer.SendEvent(s.room, "m.room.message", testserver.Object{"msgtype": "m.image", "body": "spam", "url": uri})
	s.moderator.AwaitReadable(s.room, event)
	return event, strings.TrimPrefix(uri, "mxc://")
}

func (s *scene) downloadStatus(file string) int {
	return s.moderator.Do(http.MethodGet, "/_matrix/client/v1/media/download/"+file, nil).Status
}

func TestWorkersServeTheAdminRoutesThatASweepNeeds(t *testing.T) {
	s := newWorkersScene(t)
	image, file := s.postFile()
	r := s.StartRedactd(s.WithAdminToken(), testserver.Settings{"policy.operators": s.moderator.ID.String()})
	operator := s.moderator.Via(r)
	// One failure is no reason to leave a file.
	stumble := s.Proxy.Inject(testserver.First(1, testserver.PathHas("/quarantine/")), testserver.Respond(http.StatusInternalServerError, `{"errcode":"M_UNKNOWN"}`))

	operator.Must(http.MethodPost, "/_redactd/v1/sweeps", testserver.Object{"by": "sender", "scope": "global", "user_id": s.spammer.ID, "quarantine_media": true})

	assert.EqualValues(t, 1, sweepOf(t, operator, s.spammer, "done", 1).Get("quarantined").Int())
	assert.Equal(t, 1, stumble.Hits())
	s.bystander.AwaitRedacted(s.room, image)
	assert.Equal(t, http.StatusNotFound, s.downloadStatus(file))
	assert.Equal(t, 1, s.Home.Workers.Served(t, testserver.Media, "POST /_synapse/admin/v1/media/quarantine/"+file))
	assert.NotZero(t, s.Home.Workers.Served(t, testserver.MainProcess, testserver.Path("GET /_synapse/admin/v1/rooms/%s/messages", s.room)))
}

func TestSpamGoesThoughTheMediaWorkerMayNotQuarantine(t *testing.T) {
	t.Parallel()
	onlyEvents := testserver.Object{"stream_writers": testserver.Object{"events": []testserver.Worker{testserver.Persister1, testserver.Persister2}}}
	s := &scene{Stack: testserver.Dedicated(t, testserver.Options{Workers: true, Synapse: onlyEvents})}
	s.moderator, s.spammer = s.User("moderator"), s.User("spammer")
	s.room = s.moderator.CreateRoom(s.spammer)
	operator := s.moderator.Via(s.StartRedactd(s.WithAdminToken(), testserver.Settings{"policy.operators": s.moderator.ID.String()}))
	first, firstFile := s.postFile()
	second, secondFile := s.postFile()

	operator.Must(http.MethodPost, "/_redactd/v1/sweeps", testserver.Object{"by": "sender", "room_id": s.room, "user_id": s.spammer.ID, "quarantine_media": true})

	sweep := sweepOf(t, operator, s.spammer, "done", 2)
	s.moderator.AwaitRedacted(s.room, first, second)
	assert.Zero(t, sweep.Get("quarantined").Int(), sweep.Raw)
	assert.Contains(t, sweep.Raw, "not covered")
	failures := operator.Must(http.MethodGet, "/_redactd/v1/audit?outcome=failed", nil).String()
	for _, file := range []string{firstFile, secondFile} {
		assert.Equal(t, http.StatusOK, s.downloadStatus(file))
		assert.Contains(t, failures, file+" is still served: Synapse answered HTTP 500")
	}
}

func TestSpamGoesThoughTheMediaWorkerIsDown(t *testing.T) {
	s := newWorkersScene(t)
	image, file := s.postFile()
	operator := s.moderator.Via(s.StartRedactd(s.WithAdminToken(), testserver.Settings{"policy.operators": s.moderator.ID.String()}))
	s.Proxy.Inject(testserver.PathHas("/_synapse/admin/v1/media/"), testserver.Respond(http.StatusBadGateway, `<html>Bad Gateway</html>`))

	operator.Must(http.MethodPost, "/_redactd/v1/sweeps", testserver.Object{"by": "sender", "room_id": s.room, "user_id": s.spammer.ID, "quarantine_media": true})

	assert.Contains(t, sweepOf(t, operator, s.spammer, "done", 1).Raw, "not covered")
	s.moderator.AwaitRedacted(s.room, image)
	assert.Contains(t, operator.Must(http.MethodGet, "/_redactd/v1/audit?outcome=failed", nil).String(), file+" is still served: Synapse answered HTTP 502")
}
