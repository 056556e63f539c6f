package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
	"redactd/redact"
)

const (
	maxBody    = 64 << 10
	maxNesting = 32
	bodyTime   = 10 * time.Second
)

// authenticated identifies the caller, and writes what handle returns as the reply.
func (s *server) authenticated(handle func(*http.Request, *redact.Caller) (any, error)) http.HandlerFunc {
	return s.authenticatedUpTo(maxBody, handle)
}

// authenticatedUpTo takes a body of up to limit bytes. It reads more than the usual only from someone who is known.
func (s *server) authenticatedUpTo(limit int64, handle func(*http.Request, *redact.Caller) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		creds, err := s.credentials(r)
		if err == nil && (limit == maxBody || r.ContentLength >= 0 && r.ContentLength <= maxBody || r.ContentLength > limit) {
			err = bufferUpTo(w, r, maxBody)
		}
		var caller *redact.Caller
		if err == nil {
			caller, err = s.Engine.Identify(r.Context(), creds)
		}
		if _, read := r.Body.(buffered); err == nil && !read {
			body := &gatedBody{ReadCloser: r.Body, enter: func() (func(), error) { return s.takeTurn(w, r, caller) }, leave: func() {}}
			r.Body = body
			defer func() { body.leave() }()
		}
		if err == nil {
			err = bufferUpTo(w, r, limit)
		}
		var reply any
		if err == nil {
			reply, err = handle(r, caller)
		}
		if err != nil {
			writeError(w, r, err)
			return
		}
		writeReply(w, reply)
	}
}

// credentials collects what the homeserver would have authenticated the request by.
// https://spec.matrix.org/v1.16/client-server-api/#using-access-tokens
func (s *server) credentials(r *http.Request) (homeserver.Credentials, error) {
	query, headers := r.URL.Query(), r.Header.Values("Authorization")
	creds := homeserver.Credentials{Token: query.Get("access_token"), UserID: query.Get("user_id"), DeviceID: query.Get("device_id"), Agent: r.UserAgent()}
	creds.Address, _ = clientAddress(r, s.Config.Server.TrustedProxies)
	if len(headers)+len(query["access_token"]) > 1 {
		return creds, mautrix.MMissingToken.WithMessage("Give one access token, in the Authorization header or the query")
	}
	if len(headers) == 1 {
		if scheme, token, _ := strings.Cut(headers[0], " "); strings.EqualFold(scheme, "Bearer") {
			creds.Token = token
		}
	}
	if creds.Token == "" {
		return creds, mautrix.MMissingToken.WithMessage("Missing access token")
	}
	if strings.ContainsFunc(creds.Token, func(c rune) bool { return c <= ' ' || c > '~' }) {
		return creds, mautrix.MUnknownToken.WithMessage("The access token has a character that no token has")
	}
	return creds, nil
}

// buffered is a request body that has been read whole, and can be read again.
type buffered struct {
	io.Reader
	data []byte
}

func (buffered) Close() error { return nil }

// bufferBody reads a body within the limits on size and time.
func bufferBody(w http.ResponseWriter, r *http.Request) error { return bufferUpTo(w, r, maxBody) }

var errTooLarge = mautrix.MTooLarge.WithMessage("The body is larger than 64 KiB. Only a sweep's lists of users may make it larger")

func bufferUpTo(w http.ResponseWriter, r *http.Request, limit int64) error {
	if _, done := r.Body.(buffered); done {
		return nil
	}
	// The deadline is this route's alone, as an upload that is passed through may take long.
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(bodyTime))
	data, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return errTooLarge
	}
	if errors.Is(err, errBusy) {
		return err
	}
	if err != nil {
		return mautrix.MNotJSON.WithMessage("The body did not arrive whole within %s", bodyTime)
	}
	_ = control.SetReadDeadline(time.Time{})
	r.Body = buffered{Reader: bytes.NewReader(data), data: data}
	return nil
}

// body is a JSON object's members, by their exact names. Its readers keep the first error.
type body struct {
	fields map[string]gjson.Result
	err    error
}

// readBody parses a buffered body. An empty one counts as an empty object.
func readBody(r *http.Request) *body {
	data := r.Body.(buffered).data
	if len(data) == 0 {
		return &body{}
	}
	object, err := facts.Object(data, maxNesting)
	switch {
	case err == nil:
		return &body{fields: facts.Fields(object)}
	case errors.Is(err, facts.ErrTooDeep) || json.Valid(data):
		return &body{err: mautrix.MBadJSON.WithMessage("Bad body: %v", err)}
	}
	return &body{err: mautrix.MNotJSON.WithMessage("The body is not valid JSON")}
}

func (b *body) fail(format string, args ...any) {
	if b.err == nil {
		b.err = mautrix.MBadJSON.WithMessage(format, args...)
	}
}

// text reads a string. Like the other readers, it takes null for absent.
func (b *body) text(key string) string {
	value := b.fields[key]
	if value.Type != gjson.String && value.Type != gjson.Null {
		b.fail("%s must be a string", key)
	}
	return value.Str
}

func (b *body) reason() string {
	reason := b.text("reason")
	if len(reason) > facts.MaxReason {
		b.fail("reason is longer than %d bytes", facts.MaxReason)
	}
	return facts.Storable(reason)
}

func (b *body) flag(key string) bool {
	value := b.fields[key]
	if !value.IsBool() && value.Type != gjson.Null {
		b.fail("%s must be true or false", key)
	}
	return value.Type == gjson.True
}

// time reads 0 as 1, since 0 stands for "no limit" from here on.
func (b *body) time(key string) int64 {
	value := b.fields[key]
	if value.Type == gjson.Null {
		return 0
	}
	millis, err := strconv.ParseInt(value.Raw, 10, 54)
	if err != nil || millis < 0 {
		b.fail("%s must be a whole number of milliseconds since 1970", key)
	}
	return max(millis, 1)
}

// forward is the request as the homeserver should get it. The body is rebuilt, so that both read the same members.
func (b *body) forward(r *http.Request) homeserver.Request {
	query := r.URL.Query()
	query.Del("access_token")
	return homeserver.Request{Method: r.Method, Path: r.URL.EscapedPath(), Query: query, Body: rawMembers(b.fields)}
}

// query reads a request's parameters, and keeps the first error.
type query struct {
	values url.Values
	err    error
}

func (q *query) fail(format string, args ...any) {
	if q.err == nil {
		q.err = mautrix.MInvalidParam.WithMessage(format, args...)
	}
}

func readQuery(r *http.Request) *query { return &query{values: r.URL.Query()} }

func (q *query) text(key string) string { return facts.Storable(q.values.Get(key)) }

func (q *query) oneOf(key string, allowed ...string) string {
	value := q.text(key)
	for _, candidate := range append(allowed, "") {
		if value == candidate {
			return value
		}
	}
	q.fail("%s must be one of: %s", key, strings.Join(allowed, ", "))
	return ""
}

// number reads a whole number of at least least. One too large to hold counts as the largest.
func (q *query) number(key string, fallback, least int64) int64 {
	if !q.values.Has(key) {
		return fallback
	}
	value, err := strconv.ParseInt(q.values.Get(key), 10, 64)
	if err != nil && !errors.Is(err, strconv.ErrRange) || value < least {
		q.fail("%s must be a whole number, at least %d", key, least)
	}
	return value
}
