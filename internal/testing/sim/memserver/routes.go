package memserver

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"

	"redactd/internal/testing/sim/record"
)

// request is an authenticated request.
type request struct {
	*http.Request
	user  string
	admin bool
	body  record.Object
	// call is set if the request came over a Link of redactd's.
	call *record.Call
}

// handler runs with the server locked.
type handler func(*request) (any, error)

func (s *Server) newRoutes() http.Handler {
	const client, room, admin = "/_matrix/client/v3", "/_matrix/client/v3/rooms/{room}", "/_synapse/admin"
	mux := http.NewServeMux()
	for pattern, handle := range map[string]handler{
		"GET " + client + "/account/whoami":                      s.whoami,
		"GET " + client + "/joined_rooms":                        s.joinedRooms,
		"GET " + client + "/user/{user}/account_data/{type}":     s.accountData,
		"PUT " + client + "/user/{user}/account_data/{type}":     s.setAccountData,
		"GET " + room + "/messages":                              s.messages,
		"GET " + room + "/event/{event}":                         s.oneEvent,
		"GET " + room + "/members":                               s.members,
		"GET " + room + "/joined_members":                        s.joinedMembers,
		"GET " + admin + "/v1/rooms/{room}/members":              s.joinedMembers,
		"GET " + room + "/state":                                 s.wholeState,
		"GET " + room + "/state/{type}":                          s.stateEvent,
		"GET " + room + "/state/{type}/{key...}":                 s.stateEvent,
		"PUT " + room + "/state/{type}/{key...}":                 s.setState,
		"PUT " + room + "/send/{type}/{txn}":                     s.once(s.sendEvent),
		"PUT " + room + "/redact/{event}/{txn}":                  s.once(s.redact),
		"POST " + room + "/join":                                 s.ownMembership("join"),
		"POST " + client + "/knock/{room}":                       s.ownMembership("knock"),
		"POST " + room + "/upgrade":                              s.upgradeRoom,
		"POST " + room + "/leave":                                s.ownMembership("leave"),
		"POST " + room + "/ban":                                  s.othersMembership("ban"),
		"POST " + room + "/invite":                               s.othersMembership("invite"),
		"POST " + room + "/kick":                                 s.othersMembership("leave"),
		"GET /_matrix/client/v1/rooms/{room}/relations/{event}":  s.relations,
		"POST /_matrix/client/v1/appservice/{id}/ping":           s.ping,
		"GET " + admin + "/v1/rooms/{room}/messages":             s.messages,
		"GET " + admin + "/v1/rooms/{room}/state":                s.wholeState,
		"GET " + admin + "/v1/fetch_event/{event}":               s.fetchEvent,
		"GET " + admin + "/v1/users/{user}/joined_rooms":         s.joinedRooms,
		"GET " + admin + "/v1/users/{user}/memberships":          s.memberships,
		"POST " + admin + "/v1/user/{user}/redact":               s.redactUser,
		"GET " + admin + "/v1/user/redact_status/{task}":         s.redactStatus,
		"GET " + admin + "/v1/media/{server}/{file}":             s.fileInfo,
		"POST " + admin + "/v1/media/quarantine/{server}/{file}": s.quarantine,
		"GET " + admin + "/v2/users/{user}":                      s.adminAccount,
	} {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) { s.serve(w, r, handle) })
	}
	for _, software := range []record.Software{record.Continuwuity, "conduwuit", record.Tuwunel} {
		mux.Handle("GET /_"+string(software)+"/server_version", s.serverVersion(software))
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		s.serve(w, r, func(q *request) (any, error) {
			s.unserved = append(s.unserved, r.Method+" "+r.URL.Path)
			return lacking(q)
		})
	})
	return mux
}

// lacking answers as a Synapse that is too old to have the route.
func lacking(*request) (any, error) {
	return nil, &matrixError{http.StatusNotFound, "M_UNRECOGNIZED", "Unrecognized request"}
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request, handle handler) {
	q := &request{Request: r, body: record.Object{}}
	q.call, _ = r.Context().Value(callKey{}).(*record.Call)
	if err := json.NewDecoder(r.Body).Decode(&q.body); err != nil && !errors.Is(err, io.EOF) {
		writeError(w, &matrixError{http.StatusBadRequest, "M_NOT_JSON", "Content not JSON"})
		return
	}
	s.mu.Lock()
	var reply any
	err := s.authenticate(q)
	if err == nil {
		reply, err = handle(q)
	}
	s.mu.Unlock()
	if err != nil {
		writeError(w, err)
		return
	}
	writeJSON(w, http.StatusOK, reply)
}

func bearer(r *http.Request) string {
	return cmp.Or(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "), r.URL.Query().Get("access_token"))
}

func (s *Server) authenticate(q *request) error {
	token := bearer(q.Request)
	if q.admin = strings.HasPrefix(q.URL.Path, "/_synapse/admin/"); q.admin {
		if s.software == record.Continuwuity {
			_, err := lacking(q)
			return err
		}
		if token != AdminToken {
			return forbidden("You are not a server admin")
		}
		return nil
	}
	if token == AppserviceToken {
		if q.user = cmp.Or(q.URL.Query().Get("user_id"), s.bot); s.accounts[q.user] == nil && !s.isConduit() || !InNamespace(q.user) {
			return forbidden("The appservice cannot act as %s", q.user)
		}
		return nil
	}
	if q.user = strings.TrimPrefix(token, tokenPrefix); q.user == token || s.accounts[q.user] == nil {
		return &matrixError{http.StatusUnauthorized, "M_UNKNOWN_TOKEN", "Invalid access token"}
	}
	return nil
}

func writeError(w http.ResponseWriter, err error) {
	refusal, ok := errors.AsType[*matrixError](err)
	if !ok {
		refusal = &matrixError{http.StatusInternalServerError, "M_UNKNOWN", err.Error()}
	}
	writeJSON(w, refusal.status, record.Object{"errcode": refusal.code, "error": refusal.message})
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // The caller may have gone.
}
