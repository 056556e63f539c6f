package homeserver

import (
	"context"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func matrixError(status int, code string) http.HandlerFunc {
	return reply(status, fmt.Sprintf(`{"errcode":%q,"error":"No."}`, code))
}

func TestOnlyTheHomeserversOwnNoIsARefusal(t *testing.T) {
	for _, tc := range []struct {
		name                 string
		answer               http.HandlerFunc
		refused, unavailable bool
		wait                 time.Duration
	}{
		{"403", matrixError(403, "M_FORBIDDEN"), true, true, 0},
		{"404", matrixError(404, "M_NOT_FOUND"), true, true, 0},
		{"Dendrite's 400", matrixError(400, "M_NOT_FOUND"), true, true, 0},
		{"redactd's token is unknown", matrixError(401, "M_UNKNOWN_TOKEN"), false, true, 0},
		{"a missing endpoint", matrixError(404, "M_UNRECOGNIZED"), false, true, 0},
		{"a proxy's 403 page", reply(403, "<html>Forbidden</html>"), false, true, 0},
		{"500", matrixError(500, "M_FORBIDDEN"), false, false, 0},
		{"a proxy's 502 page", reply(502, "<html>Bad Gateway</html>", "Retry-After", "5"), false, false, 0},
		{"a redirect", reply(307, "", "Location", "/elsewhere"), false, false, 0},
		{"a page with status 200", reply(200, "<html>Sign in</html>"), false, false, 0},
		{"a reply that names no event", reply(200, "{}"), false, false, 0},
		{"a reply cut short", reply(200, `{"event_id":"$r"}`, "Content-Length", "100"), false, false, 0},
		{"a dropped connection", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }, false, false, 0},
		{"429 with retry_after_ms", reply(429, `{"errcode":"M_LIMIT_EXCEEDED","retry_after_ms":250}`), false, false, 250 * time.Millisecond},
		{"429 with Retry-After", reply(429, "<html>Slow down</html>", "Retry-After", "7"), false, false, 7 * time.Second},
		{"429 with neither", reply(429, `{"retry_after_ms":-1}`), false, false, time.Second},
		{"429 for ever", reply(429, `{"retry_after_ms":9000000000000000}`), false, false, time.Hour},
	} {
		t.Run(tc.name, func(t *testing.T) {
			f := newFake(t, tc.answer)
			_, err := f.As(moderator).Redact(t.Context(), Redaction{Room: room, Target: "$e", Txn: "t"})
			require.Error(t, err)
			assert.NotContains(t, err.Error(), "secret")
			assert.NotContains(t, err.Error(), "_matrix", "errors are logged, so they hold no URL")
			assert.Len(t, f.take(), 1, "it must neither retry nor follow")

			err = fmt.Errorf("wrapped: %w", err)
			assert.Equal(t, tc.refused, Refusal(err) != nil, "refused")
			assert.Equal(t, tc.unavailable, Unavailable(err), "unavailable")
			assert.Equal(t, tc.wait, RetryAfter(err))
		})
	}
}

func TestCallerHearsOfTheirOwnBadTokenOrPath(t *testing.T) {
	for status, code := range map[int]string{401: "M_UNKNOWN_TOKEN", 404: "M_UNRECOGNIZED"} {
		_, err := newFake(t, matrixError(status, code)).caller.Forward(t.Context(), Request{Method: http.MethodPost, Path: "/_matrix/client/v3/x"})
		refusal := Refusal(err)
		require.NotNil(t, refusal, code)
		assert.Equal(t, status, refusal.Status)
		assert.JSONEq(t, `{"errcode":"`+code+`","error":"No."}`, string(refusal.Body))
	}
}

func TestCancelledCallEndsWithItsContextsError(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	f := newFake(t, func(_ http.ResponseWriter, r *http.Request) {
		cancel()
		<-r.Context().Done()
	})
	_, err := f.As(moderator).Messages(ctx, room, Walk{Limit: 1})
	require.ErrorIs(t, err, context.Canceled)
	assert.Nil(t, Refusal(err))
}

func TestFailureIsNeverTakenForAbsence(t *testing.T) {
	for name, answer := range map[string]http.HandlerFunc{"500": matrixError(500, "M_UNKNOWN"), "a proxy's 404": reply(404, "<html></html>")} {
		session := newFake(t, answer).As(moderator)
		assert.Error(t, errorOf(session.Event(t.Context(), room, "$e")), name)
		assert.Error(t, errorOf(session.StateEvent(t.Context(), room, "m.room.power_levels", "")), name)
		assert.Error(t, errorOf(session.Ignores(t.Context(), moderator)), name)
	}
	session := newFake(t, reply(200, "{}")).As(moderator)
	assert.Error(t, errorOf(session.Messages(t.Context(), room, Walk{Limit: 1})), "a reply with no chunk is not the end of history")
}
