package api

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/rs/zerolog"
	"maunium.net/go/mautrix"

	"redactd/internal/homeserver"
	"redactd/redact"
)

// accepted is a reply with status 202.
type accepted struct{ body any }

func writeReply(w http.ResponseWriter, reply any) {
	if reply, ok := reply.(accepted); ok {
		writeJSON(w, http.StatusAccepted, reply.body)
		return
	}
	writeJSON(w, http.StatusOK, reply)
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	header := w.Header()
	allowBrowsers(header)
	header.Set("Content-Type", "application/json")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}

// https://spec.matrix.org/v1.16/client-server-api/#web-browser-clients
func allowBrowsers(header http.Header) {
	header.Set("Access-Control-Allow-Origin", "*")
	header.Set("Access-Control-Allow-Methods", "GET, HEAD, POST, PUT, DELETE, OPTIONS")
	header.Set("Access-Control-Allow-Headers", "X-Requested-With, Content-Type, Authorization")
	header.Set("Access-Control-Expose-Headers", "Retry-After")
}

func answerPreflight(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodOptions {
			next.ServeHTTP(w, r)
			return
		}
		allowBrowsers(w.Header())
		w.WriteHeader(http.StatusNoContent)
	})
}

var refusals = map[redact.Code]mautrix.RespError{
	redact.InvalidTarget: mautrix.MInvalidParam,
	redact.Forbidden:     mautrix.MForbidden,
	redact.WindowExpired: mautrix.MForbidden,
	redact.UnknownEvent:  mautrix.MNotFound,
}

func writeError(w http.ResponseWriter, r *http.Request, err error) {
	matrixError := func(status int, code, message string) {
		writeJSON(w, status, map[string]string{"errcode": code, "error": message})
	}
	if refusal, ok := errors.AsType[*redact.Refusal](err); ok {
		writeRefusal(w, refusal)
		return
	}
	if limited, ok := errors.AsType[*redact.RateLimited](err); ok {
		writeLimited(w, limited.After, limited.Message)
		return
	}
	if own, ok := errors.AsType[mautrix.RespError](err); ok {
		matrixError(own.StatusCode, own.ErrCode, own.Err)
		return
	}
	switch wait := homeserver.RetryAfter(err); {
	case wait > 0:
		writeLimited(w, wait, "The homeserver is limiting requests")
	case errors.Is(err, redact.ErrGuest):
		matrixError(http.StatusForbidden, "M_GUEST_ACCESS_FORBIDDEN", "Guest access is not allowed")
	case errors.Is(err, redact.ErrKeyReused):
		matrixError(http.StatusConflict, mautrix.MInvalidParam.ErrCode, "This idempotency_key has started a sweep with another request")
	case errors.Is(err, redact.ErrNoSweep):
		matrixError(http.StatusNotFound, mautrix.MNotFound.ErrCode, "There is no such sweep")
	default:
		if r.Context().Err() == nil {
			// The path names no secret, as tokens travel in the query or a header.
			zerolog.Ctx(r.Context()).Error().Err(err).Str("method", r.Method).Str("path", r.URL.EscapedPath()).Msg("A request failed")
		}
		matrixError(failureStatus(err), mautrix.MUnknown.ErrCode, redact.Describe(err))
	}
}

func writeRefusal(w http.ResponseWriter, refusal *redact.Refusal) {
	known := refusals[refusal.Code]
	status, reply := known.StatusCode, map[string]any{"errcode": known.ErrCode, "error": refusal.Message}
	if upstream := refusal.Upstream; upstream != nil {
		status = upstream.Status
		_ = json.Unmarshal(upstream.Body, &reply)
	}
	if refusal.Code != "" && status == known.StatusCode {
		reply["redactd.code"] = refusal.Code
	}
	writeJSON(w, status, reply)
}

func writeLimited(w http.ResponseWriter, wait time.Duration, message string) {
	w.Header().Set("Retry-After", strconv.FormatInt(int64((wait+time.Second-1)/time.Second), 10))
	writeJSON(w, http.StatusTooManyRequests, map[string]any{
		"errcode": mautrix.MLimitExceeded.ErrCode, "error": message, "retry_after_ms": wait.Milliseconds(),
	})
}

func failureStatus(err error) int {
	if errors.Is(err, context.DeadlineExceeded) {
		return http.StatusGatewayTimeout
	}
	if _, upstream := errors.AsType[*homeserver.Error](err); upstream {
		return http.StatusBadGateway
	}
	return http.StatusServiceUnavailable
}
