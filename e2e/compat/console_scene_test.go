//go:build compat

package compat

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// sweepLog keeps the requests that start a sweep, as the browser sent them.
type sweepLog struct {
	mu      sync.Mutex
	started []testserver.Object
}

// logSweeps notes each request and hands it to next.
func logSweeps(t *testing.T, routes *http.ServeMux, next http.Handler) *sweepLog {
	log := &sweepLog{}
	routes.HandleFunc("POST /_redactd/v1/sweeps", func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		var request testserver.Object
		if err == nil && assert.NoError(t, json.Unmarshal(body, &request)) && request["dry_run"] == nil {
			log.mu.Lock()
			log.started = append(log.started, request)
			log.mu.Unlock()
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		next.ServeHTTP(w, r)
	})
	return log
}

// all returns the requests, oldest first.
func (l *sweepLog) all() []testserver.Object {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.started)
}

// only returns the one request that there must have been.
func (l *sweepLog) only(t *testing.T) testserver.Object {
	t.Helper()
	started := l.all()
	require.Len(t, started, 1)
	return started[0]
}

func openLoggedConsole(t *testing.T, r *testserver.Redactd, user *testserver.User) (*browser, *sweepLog) {
	t.Helper()
	routes := http.NewServeMux()
	log := logSweeps(t, routes, proxyTo(t, r))
	return openConsole(t, consoleBehind(t, r, routes), user), log
}

// ticked lists the senders whose boxes are ticked, from the top.
func (b *browser) ticked() []string {
	b.t.Helper()
	return mustCall[[]string](b, `() => [...document.querySelectorAll(".sender :checked")].map((box) => box.value)`)
}

// senderRow scrolls to a sender's row and waits until it shows all the phrases.
func (b *browser) senderRow(user id.UserID, phrases ...string) {
	b.t.Helper()
	await[chromedp.Void](b, `(user, phrases) => {
		const row = [...document.querySelectorAll(".sender input")].find((box) => box.value === user).parentElement;
		row.scrollIntoView({ block: "center" });
		for (const phrase of [user, ...phrases]) if (!row.innerText.replace(/\s+/g, " ").includes(phrase)) throw new Error("the row does not say " + phrase);
	}`, user, append([]string{}, phrases...))
}

func (b *browser) toggle(user id.UserID) {
	b.t.Helper()
	b.senderRow(user)
	b.click(user.String())
}

func userIDs(users ...*testserver.User) (ids []string) {
	for _, user := range users {
		ids = append(ids, user.ID.String())
	}
	return ids
}

// joinAt backdates a local user's join, as only an appservice can.
func (s *scene) joinAt(room id.RoomID, user *testserver.User, name string, at time.Time) {
	path := testserver.Path("/_matrix/client/v3/rooms/%s/state/m.room.member/%s", room, user.ID)
	user.AsBot().Must(http.MethodPut, fmt.Sprintf("%s?ts=%d", path, at.UnixMilli()), testserver.Object{"membership": "join", "displayname": name})
}

// oldRoom replaces the scene's room with one in which the bystander has been a regular for days.
func (s *scene) oldRoom() {
	s.room = s.moderator.CreateRoomWith(testserver.Object{"name": "Lobby"})
	s.joinAt(s.room, s.bystander, "Ada", time.Now().Add(-72*time.Hour))
}

// raiders join now, and each sends the texts.
func (s *scene) raiders(n int, account func(role string) *testserver.User, texts ...string) (users []*testserver.User, spam []id.EventID) {
	for range n {
		user := account("raider")
		user.Join(s.room)
		for _, text := range texts {
			spam = append(spam, user.Send(s.room, text))
		}
		users = append(users, user)
	}
	return users, spam
}

func (s *scene) membershipOf(user *testserver.User) string {
	return membership(s.moderator, s.room, user.ID).Get("membership").Str
}

// drag moves the mouse or a finger across an element, between two fractions of its width.
func (b *browser) drag(selector string, from, to float64, touch bool) {
	b.t.Helper()
	box := mustCall[[3]float64](b, `async (selector) => {
		const element = document.querySelector(selector);
		element.scrollIntoView({ block: "center" });
		await new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)));
		const { x, y, width, height } = element.getBoundingClientRect();
		return [x, width, y + height / 2];
	}`, selector)
	for _, step := range []struct {
		at    float64
		mouse input.DispatchMouseEventType
		touch input.DispatchTouchEventType
	}{
		{from, input.DispatchMouseEventTypeMousePressed, input.DispatchTouchEventTypeTouchStart},
		{to, input.DispatchMouseEventTypeMouseMoved, input.DispatchTouchEventTypeTouchMove},
		{to, input.DispatchMouseEventTypeMouseReleased, input.DispatchTouchEventTypeTouchEnd},
	} {
		x, y := box[0]+step.at*box[1], box[2]
		var err error
		if touch {
			_, err = chromedp.Call(b.ctx, input.DispatchTouchEvent, input.DispatchTouchEventParams{Type: step.touch, TouchPoints: []*input.TouchPoint{{X: x, Y: y}}})
		} else {
			_, err = chromedp.Call(b.ctx, input.DispatchMouseEvent, input.DispatchMouseEventParams{Type: step.mouse, X: x, Y: y, Button: input.MouseButtonLeft, ClickCount: 1})
		}
		require.NoError(b.t, err)
	}
}
