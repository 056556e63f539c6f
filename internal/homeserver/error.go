package homeserver

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"maunium.net/go/mautrix"

	"redactd/internal/facts"
)

// Error is a call that did not succeed.
type Error struct {
	Call string
	// Status is 0 where no whole reply came.
	Status  int
	Code    string
	Message string
	// Body is the homeserver's reply, where that is a Matrix error.
	Body []byte
	// RetryAfter is above zero for a 429, and only then.
	RetryAfter time.Duration
	// Refused says that the homeserver understood the call and turned it down, so it had no effect.
	// A proxy's error page, a missing endpoint and a rejection of redactd's own token are not refusals.
	Refused bool

	cause error
}

func (e *Error) Error() string {
	switch {
	case e.Status == 0:
		return fmt.Sprintf("homeserver %s: %v", e.Call, e.cause)
	case e.Code == "":
		return fmt.Sprintf("homeserver %s: HTTP %d with no Matrix error", e.Call, e.Status)
	}
	return fmt.Sprintf("homeserver %s: HTTP %d %s: %s", e.Call, e.Status, e.Code, e.Message)
}

func (e *Error) Unwrap() error { return e.cause }

// Refusal returns the refusal in err, or nil if there is none.
func Refusal(err error) *Error {
	if e, ok := errors.AsType[*Error](err); ok && e.Refused {
		return e
	}
	return nil
}

// RetryAfter returns how long a 429 in err asks to wait, or zero if there is none.
func RetryAfter(err error) time.Duration {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.RetryAfter
	}
	return 0
}

// Unavailable reports whether err says that the endpoint is missing or closed to the token, which no retry will change.
func Unavailable(err error) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && e.Status >= 400 && e.Status < 500 && e.RetryAfter == 0
}

// FailedWith returns the 5xx status in err, or 0.
func FailedWith(err error) int {
	if e, ok := errors.AsType[*Error](err); ok && e.Status >= http.StatusInternalServerError {
		return e.Status
	}
	return 0
}

func isTooLarge(err error) bool {
	return errors.Is(err, mautrix.ErrResponseTooLong) || errors.Is(err, mautrix.ErrBodyReadReachedLimit)
}

func isNotFound(err error) bool {
	e := Refusal(err)
	return e != nil && (e.Status == http.StatusNotFound || e.Code == mautrix.MNotFound.ErrCode)
}

func (s *Session) newError(name string, response *http.Response, body []byte, err error) *Error {
	if response == nil || response.StatusCode < 300 {
		// Both wrappers would put the URL into logs.
		if wrapped, ok := errors.AsType[mautrix.HTTPError](err); ok && wrapped.WrappedError != nil {
			err = wrapped.WrappedError
		}
		if wrapped, ok := errors.AsType[*url.Error](err); ok {
			err = wrapped.Err
		}
		return &Error{Call: name, cause: err}
	}
	e := &Error{Call: name, Status: response.StatusCode}
	reply, _ := facts.Object(body, facts.EventNesting)
	if e.Code = facts.Storable(reply.Get("errcode").Str); e.Code != "" {
		e.Message, e.Body = facts.Storable(reply.Get("error").Str), body
	}
	switch {
	case e.Status == http.StatusTooManyRequests:
		seconds, _ := strconv.ParseInt(response.Header.Get("Retry-After"), 10, 32)
		millis := reply.Get("retry_after_ms").Int()
		if millis <= 0 {
			millis = max(seconds, 1) * 1000
		}
		e.RetryAfter = time.Duration(min(millis, time.Hour.Milliseconds())) * time.Millisecond
	case e.Status == http.StatusUnauthorized && !s.IsCaller(), e.Code == "":
	case e.Code == mautrix.MUnrecognized.ErrCode && name != forwardCall:
	default:
		e.Refused = e.Status >= 400 && e.Status < 500
	}
	return e
}
