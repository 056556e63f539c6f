package testserver

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"maunium.net/go/mautrix/id"
)

// Proxy stands between redactd and the homeserver. It records every request and passes it on
// untouched, unless a Rule says otherwise.
type Proxy struct {
	URL string

	t        T
	target   string
	untapped http.Handler

	mu       sync.Mutex
	requests []Request
	rules    []*Rule
}

// Request is one request from redactd to the homeserver.
type Request struct {
	At     time.Time
	Method string
	Path   string // as sent, still escaped
	Query  url.Values
	Header http.Header
	Body   []byte // not kept for uploads, which are streamed
}

// Token is the access token that the request carries.
func (r Request) Token() string {
	if token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer "); ok {
		return token
	}
	return r.Query.Get("access_token")
}

// Redaction returns the target and transaction ID of a PUT to /redact, or empty values.
func (r Request) Redaction() (target id.EventID, txn string) {
	segments := strings.Split(r.Path, "/")
	n := len(segments)
	if r.Method != http.MethodPut || n < 3 || segments[n-3] != "redact" {
		return "", ""
	}
	eventID, _ := url.PathUnescape(segments[n-2]) // net/http has already checked the escapes.
	return id.EventID(eventID), segments[n-1]
}

// Rule applies a Fault to the requests that a Match picks.
type Rule struct {
	proxy   *Proxy
	match   Match
	fault   Fault
	hits    atomic.Int64
	removed chan struct{}
}

func startProxy(t T, target string) *Proxy {
	t.Helper()
	p := &Proxy{t: t, target: target, untapped: passThrough(t, target)}
	p.URL = serve(t, http.HandlerFunc(p.handle))
	return p
}

// Inject adds a rule. The oldest rule that matches a request takes it.
func (p *Proxy) Inject(match Match, fault Fault) *Rule {
	rule := &Rule{proxy: p, match: match, fault: fault, removed: make(chan struct{})}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.rules = append(p.rules, rule)
	return rule
}

// Requests returns the matching requests so far, in order of arrival, faulted or not.
func (p *Proxy) Requests(match Match) []Request {
	p.mu.Lock()
	all := slices.Clone(p.requests)
	p.mu.Unlock()
	return slices.DeleteFunc(all, func(r Request) bool { return !match(r) })
}

// Forget empties the record of requests.
func (p *Proxy) Forget() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.requests = nil
}

// Hits counts the requests that the rule has taken.
func (r *Rule) Hits() int { return int(r.hits.Load()) }

// AwaitHits waits until the rule has taken n requests.
func (r *Rule) AwaitHits(n int) {
	r.proxy.t.Helper()
	Until(r.proxy.t, func() error {
		if hits := r.Hits(); hits < n {
			return fmt.Errorf("the proxy's rule took %d requests, not %d", hits, n)
		}
		return nil
	})
}

// Remove ends the rule, and lets the requests that it holds go on.
func (r *Rule) Remove() {
	p := r.proxy
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := slices.Index(p.rules, r); i >= 0 {
		p.rules = slices.Delete(p.rules, i, i+1)
		close(r.removed)
	}
}

func (p *Proxy) handle(w http.ResponseWriter, r *http.Request) {
	seen := Request{At: time.Now(), Method: r.Method, Path: r.URL.EscapedPath(), Query: r.URL.Query(), Header: r.Header.Clone()}
	if !strings.HasPrefix(r.URL.Path, "/_matrix/media/") {
		var err error
		if seen.Body, err = io.ReadAll(r.Body); err != nil {
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(seen.Body))
	}
	rule := p.record(seen)
	if rule == nil {
		p.untapped.ServeHTTP(w, r)
		return
	}
	call := &Call{Request: seen, target: p.target, caller: r.Context(), removed: rule.removed}
	call.Query, call.Header = r.URL.Query(), r.Header.Clone() // The fault may change them; the record stays.
	rule.fault(call).write(w)
}

func (p *Proxy) record(r Request) *Rule {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.requests = append(p.requests, r)
	for _, rule := range p.rules {
		if rule.match(r) {
			rule.hits.Add(1)
			return rule
		}
	}
	return nil
}

// Call is a request in the hands of a Fault, which may change it before it calls Forward.
type Call struct {
	Request

	target  string
	caller  context.Context
	removed <-chan struct{}
}

// Forward asks the real homeserver, even if redactd has stopped waiting.
func (c *Call) Forward() Reply {
	c.Header.Del("Accept-Encoding") // Faults read the reply.
	var body any
	if len(c.Body) > 0 {
		body = c.Body
	}
	return request(context.Background(), loopback, c.Method, c.target+c.Path+"?"+c.Query.Encode(), c.Header, body)
}

// Wait blocks until the rule is removed (true) or redactd gives up on the request (false).
func (c *Call) Wait() bool {
	select {
	case <-c.removed:
		return true
	case <-c.caller.Done():
		return false
	}
}

// passThrough streams requests to target as if nothing stood in between: forwarding headers are
// kept, and a server that is down cuts the connection.
func passThrough(t T, target string) http.Handler {
	t.Helper()
	address, err := url.Parse(target)
	check(t, err)
	return &httputil.ReverseProxy{
		Transport: loopback,
		ErrorLog:  quiet,
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(address)
			r.Out.URL.RawQuery = r.In.URL.RawQuery
			for _, name := range []string{"Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto"} {
				if values, ok := r.In.Header[name]; ok {
					r.Out.Header[name] = values
				}
			}
		},
		ErrorHandler: func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) },
	}
}
