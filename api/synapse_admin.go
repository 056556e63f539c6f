package api

import (
	"cmp"
	"errors"
	"net/http"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/redact"
)

const (
	// Synapse's own IDs are letters alone.
	redactIDPrefix    = "redactd-"
	defaultAdminLimit = 1000
)

// synapseAdmin serves the two routes of Synapse's admin redaction, and passes the rest through with the caller's own token.
// https://element-hq.github.io/synapse/latest/admin_api/user_admin_api.html#redact-events-of-a-user
func (s *server) synapseAdmin(w http.ResponseWriter, r *http.Request) {
	if !s.Config.Server.AdminAPI {
		writeError(w, r, mautrix.MUnrecognized.WithMessage("redactd passes /_synapse/admin through only if server.admin_api is true").WithStatus(http.StatusNotFound))
		return
	}
	path := decodedSegments(strings.TrimPrefix(r.URL.EscapedPath(), "/_synapse/admin/"))
	ofUser := len(path) == 4 && path[0] == "v1" && path[1] == "user"
	switch {
	case ofUser && r.Method == http.MethodPost && path[3] == "redact":
		s.orSynapse(w, r, func(caller *redact.Caller) (any, error) { return s.startAdminRedaction(r, caller, id.UserID(path[2])) })
	case ofUser && r.Method == http.MethodGet && path[2] == "redact_status" && strings.HasPrefix(path[3], redactIDPrefix):
		s.orSynapse(w, r, func(caller *redact.Caller) (any, error) { return s.adminRedactionStatus(r, caller, path[3]) })
	default:
		s.passThrough(w, r)
	}
}

// orSynapse leaves to Synapse whatever is to be refused, so that its errors are its own.
func (s *server) orSynapse(w http.ResponseWriter, r *http.Request, handle func(*redact.Caller) (any, error)) {
	creds, err := s.credentials(r)
	if err != nil || r.ContentLength > maxBody {
		s.passThrough(w, r)
		return
	}
	if err := bufferBody(w, r); err != nil {
		writeError(w, r, err)
		return
	}
	var reply any
	caller, err := s.Engine.Identify(r.Context(), creds)
	if _, refused := errors.AsType[*redact.Refusal](err); refused || errors.Is(err, redact.ErrGuest) {
		err = redact.ErrForSynapse
	}
	if err == nil {
		reply, err = handle(caller)
	}
	switch {
	case errors.Is(err, redact.ErrForSynapse):
		s.passThrough(w, r)
	case err != nil:
		writeError(w, r, err)
	default:
		writeReply(w, reply)
	}
}

func (s *server) startAdminRedaction(r *http.Request, caller *redact.Caller, user id.UserID) (any, error) {
	body := readBody(r)
	integer := func(key string) int64 {
		value, err := strconv.ParseInt(body.fields[key].Raw, 10, 54)
		if err != nil && body.fields[key].Type != gjson.Null {
			body.fail("%s must be a whole number", key)
		}
		return value
	}
	limit, since, until := integer("limit"), integer("after_ts"), integer("before_ts")
	request := redact.AdminRequest{
		User: user, Rooms: readList[id.RoomID](body, "rooms"), Limit: int(min(cmp.Or(limit, defaultAdminLimit), 1<<30)),
		Reason: body.reason(), UseAdmin: body.flag("use_admin"), Since: max(since, 0), Until: until,
	}
	if body.err != nil || request.Rooms == nil || limit < 0 || until < 0 {
		return nil, redact.ErrForSynapse
	}
	sweep, err := s.Engine.RedactAsAdmin(r.Context(), caller, request)
	if errors.Is(err, redact.ErrInProgress) {
		return nil, mautrix.MUnknown.WithMessage("Redact already in progress for user %s", facts.Storable(string(user))).WithStatus(http.StatusBadRequest)
	}
	return map[string]string{"redact_id": redactIDPrefix + strconv.FormatInt(sweep, 10)}, err
}

func (s *server) adminRedactionStatus(r *http.Request, caller *redact.Caller, redactID string) (any, error) {
	sweep, err := strconv.ParseInt(strings.TrimPrefix(redactID, redactIDPrefix), 10, 64)
	if err != nil {
		return nil, redact.ErrForSynapse
	}
	switch status, err := s.Engine.AdminStatus(r.Context(), caller, sweep); {
	case err != nil:
		return nil, err
	case status.Running:
		return map[string]any{"status": "active"}, nil
	case status.Error != "":
		return map[string]any{"status": "failed", "error": status.Error}, nil
	default:
		return map[string]any{"status": "complete", "failed_redactions": status.Failures}, nil
	}
}
