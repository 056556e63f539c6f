package refusal

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"redactd/internal/homeserver"
)

// cutOff returns the error of a call to a homeserver whose reply breaks off.
func cutOff(ctx context.Context, t *testing.T) error {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("Content-Length", "10") }))
	defer server.Close()
	client, err := homeserver.New(homeserver.Options{URL: server.URL})
	require.NoError(t, err)
	defer client.Close()
	_, err = client.As("@secret:home.test").Messages(ctx, "!secret:home.test", homeserver.Walk{Limit: 1})
	require.Error(t, err)
	return err
}

func TestFailureIsBlamedOnlyOnWhatFailed(t *testing.T) {
	expired, cancel := context.WithTimeout(t.Context(), 0)
	defer cancel()
	for _, tc := range []struct {
		name                 string
		err                  error
		says                 string
		homeserver, database bool
	}{
		{"an unknown error", errors.New("secret"), "redactd failed", false, false},
		{"a rate limit", &RateLimited{Message: "Slow down"}, "Slow down", false, false},
		{"a cancelled request", context.Canceled, "cut off", false, false},
		{"a deadline", context.DeadlineExceeded, "too long", true, true},
		{"a slow homeserver", cutOff(expired, t), "too long (messages)", true, false},
		{"a homeserver that breaks off", cutOff(t.Context(), t), "(messages)", true, false},
		{"a homeserver's error", &homeserver.Error{Call: "redact", Status: 502, Code: "M_UNKNOWN", Message: "secret"}, "redact: HTTP 502", true, false},
		{"a failed query", &pgconn.PgError{Code: "53100", Message: "secret"}, "failed", false, true},
		{"a database out of reach", &net.OpError{Op: "dial", Err: errors.New("secret")}, "reached", false, true},
	} {
		t.Run(tc.name, func(t *testing.T) {
			text := Describe(fmt.Errorf("secret: %w", tc.err))
			assert.Contains(t, text, tc.says)
			assert.Equal(t, tc.homeserver, strings.Contains(text, "homeserver"), text)
			assert.Equal(t, tc.database, strings.Contains(text, "database"), text)
			assert.NotContains(t, text, "secret")
		})
	}
}
