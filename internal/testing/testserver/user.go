package testserver

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"
)

// User is an account, and a way of calling as it. Its helpers fail the test on an error, so
// other goroutines should use Do or Mautrix.
type User struct {
	ID              id.UserID
	Token, Password string
	Server          *Homeserver

	stack     *Stack
	baseURL   string
	transport http.RoundTripper
	header    http.Header
	asBot     bool
}

var serial atomic.Int64

// User makes an account on Home, named for its role. It has no display name, so its joins carry
// nothing for a sweep to take.
func (s *Stack) User(role string) *User {
	s.t.Helper()
	return s.register(s.Home, role, false)
}

// RemoteUser is User on the other server.
func (s *Stack) RemoteUser(role string) *User {
	s.t.Helper()
	return s.register(s.Remote(), role, false)
}

// ServerAdmin is User with admin rights on Home.
func (s *Stack) ServerAdmin(role string) *User {
	s.t.Helper()
	return s.register(s.Home, role, true)
}

// Outsider is User outside the namespace of the shared homeserver's registration.
func (s *Stack) Outsider(role string) *User {
	s.t.Helper()
	return s.register(s.Home, outsiderPrefix+role, false)
}

// Guest makes a guest account on Home, a Synapse.
func (s *Stack) Guest() *User {
	s.t.Helper()
	account := request(context.Background(), loopback, http.MethodPost, s.Home.URL+"/_matrix/client/v3/register?kind=guest", nil, Object{})
	check(s.t, account.Failure())
	return s.adopt(s.Home, account)
}

func (s *Stack) register(h *Homeserver, role string, admin bool) *User {
	s.t.Helper()
	password := strings.ToLower(rand.Text())
	u := s.adopt(h, h.register(s.t, fmt.Sprintf("%s-%d", role, serial.Add(1)), password, admin))
	u.Password = password
	u.SetName("")
	return u
}

func (s *Stack) adopt(h *Homeserver, account Reply) *User {
	u := &User{
		ID: id.UserID(account.Get("user_id").Str), Token: account.Get("access_token").Str, Server: h,
		stack: s, baseURL: h.URL, transport: loopback,
	}
	if s.site.fanout != nil {
		s.site.fanout.assign(u.ID, s.Gate)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tokens = append(s.tokens, u.Token)
	return u
}

// Via returns the same user with redactd as their homeserver URL.
func (u *User) Via(r *Redactd) *User {
	via := *u
	via.baseURL, via.transport = r.URL, r.transport
	return &via
}

// At returns the same user with any homeserver URL, such as a reverse proxy's.
func (u *User) At(baseURL string) *User {
	at := *u
	at.baseURL, at.transport = baseURL, loopback
	return &at
}

// AsBot returns the same user as another appservice plays them: with its token and user_id.
func (u *User) AsBot() *User {
	bot := *u
	bot.Token, bot.asBot = u.Server.BotToken, true
	return &bot
}

// WithHeader returns the same user with one more header on what Do and the helpers send.
func (u *User) WithHeader(name, value string) *User {
	with := *u
	with.header = u.headers()
	with.header.Set(name, value)
	return &with
}

func (u *User) headers() http.Header {
	if u.header == nil {
		return http.Header{}
	}
	return u.header.Clone()
}

// Mautrix returns a client that calls as u does. It does not retry.
func (u *User) Mautrix() *mautrix.Client {
	u.stack.t.Helper()
	client, err := mautrix.NewClient(u.baseURL, u.ID, u.Token)
	check(u.stack.t, err)
	client.Client = &http.Client{Transport: u.transport, Timeout: Patience}
	client.SetAppServiceUserID = u.asBot
	return client
}

// Do sends a request. The path is escaped already (see Path). A string, []byte or io.Reader body
// goes as it is, and any other but nil as JSON.
func (u *User) Do(method, path string, body any) Reply {
	return u.DoContext(context.Background(), method, path, body)
}

// DoContext is Do for a caller that may hang up.
func (u *User) DoContext(ctx context.Context, method, path string, body any) Reply {
	header := u.headers()
	if u.Token != "" {
		header.Set("Authorization", "Bearer "+u.Token)
	}
	if u.asBot {
		separator := "?"
		if strings.Contains(path, "?") {
			separator = "&"
		}
		path += separator + "user_id=" + url.QueryEscape(u.ID.String())
	}
	return request(ctx, u.transport, method, u.baseURL+path, header, body)
}

// Must is Do, and fails the test unless the reply is a 2xx.
func (u *User) Must(method, path string, body any) Reply {
	u.stack.t.Helper()
	reply := u.Do(method, path, body)
	if reply.Failure() != nil {
		u.stack.t.Fatalf("%s %s as %s: %s", method, path, u.ID, reply)
	}
	return reply
}

// SetName sets the display name in the user's profile, which later joins carry.
func (u *User) SetName(name string) {
	u.stack.t.Helper()
	u.Must(http.MethodPut, Path(clientAPI+"/profile/%s/displayname", u.ID), Object{"displayname": name})
}

// Ignore makes others the user's whole ignore list.
func (u *User) Ignore(others ...*User) {
	u.stack.t.Helper()
	ignored := Object{}
	for _, other := range others {
		ignored[other.ID.String()] = Object{}
	}
	u.Must(http.MethodPut, Path(clientAPI+"/user/%s/account_data/m.ignored_user_list", u.ID), Object{"ignored_users": ignored})
}

// LimitRate gives this one user a rate limit on a Synapse whose limits are lifted.
func (u *User) LimitRate(perSecond, burst int) {
	u.stack.t.Helper()
	path := Path("/_synapse/admin/v1/users/%s/override_ratelimit", u.ID)
	check(u.stack.t, u.Server.Admin(http.MethodPost, path, Object{"messages_per_second": perSecond, "burst_count": burst}).Failure())
}
