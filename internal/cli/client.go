// Package cli is the command line: a client of redactd's HTTP API that prints for people and for scripts.
package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"time"

	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"
)

// requestTimeout leaves room for a dry run that must first read long histories from the homeserver.
const requestTimeout = 5 * time.Minute

// Client calls redactd with one person's Matrix access token.
type Client struct {
	matrix *mautrix.Client
	// poll is the pause between two looks at something that is being followed.
	poll time.Duration
	// patience is how long to wait for a redactd that is restarting, or for it to accept a sweep.
	patience time.Duration
	// invocation goes into the commands that a report suggests.
	invocation invocation
}

// NewClient returns a client of the redactd at address. It takes the token from tokenFile, or else from
// REDACTD_TOKEN; never from an argument, which other users of the machine could read.
func NewClient(address, tokenFile string) (*Client, error) {
	base, err := url.Parse(strings.TrimRight(strings.TrimSpace(address), "/"))
	if err != nil || (base.Scheme != "http" && base.Scheme != "https") || base.Host == "" {
		return nil, fmt.Errorf("--url %q is not an address like https://matrix.example.org", address)
	}
	token, err := readToken(tokenFile)
	if err != nil {
		return nil, err
	}
	matrix, err := mautrix.NewClient(base.String(), "", token)
	if err != nil {
		return nil, fmt.Errorf("--url: %w", err)
	}
	matrix.Client = &http.Client{
		Timeout: requestTimeout,
		// Following a redirect would turn a POST or DELETE into a GET that seems to succeed.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return &Client{
		matrix: matrix, poll: 250 * time.Millisecond, patience: 2 * time.Minute,
		invocation: newInvocation(address, base, tokenFile),
	}, nil
}

func readToken(file string) (string, error) {
	token, source := os.Getenv("REDACTD_TOKEN"), "REDACTD_TOKEN"
	if file != "" {
		content, err := os.ReadFile(file)
		if err != nil {
			return "", fmt.Errorf("--token-file: %w", err)
		}
		token, source = string(content), file
	}
	token = strings.TrimSpace(strings.TrimPrefix(token, "\ufeff"))
	switch {
	case token == "" && file == "":
		return "", errors.New("no access token: put your Matrix access token in REDACTD_TOKEN, or in a file named by --token-file")
	case token == "":
		return "", fmt.Errorf("%s is empty: it should hold your Matrix access token", source)
	case strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return "", fmt.Errorf("%s should hold only the access token, as one word of ASCII or UTF-8 text", source)
	}
	return token, nil
}

// call makes one request to /_redactd/v1 and decodes the reply.
func (c *Client) call(ctx context.Context, method string, path []any, query url.Values, body, reply any) error {
	address := mautrix.BuildURL(c.matrix.HomeserverURL, append([]any{"_redactd", "v1"}, path...)...)
	address.RawQuery = query.Encode()
	content, err := c.matrix.MakeRequest(ctx, method, address.String(), body, nil)
	if err != nil {
		return c.explain(err)
	}
	if err := json.Unmarshal(content, reply); err != nil {
		return fmt.Errorf("the reply from %s is not redactd's: check --url", c.matrix.HomeserverURL.Redacted())
	}
	return nil
}

func (c *Client) get(ctx context.Context, path []any, query url.Values, reply any) error {
	return c.call(ctx, http.MethodGet, path, query, nil, reply)
}

// getPatiently is get for a follower, which outlasts a restart just as the sweep does.
func (c *Client) getPatiently(ctx context.Context, path []any, query url.Values, reply any) error {
	deadline := time.Now().Add(c.patience)
	for {
		err := c.get(ctx, path, query, reply)
		var failure *requestError
		if !errors.As(err, &failure) || !failure.temporary() || time.Now().After(deadline) {
			return err
		}
		if err := pause(ctx, 4*c.poll); err != nil {
			return err
		}
	}
}

// roomID resolves an alias, and returns a room ID as it is.
func (c *Client) roomID(ctx context.Context, room string) (string, error) {
	if !strings.HasPrefix(room, "#") {
		return room, nil
	}
	reply, err := c.matrix.ResolveAlias(ctx, id.RoomAlias(room))
	switch {
	case errors.Is(err, mautrix.MNotFound), err == nil && reply.RoomID == "":
		return "", fmt.Errorf("no room has the alias %s", printable(room))
	case err != nil:
		return "", fmt.Errorf("looking up %s: %w", printable(room), c.explain(err))
	}
	return reply.RoomID.String(), nil
}

// requestError is a failed request, in words that are safe to print.
type requestError struct {
	message string
	// lost means that the request may have been carried out all the same.
	lost    bool
	limited bool
}

func (e *requestError) temporary() bool { return e.lost || e.limited }

func (e *requestError) Error() string { return printable(e.message) }

func (c *Client) explain(err error) error {
	var failure mautrix.HTTPError
	if errors.Is(err, context.Canceled) {
		return errInterrupted
	}
	if !errors.As(err, &failure) {
		return &requestError{message: err.Error()}
	}
	base := c.matrix.HomeserverURL.Redacted()
	// With a status of success, it is the body that broke off.
	if failure.Response == nil || failure.Response.StatusCode < http.StatusMultipleChoices {
		var transport *url.Error
		if errors.As(err, &transport) {
			err = transport.Err
		}
		return &requestError{message: fmt.Sprintf("no answer from redactd at %s (set --url or REDACTD_URL): %v", base, err), lost: true}
	}
	status, refusal := failure.Response.StatusCode, failure.RespError
	var message string
	switch {
	case failure.Response.Header.Get("Location") != "":
		message = fmt.Sprintf("%s redirects to %s: give the final address as --url", base, failure.Response.Header.Get("Location"))
	case refusal == nil && status >= http.StatusInternalServerError:
		message = fmt.Sprintf("%s answered HTTP %d: is redactd running behind it?", base, status)
	case refusal == nil, refusal.ErrCode == mautrix.MUnrecognized.ErrCode:
		message = fmt.Sprintf("%s does not lead to redactd (HTTP %d): check --url, and that the proxy routes /_redactd/", base, status)
	case status == http.StatusUnauthorized:
		message = fmt.Sprintf("the access token was refused: %s (%s); a client's token can expire within minutes, see docs/mas.md for one that lasts", refusal.Err, refusal.ErrCode)
	default:
		code, ours := refusal.ExtraData["redactd.code"].(string)
		if !ours {
			code = refusal.ErrCode
		}
		message = fmt.Sprintf("%s (%s)", refusal.Err, code)
	}
	return &requestError{message: message, lost: status >= http.StatusInternalServerError, limited: status == http.StatusTooManyRequests}
}

var errInterrupted = errors.New("interrupted")

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return errInterrupted
	case <-time.After(d):
		return nil
	}
}
