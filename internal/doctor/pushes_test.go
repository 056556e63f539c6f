package doctor

import (
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	mautrixappservice "maunium.net/go/mautrix/appservice"

	"redactd/internal/config"
)

type answer struct {
	status int
	body   string
}

// examine stands one server in for both redactd and the homeserver. It gives each answer once, in order.
func examine(t *testing.T, path string, answers ...answer) *examination {
	var asked atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, path, r.URL.Path)
		assert.Equal(t, "Bearer as-token", r.Header.Get("Authorization"))
		next := answers[min(int(asked.Add(1)), len(answers))-1]
		w.WriteHeader(next.status)
		_, _ = io.WriteString(w, next.body)
	}))
	t.Cleanup(func() {
		server.Close()
		assert.EqualValues(t, len(answers), asked.Load(), "requests")
	})
	e := &examination{
		config: new(config.Config), registration: &mautrixappservice.Registration{ID: "redactd", AppToken: "as-token"},
		serving: true, accepted: true,
	}
	e.config.Server.Listen, e.config.Homeserver.URL = server.Listener.Addr().String(), server.URL
	return e
}

const pushesPath = "/_redactd/v1/pushes"

var (
	current   = answer{200, `{"state":"current","behind_ms":0}`}
	draining  = answer{200, `{"state":"draining","behind_ms":90400}`}
	stalled   = answer{200, `{"state":"stalled","behind_ms":3600000}`}
	replaying = answer{200, `{"state":"replaying","behind_ms":34560000000}`}
)

func TestPushesFailOnlyIfTheyAreStillStuckOnASecondLook(t *testing.T) {
	for name, tc := range map[string]struct {
		answers     []answer
		status      Status
		detail, fix string
	}{
		"current":              {[]answer{current}, OK, "up to date", ""},
		"draining":             {[]answer{draining}, Warning, "1m30s behind", "Wait"},
		"stalled":              {[]answer{stalled, stalled}, Failed, "1h0m0s", "Send a message"},
		"stalled at a worker":  {[]answer{stalled, stalled}, Failed, "none arrive", "docs/workers.md"},
		"replaying":            {[]answer{replaying, replaying}, Failed, "400 days", "docs/pushes.md#skip-the-replay"},
		"a replay that ends":   {[]answer{replaying, current}, OK, "up to date", ""},
		"a stall that ends":    {[]answer{stalled, draining}, Warning, "behind", "Wait"},
		"an unknown state":     {[]answer{{200, `{"state":"other"}`}}, Failed, "could not say", "log"},
		"an earlier release":   {[]answer{{404, `{"errcode":"M_UNRECOGNIZED"}`}}, Warning, "earlier release", "Restart"},
		"another registration": {[]answer{{401, `{"errcode":"M_UNKNOWN_TOKEN"}`}}, Failed, "as_token", "Restart"},
		"a failure":            {[]answer{stalled, {503, `{"errcode":"M_UNKNOWN","error":"no database"}`}}, Failed, "no database", "log"},
	} {
		t.Run(name, func(t *testing.T) {
			result := examine(t, pushesPath, tc.answers...).checkPushes(t.Context())
			assert.Equal(t, tc.status, result.Status, result)
			assert.Contains(t, result.Detail, tc.detail)
			assert.Contains(t, result.Fix, tc.fix)
		})
	}
}

func TestPushesNeedBothEndsToBeThere(t *testing.T) {
	assert.Equal(t, needs("service"), (&examination{accepted: true}).checkPushes(t.Context()))
	assert.Equal(t, needs("homeserver"), (&examination{serving: true}).checkPushes(t.Context()))
}

func TestPingThatTripsOverABacklogHasStillReachedRedactd(t *testing.T) {
	for cause, want := range map[string]Status{
		"AlreadyCancelled: Tried to cancel an already-cancelled event.": OK,
		"AlreadyCalled: Tried to cancel an already-called event.":       OK,
		"ConnectionRefusedError: Connection was refused by other side":  Failed,
	} {
		failure := answer{502, `{"errcode":"M_CONNECTION_FAILED","error":"` + cause + `"}`}
		result := examine(t, "/_matrix/client/v1/appservice/redactd/ping", failure).checkPing(t.Context())
		assert.Equal(t, want, result.Status, result)
	}
}
