package testserver

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"

	"maunium.net/go/mautrix/id"
)

// MAS stands in for Matrix Authentication Service beside a real Synapse. It answers Synapse's
// questions about tokens, and has as much of the compatibility layer as a password login needs.
type MAS struct {
	URL string

	secret string
	home   *Homeserver
	down   atomic.Bool

	mu        sync.Mutex
	grants    map[string]masGrant // by token
	passwords map[string]string   // by localpart
}

// MASToken is a kind of token. The zero value is what `mas-cli manage issue-compatibility-token` makes.
type MASToken struct {
	// Admin adds the scope of Synapse's admin API.
	Admin bool
	// Seconds, if not zero, makes it a client's OAuth token, which Synapse accepts for so long after it first asks.
	Seconds int
}

type masGrant struct {
	MASToken
	localpart, device string
}

// StartMAS starts a stand-in for Options.MAS.
func StartMAS(t T) *MAS {
	t.Helper()
	m := &MAS{secret: rand.Text(), grants: map[string]masGrant{}, passwords: map[string]string{}}
	routes := http.NewServeMux()
	for pattern, handle := range map[string]func(*http.Request) Reply{
		"GET /.well-known/openid-configuration": m.describe,
		"POST /oauth2/introspect":               m.introspect,
		"GET /_matrix/client/{version}/login":   m.offerLogin,
		"POST /_matrix/client/{version}/login":  m.login,
		"POST /_matrix/client/{version}/logout": m.logout,
	} {
		routes.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			if m.down.Load() {
				panic(http.ErrAbortHandler)
			}
			handle(r).write(w)
		})
	}
	m.URL = serve(t, routes)
	return m
}

// Down cuts every connection until up is called. Synapse remembers each token that it has seen for two minutes.
func (m *MAS) Down() (up func()) {
	m.down.Store(true)
	return func() { m.down.Store(false) }
}

// Issue returns the same user with a new token, which Synapse has not seen yet.
func (m *MAS) Issue(u *User, kind MASToken) *User {
	u.stack.t.Helper()
	account := m.issue(u.ID.Localpart(), kind)
	check(u.stack.t, account.Failure())
	issued := u.stack.adopt(m.home, account)
	issued.Password = u.Password
	return issued
}

// attach returns the settings that make h leave its accounts to the stand-in.
func (m *MAS) attach(h *Homeserver) Object {
	m.home, h.mas = h, m
	return Object{"matrix_authentication_service": Object{"enabled": true, "endpoint": m.URL, "secret": m.secret}}
}

func (m *MAS) register(t T, localpart, password string, admin bool) Reply {
	t.Helper()
	check(t, m.tellSynapse("provision_user", Object{"localpart": localpart}).Failure())
	m.mu.Lock()
	m.passwords[localpart] = password
	m.mu.Unlock()
	account := m.issue(localpart, MASToken{Admin: admin})
	check(t, account.Failure())
	return account
}

func (m *MAS) issue(localpart string, kind MASToken) Reply {
	token, device := "mct_"+rand.Text(), rand.Text()
	if kind.Seconds != 0 {
		token = "mat_" + rand.Text()
	}
	if made := m.tellSynapse("upsert_device", Object{"localpart": localpart, "device_id": device}); made.Failure() != nil {
		return made
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.grants[token] = masGrant{kind, localpart, device}
	return masReply(Object{"user_id": id.NewUserID(localpart, m.home.Name), "access_token": token, "device_id": device})
}

func (m *MAS) tellSynapse(route string, body Object) Reply {
	return request(context.Background(), loopback, http.MethodPost, m.home.URL+"/_synapse/mas/"+route, bearer(m.secret), body)
}

func (m *MAS) describe(*http.Request) Reply {
	return masReply(Object{"issuer": m.URL + "/", "account_management_uri": m.URL + "/account/"})
}

func (m *MAS) introspect(r *http.Request) Reply {
	if r.Header.Get("Authorization") != "Bearer "+m.secret {
		return JSON(http.StatusUnauthorized, `{"error":"access_denied"}`)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	grant, known := m.grants[r.PostFormValue("token")]
	if !known {
		return masReply(Object{"active": false})
	}
	scope := "urn:matrix:client:api:*"
	if grant.Admin {
		scope += " urn:synapse:admin:*"
	}
	answer := Object{"active": true, "scope": scope, "username": grant.localpart, "device_id": grant.device}
	if grant.Seconds != 0 {
		answer["expires_in"] = grant.Seconds
	}
	return masReply(answer)
}

func (m *MAS) offerLogin(*http.Request) Reply {
	return masReply(Object{"flows": []Object{{"type": "m.login.password"}}})
}

func (m *MAS) login(r *http.Request) Reply {
	var asked struct {
		Identifier struct{ User string }
		Password   string
	}
	err := json.NewDecoder(r.Body).Decode(&asked)
	m.mu.Lock()
	password, known := m.passwords[asked.Identifier.User]
	m.mu.Unlock()
	if err != nil || !known || password != asked.Password {
		return JSON(http.StatusForbidden, `{"errcode":"M_FORBIDDEN","error":"Invalid username/password"}`)
	}
	return m.issue(asked.Identifier.User, MASToken{})
}

// logout deletes the device, which is what makes Synapse forget the token at once.
func (m *MAS) logout(r *http.Request) Reply {
	token := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
	m.mu.Lock()
	grant := m.grants[token]
	delete(m.grants, token)
	m.mu.Unlock()
	if deleted := m.tellSynapse("delete_device", Object{"localpart": grant.localpart, "device_id": grant.device}); deleted.Failure() != nil {
		return deleted
	}
	return masReply(Object{})
}

func masReply(body Object) Reply {
	encoded, err := encodeJSON(body)
	if err != nil {
		return Reply{Err: err}
	}
	return JSON(http.StatusOK, string(encoded))
}
