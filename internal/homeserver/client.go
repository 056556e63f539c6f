// Package homeserver makes every call that redactd sends to the homeserver on its own account.
package homeserver

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

const (
	// callTimeout bounds a call whose context allows longer.
	callTimeout = 90 * time.Second
	// maxReply bounds a reply's memory. A page that is larger is asked for again, with fewer events.
	maxReply = 80 << 20
)

// SentEventLag is how long a homeserver is given to serve an event that it has said it made.
const SentEventLag = 3 * time.Second

// Options configures a Client.
type Options struct {
	URL             string
	AppserviceID    string
	AppserviceToken string
	AdminToken      string
	// Observe is told how long each call took.
	Observe func(call string, took time.Duration)
}

// Client hands out sessions on one homeserver.
type Client struct {
	options Options
	base    *url.URL
	http    *http.Client
	reads   readLanes
	traits  atomic.Pointer[Traits]
	// saidSynapse is set once a reply has named that as its server.
	saidSynapse atomic.Bool
}

// New returns a client. It makes no call.
func New(options Options) (*Client, error) {
	base, err := url.Parse(options.URL)
	if err != nil {
		return nil, fmt.Errorf("homeserver.url: %w", err)
	}
	// Without this, a base with a path would make mautrix drop the escapes from IDs.
	base.RawPath = base.EscapedPath()
	return &Client{options: options, base: base, reads: newReadLanes(), http: &http.Client{
		Transport: NewTransport(),
		// A token is for the configured address only.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// SentHeader marks every request that redactd sends or passes on, so that it can tell one that comes back.
const SentHeader = "X-Redactd-Sent"

// NewTransport returns a transport that keeps enough connections for one busy host, and alters no body.
func NewTransport() *http.Transport {
	return &http.Transport{
		MaxIdleConnsPerHost: 128,
		IdleConnTimeout:     30 * time.Second,
		TLSHandshakeTimeout: 10 * time.Second,
		DisableCompression:  true,
	}
}

// Close drops idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Credentials are what a caller presented, to be shown to the homeserver as they came.
type Credentials struct {
	Token string
	// UserID and DeviceID are the query parameters by which an appservice names whom it acts for.
	UserID   string
	DeviceID string
	Address  netip.Addr
	Agent    string
}

type tokenKind int

const (
	callerToken tokenKind = iota
	appserviceToken
	adminToken
)

// Session makes calls under one identity.
type Session struct {
	client *Client
	kind   tokenKind
	creds  Credentials
	// User is whom the session acts as. It is empty for the admin session.
	User id.UserID
	// Device is a caller's, if their token has one.
	Device string
}

// As acts for a user in the registration's namespace, with the appservice token.
func (c *Client) As(user id.UserID) *Session {
	return &Session{client: c, kind: appserviceToken, User: user, creds: Credentials{Token: c.options.AppserviceToken, UserID: string(user)}}
}

// Admin reads through Synapse's admin API. It is nil without an admin token.
func (c *Client) Admin() *Session {
	if c.options.AdminToken == "" {
		return nil
	}
	return &Session{client: c, kind: adminToken, creds: Credentials{Token: c.options.AdminToken}}
}

// IsAdmin reports whether s uses the admin token.
func (s *Session) IsAdmin() bool { return s.kind == adminToken }

// IsCaller reports whether s uses a caller's own token.
func (s *Session) IsCaller() bool { return s.kind == callerToken }

type call struct {
	name   string
	method string
	path   mautrix.PrefixableURLPath
	query  url.Values
	body   any
	// list says that the reply is an array, which is then found under the key "list".
	list bool
	// pageOf is the room, if the call asks for a page that may wait on another server.
	pageOf id.RoomID
}

func (s *Session) do(ctx context.Context, c call) (gjson.Result, error) {
	if _, admin := c.path.(mautrix.SynapseAdminURLPath); admin != s.IsAdmin() {
		return gjson.Result{}, fmt.Errorf("%s: the admin token is for admin endpoints, and no other token is", c.name)
	}
	target := mautrix.BuildURL(s.client.base, c.path.FullPath()...)
	return s.send(ctx, c, target)
}

func (s *Session) send(ctx context.Context, c call, target *url.URL) (gjson.Result, error) {
	query := c.query
	if query == nil {
		query = url.Values{}
	}
	if s.creds.UserID != "" {
		query.Set("user_id", s.creds.UserID)
	}
	if s.creds.DeviceID != "" {
		query.Set("device_id", s.creds.DeviceID)
	}
	target.RawQuery = query.Encode()

	request := mautrix.FullRequest{Method: c.method, URL: target.String(), Headers: http.Header{}, MaxAttempts: 1, SensitiveContent: true}
	request.Headers.Set(SentHeader, "1")
	if c.body != nil {
		body, err := json.Marshal(c.body)
		if err != nil {
			return gjson.Result{}, err
		}
		request.RequestBytes = body
		request.Headers.Set("Content-Type", "application/json")
	}
	agent := "redactd"
	if s.IsCaller() {
		// The homeserver records both as the device's, and shows them to its owner.
		agent = s.creds.Agent
		if s.creds.Address.IsValid() {
			request.Headers.Set("X-Forwarded-For", s.creds.Address.String())
		}
	}

	ctx, end := begin(ctx, c.name)
	defer end()
	if c.method == http.MethodGet {
		leave, err := s.client.reads.enter(ctx, c.room(), c.pageOf)
		if err != nil {
			return gjson.Result{}, &Error{Call: c.name, cause: err}
		}
		defer leave()
	}
	// mautrix logs URLs and bodies through the context's logger.
	quiet := zerolog.New(nil).Level(zerolog.Disabled)
	client := mautrix.Client{
		HomeserverURL: s.client.base, AccessToken: s.creds.Token, UserAgent: agent,
		Client: s.client.http, Log: quiet, IgnoreRateLimit: true, ResponseSizeLimit: maxReply,
	}
	began := time.Now()
	body, response, err := client.MakeFullRequestWithResp(quiet.WithContext(ctx), request) //nolint:bodyclose // mautrix has read and closed it.
	if observe := s.client.options.Observe; observe != nil {
		observe(c.name, time.Since(began))
	}
	if err != nil {
		return gjson.Result{}, s.newError(c.name, response, body, err)
	}
	if strings.HasPrefix(response.Header.Get("Server"), "Synapse/") {
		s.client.saidSynapse.Store(true)
	}
	if c.list {
		body = fmt.Appendf(nil, `{"list":%s}`, body)
	}
	reply, err := facts.Object(body, facts.EventNesting)
	if err != nil {
		return gjson.Result{}, &Error{Call: c.name, cause: fmt.Errorf("the reply is %w", err)}
	}
	return reply, nil
}
