package testserver

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"

	"github.com/tidwall/gjson"
)

// loopback ignores proxy settings. It keeps no connections, so that a request never meets one
// to a server that a test has since restarted.
var loopback = &http.Transport{DisableKeepAlives: true, DisableCompression: true}

// KeepConnections has clients reuse their connections, as real ones do. It is for a program that
// measures and restarts no server, and must come before the first request.
func KeepConnections() { loopback.DisableKeepAlives, loopback.MaxIdleConnsPerHost = false, 32 }

// Reply is an HTTP response, read whole. If there was none, Status is 0 and Err says why.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte
	Err    error
}

// Get picks a value out of a JSON body by gjson path.
func (r Reply) Get(path string) gjson.Result { return gjson.GetBytes(r.Body, path) }

// Errcode is the Matrix error code, if any.
func (r Reply) Errcode() string { return r.Get("errcode").Str }

// Code is redactd's own code for a refusal, if any.
func (r Reply) Code() string { return r.Get(`redactd\.code`).Str }

func (r Reply) String() string {
	if r.Err != nil {
		return r.Err.Error()
	}
	return fmt.Sprintf("%d %s", r.Status, r.Body)
}

// Failure is nil for a 2xx reply, and otherwise describes it.
func (r Reply) Failure() error {
	if r.Status/100 == 2 && r.Err == nil {
		return nil
	}
	return fmt.Errorf("got %s", r)
}

// Path is fmt.Sprintf with every value escaped as one path segment.
func Path(format string, segments ...any) string {
	escaped := make([]any, len(segments))
	for i, segment := range segments {
		escaped[i] = url.PathEscape(fmt.Sprint(segment))
	}
	return fmt.Sprintf(format, escaped...)
}

// Object is a JSON object.
type Object = map[string]any

// request sends a string, []byte or io.Reader body as it is, and anything else but nil as JSON.
func request(ctx context.Context, via http.RoundTripper, method, address string, header http.Header, body any) Reply {
	var reader io.Reader
	switch body := body.(type) {
	case nil:
	case string:
		reader = bytes.NewReader([]byte(body))
	case []byte:
		reader = bytes.NewReader(body)
	case io.Reader:
		reader = body
	default:
		encoded, err := encodeJSON(body)
		if err != nil {
			return Reply{Err: err}
		}
		reader = bytes.NewReader(encoded)
	}
	ctx, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, method, address, reader)
	if err != nil {
		return Reply{Err: err}
	}
	if header != nil {
		req.Header = header.Clone()
	}
	if reader != nil && req.Header.Get("Content-Type") == "" {
		req.Header.Set("Content-Type", "application/json")
	}
	resp, err := via.RoundTrip(req)
	if err != nil {
		return Reply{Err: err}
	}
	defer func() { _ = resp.Body.Close() }()
	content, err := io.ReadAll(resp.Body)
	return Reply{Status: resp.StatusCode, Header: resp.Header, Body: content, Err: err}
}

// encodeJSON sorts keys and escapes no HTML, which is canonical enough for Matrix's signatures.
func encodeJSON(value any) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(value)
	return bytes.TrimSpace(out.Bytes()), err
}

func bearer(token string) http.Header {
	return http.Header{"Authorization": {"Bearer " + token}}
}

// JSON makes a reply for a Fault to give.
func JSON(status int, body string) Reply {
	return Reply{Status: status, Header: http.Header{"Content-Type": {"application/json"}}, Body: []byte(body)}
}

// write answers with r, or cuts the connection if r has no status.
func (r Reply) write(w http.ResponseWriter) {
	if r.Status == 0 {
		panic(http.ErrAbortHandler)
	}
	for name, values := range r.Header {
		if name != "Content-Length" && name != "Connection" {
			w.Header()[name] = values
		}
	}
	w.WriteHeader(r.Status)
	_, _ = w.Write(r.Body) // The caller may have left.
}

// quiet discards the complaints of net/http about connections that tests cut on purpose.
var quiet = log.New(io.Discard, "", 0)

// serve runs handler on loopback until t ends, and returns its URL.
func serve(t T, handler http.Handler) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	server := &http.Server{Handler: handler, ReadHeaderTimeout: Patience, ErrorLog: quiet}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return "http://" + listener.Addr().String()
}
