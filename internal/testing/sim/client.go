package sim

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"

	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/record"
)

// call is a request to redactd by a local user.
type call struct {
	as, method, path string
	// address is the one that a proxy would report, if any.
	address string
	body    record.Object
	// reply is filled in from the body of a success.
	reply any
}

// do sends a call to a replica, and returns the status and the body. The status is 0 if the replica died first.
func (w *world) do(ctx context.Context, r *replica, c call) (status int, body []byte) {
	if r == nil {
		return 0, nil
	}
	status, body, err := w.exchange(ctx, r, c)
	if err != nil || r.link.Frozen() {
		return 0, nil
	}
	if c.reply != nil && status < http.StatusMultipleChoices {
		if err := json.Unmarshal(body, c.reply); err != nil {
			w.fleet.fail(fmt.Errorf("read the reply to %s %s: %w", c.method, c.path, err))
		}
	}
	return status, body
}

func (w *world) exchange(ctx context.Context, r *replica, c call) (int, []byte, error) {
	var data []byte
	if c.body != nil {
		var err error
		if data, err = json.Marshal(c.body); err != nil {
			return 0, nil, err
		}
	}
	request, err := http.NewRequestWithContext(ctx, c.method, r.http.URL+c.path, bytes.NewReader(data))
	if err != nil {
		return 0, nil, err
	}
	request.Header.Set("Authorization", "Bearer "+memserver.Token(c.as))
	if c.address != "" {
		request.Header.Set("X-Forwarded-For", c.address)
	}
	response, err := w.http.Do(request)
	if err != nil {
		return 0, nil, err
	}
	defer response.Body.Close()
	data, err = io.ReadAll(response.Body)
	return response.StatusCode, data, err
}

// roomPath is a path of the client API below a room, with each segment escaped.
func roomPath(version, room string, segments ...string) string {
	path := "/_matrix/client/" + version + "/rooms/" + url.PathEscape(room)
	for _, segment := range segments {
		path += "/" + url.PathEscape(segment)
	}
	return path
}

// listed is a page of sweeps or of the audit log.
type listed struct {
	Sweeps  []record.Report     `json:"sweeps"`
	Entries []record.AuditEntry `json:"entries"`
	Next    string              `json:"next"`
}

// list reads all pages of a list as the observer, and reports whether it got them.
func (w *world) list(ctx context.Context, path, filter string) (all listed, ok bool) {
	for from := ""; ; {
		var page listed
		c := call{as: w.observer, method: http.MethodGet, path: path + "?limit=500" + filter + from, reply: &page}
		if status, _ := w.do(ctx, w.fleet.next(), c); status != http.StatusOK {
			return all, false
		}
		all.Sweeps, all.Entries = append(all.Sweeps, page.Sweeps...), append(all.Entries, page.Entries...)
		if from = "&from=" + page.Next; page.Next == "" {
			return all, true
		}
	}
}
