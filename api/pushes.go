package api

import (
	"net/http"

	"redactd/redact"
)

type pushesJSON struct {
	State      string `json:"state"`
	BehindMS   int64  `json:"behind_ms"`
	LastPushAt int64  `json:"last_push_at,omitempty"`
}

func (s *server) pushes(r *http.Request, caller *redact.Caller) (any, error) {
	p, err := s.Engine.Pushes(r.Context(), caller)
	return pushesJSON{State: p.State, BehindMS: p.Behind.Milliseconds(), LastPushAt: p.LastPushAt}, err
}
