package memserver

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"

	"redactd/internal/testing/sim/record"
)

// Upload stores a user's file and returns its address. The homeserver has a remote one only if someone has fetched it.
func (s *Server) Upload(user string, fetched bool) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	address := fmt.Sprintf("mxc://%s/file%d", record.ServerOf(user), len(s.files)+1)
	s.files[address] = record.File{Uploader: user, Stored: fetched || s.isLocal(user)}
	return address
}

func fileIn(q *request) string { return "mxc://" + q.PathValue("server") + "/" + q.PathValue("file") }

func (s *Server) fileInfo(q *request) (any, error) {
	file := s.files[fileIn(q)]
	if !file.Stored {
		return nil, notFound("Media")
	}
	info := record.Object{"media_id": q.PathValue("file"), "sha256": "hash of " + fileIn(q), "user_id": nil, "quarantined_by": nil}
	if s.isLocal(file.Uploader) {
		info["user_id"] = file.Uploader
	}
	if !file.Quarantined.IsZero() {
		info["quarantined_by"] = "@admin:" + s.name
	}
	return record.Object{"media_info": info}, nil
}

// quarantine succeeds at doing nothing to a file that the homeserver lacks.
func (s *Server) quarantine(q *request) (any, error) {
	if file := s.files[fileIn(q)]; file.Stored && file.Quarantined.IsZero() {
		file.Quarantined = s.now()
		s.files[fileIn(q)] = file
	}
	return record.Object{}, nil
}

// redactUser is Synapse's admin redaction of a local user's events in a range of dates. Its task is over by the reply.
// https://element-hq.github.io/synapse/latest/admin_api/user_admin_api.html#redact-events-of-a-user
func (s *Server) redactUser(q *request) (any, error) {
	first, isNumber := q.body["after_ts"].(float64)
	if q.body["after_ts"] != nil && !isNumber {
		return nil, &matrixError{http.StatusBadRequest, "M_BAD_JSON", "after_ts is not a valid integer"}
	}
	last, _ := q.body["before_ts"].(float64)
	limit, _ := q.body["limit"].(float64)
	rooms, _ := q.body["rooms"].([]any)
	if q.call != nil {
		q.call.ByAdmin = true
	}
	failures, left := record.Object{}, cmp.Or(limit, 1000)
	for _, e := range slices.Backward(s.events) {
		if e.Sender != q.PathValue("user") || !slices.Contains(rooms, any(e.Room)) || float64(e.Claimed) < first || last != 0 && float64(e.Claimed) > last ||
			!slices.Contains([]string{record.Member, "m.room.message", record.Encrypted}, e.Type) {
			continue
		}
		if left--; left < 0 || e.Type == record.Member && e.Text("membership") != "join" {
			continue
		}
		if err := s.redactAsOf(e, q); err != nil {
			failures[e.ID] = err.Error()
		}
	}
	s.tasks = append(s.tasks, failures)
	return record.Object{"redact_id": fmt.Sprint(len(s.tasks))}, nil
}

// redactAsOf hangs a redaction on its target, where the sender was still in the room.
func (s *Server) redactAsOf(target *event, q *request) error {
	r := s.rooms[target.Room]
	e := &event{Event: record.Event{
		Room: r.id, Sender: target.Sender, Type: record.Redaction, Content: record.Object{}, Redacts: target.ID,
		Sent: s.now(), Claimed: s.now().UnixMilli(), Call: q.call,
	}}
	if reason, given := q.body["reason"]; given {
		e.Content["reason"] = reason
	}
	if err := cmp.Or(r.authorise(target.after, e), s.authoriseRedaction(r, e)); err != nil {
		return err
	}
	e.auth = r.authEvents(target.after, e)
	s.link(r, e, []*event{target})
	s.relay(r, e)
	s.store(r, e)
	return nil
}

func (s *Server) redactStatus(q *request) (any, error) {
	for i, failures := range s.tasks {
		if fmt.Sprint(i+1) == q.PathValue("task") {
			return record.Object{"status": "complete", "failed_redactions": failures}, nil
		}
	}
	return nil, notFound("Task")
}
