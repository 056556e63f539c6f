package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

func TestMetricsFollowASweepOnAListenerOfTheirOwn(t *testing.T) {
	address := testserver.FreeAddress(t)
	s := newScene(t, settings{"metrics.listen": address})
	s.flood(3)
	s.Settle()
	s.Proxy.Inject(testserver.Nth(2, testserver.Redactions), testserver.Respond(http.StatusTooManyRequests, `{"errcode":"M_LIMIT_EXCEEDED","retry_after_ms":10}`))
	s.redactUser(25)

	scraped := string(s.redactd.Client("").At("http://"+address).Must(http.MethodGet, "/metrics", nil).Body)
	for _, line := range []string{
		`redactd_redactions_total\{outcome="redacted"\} 3`,
		`redactd_redactions_total\{outcome="rate_limited"\} 1`,
		`redactd_homeserver_request_seconds_count\{call="redact"\} 4`,
		`redactd_queue_depth 0`,
		`redactd_window_size [1-9]\d*`,
		`redactd_ingested_events_total [1-9]\d*`,
		`redactd_ingest_lag_seconds \d.*`,
	} {
		require.Regexp(t, "(?m)^"+line+"$", scraped)
	}
	require.Equal(t, http.StatusNotFound, s.redactd.Do(http.MethodGet, "/metrics", nil).Status)
}

func metricValue(t *testing.T, page, name string) (value float64) {
	t.Helper()
	_, rest, _ := strings.Cut(page, "\n"+name+" ")
	_, err := fmt.Sscan(rest, &value)
	require.NoError(t, err, "the metric %s", name)
	return value
}
