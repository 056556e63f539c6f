package doctor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/tidwall/gjson"
)

const (
	// markHeader is on redactd's own replies. Without a token, nothing else tells them from the homeserver's.
	markHeader   = "X-Redactd"
	maxReplySize = 1 << 20
)

// reply is an HTTP reply of any kind. The checks read errors, headers and proxies' HTML pages as evidence,
// which is why they do not go through a Matrix client that would retry or reject them.
type reply struct {
	status int
	header http.Header
	body   gjson.Result
}

func probe(ctx context.Context, method, address, token, body string) (reply, error) {
	request, err := http.NewRequestWithContext(ctx, method, address, strings.NewReader(body))
	if err != nil {
		return reply{}, fmt.Errorf("bad address: %w", err)
	}
	request.Close = true
	request.Header.Set("Content-Type", "application/json")
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	client := http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	response, err := client.Do(request)
	if transport := (*url.Error)(nil); errors.As(err, &transport) {
		err = transport.Err
	}
	if err != nil {
		return reply{}, err
	}
	defer func() { _ = response.Body.Close() }()
	content, err := io.ReadAll(io.LimitReader(response.Body, maxReplySize))
	if err != nil {
		return reply{}, fmt.Errorf("reading the reply: %w", err)
	}
	r := reply{status: response.StatusCode, header: response.Header}
	if gjson.ValidBytes(content) {
		r.body = gjson.ParseBytes(content)
	}
	return r, nil
}

func (r reply) errcode() string { return r.body.Get("errcode").Str }

func (r reply) fromRedactd() bool { return r.header.Get(markHeader) != "" }

func (r reply) String() string {
	if location := r.header.Get("Location"); location != "" {
		return fmt.Sprintf("HTTP %d, a redirect to %s", r.status, location)
	}
	if r.errcode() == "" {
		return fmt.Sprintf("HTTP %d", r.status)
	}
	return fmt.Sprintf("HTTP %d %s: %.300s", r.status, r.errcode(), r.body.Get("error").Str)
}

// asAppservice calls the client API with the appservice token.
func (e *examination) asAppservice(ctx context.Context, method, path, body string) (reply, error) {
	return probe(ctx, method, e.config.Homeserver.URL+"/_matrix/client"+path, e.registration.AppToken, body)
}

func (e *examination) noAnswer(err error) Result {
	return failed("no answer from the homeserver at %s: %v", e.config.Homeserver.URL, err).
		fix("Start the homeserver, or set homeserver.url to its client listener.")
}
