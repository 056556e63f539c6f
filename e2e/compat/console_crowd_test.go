//go:build compat

package compat

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// crowd stands in for a room with more senders than a test could register. Every hundredth is a regular.
type crowd struct {
	senders []testserver.Object
	// release lets the samples be answered.
	release chan struct{}

	mu            sync.Mutex
	reading, most int
	reads         map[string]int
}

func crowdMember(i int) id.UserID {
	return id.UserID(fmt.Sprintf("@raider%04d:spam%d.example", i, i/500))
}

func openCrowd(t *testing.T, s *scene, size int) (*browser, *crowd, *sweepLog) {
	t.Helper()
	c := &crowd{release: make(chan struct{}), reads: map[string]int{}}
	began := time.Now().Add(-10 * time.Minute).UnixMilli()
	for i := range size {
		c.senders = append(c.senders, testserver.Object{
			"user_id": crowdMember(i), "matched": 3, "joined_at": began + int64(i)*100, "newcomer": i%100 != 50,
			"sample_event_ids": []string{fmt.Sprintf("$%d/a", i), fmt.Sprintf("$%d/b", i), fmt.Sprintf("$%d/c", i)},
		})
	}
	routes := http.NewServeMux()
	sent := logSweeps(t, routes, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var confirm testserver.Object
		_ = json.NewDecoder(r.Body).Decode(&confirm) // The browser abandons some previews.
		delete(confirm, "dry_run")
		assert.NoError(t, json.NewEncoder(w).Encode(testserver.Object{
			"id": "999999", "by": "time", "created_at": time.Now().UnixMilli(), "matched": 3 * size, "banned": size, "senders": c.senders,
			"rooms": []any{}, "confirm": confirm, "complete": false,
			"notes": []testserver.Object{{"kind": "unseen", "code": "rooms_unknown", "text": "pushes are <u>behind"}},
		}))
	}))
	routes.HandleFunc("GET /_matrix/client/v3/rooms/{room}/event/{event}", c.serveSample)
	b := openConsole(t, consoleBehind(t, s.StartRedactd(), routes), s.moderator)
	b.preview(s.room.String())
	return b, c, sent
}

// serveSample fails once for one event.
func (c *crowd) serveSample(w http.ResponseWriter, r *http.Request) {
	event := r.PathValue("event")
	c.mu.Lock()
	c.reads[event]++
	c.reading++
	c.most = max(c.most, c.reading)
	fail := event == "$1/b" && c.reads[event] == 1
	c.mu.Unlock()
	select {
	case <-c.release:
	case <-r.Context().Done():
	}
	c.mu.Lock()
	c.reading--
	c.mu.Unlock()
	if fail {
		w.WriteHeader(http.StatusBadGateway)
		return
	}
	fmt.Fprintf(w, `{"type":"m.room.message","content":{"body":"text of %s"}}`, event)
}

func TestConsoleRaidOf2000ReadsOnlyTheSamplesInSightAFewAtATime(t *testing.T) {
	s := newScene(t)
	b, c, sent := openCrowd(t, s, 2000)
	b.see("1,980 of 2,000 ticked", "Pushes are <u>behind.")
	b.senderRow(crowdMember(1))
	b.click("Ban and clean up")
	b.see("A redaction cannot be undone") // Though no sample has been answered.
	b.click("Go back")
	close(c.release)
	b.senderRow(crowdMember(1), "text of $1/a", "could not be loaded", "text of $1/c")

	b.toggle(crowdMember(2))
	b.press(kb.End + kb.PageUp + " ")
	b.senderRow(crowdMember(1994), "text of $1994/c")
	b.senderRow(crowdMember(1), "text of $1/b")
	b.click("spam1.example")
	b.see("1,483 of 2,000 ticked")
	laidOut := mustCall[int](b, `() => [...document.querySelectorAll(".sender")].filter((row) => row.checkVisibility({ contentVisibilityAuto: true })).length`)
	assert.Less(t, laidOut, 200)
	ticked := b.ticked()
	b.click("Ban and clean up")
	b.click("Ban and redact")
	b.see("See the sweeps that you can open")

	var want []string
	for i := range 2000 {
		if i%100 != 50 && i/500 != 1 && i != 2 && i != 1994 {
			want = append(want, crowdMember(i).String())
		}
	}
	assert.Equal(t, want, ticked)
	assert.Equal(t, "["+strings.Join(want, " ")+"]", fmt.Sprint(sent.only(t)["user_ids"]))
	c.mu.Lock()
	defer c.mu.Unlock()
	assert.LessOrEqual(t, c.most, 3)
	assert.Less(t, len(c.reads), 600, "of 6,000")
	assert.Equal(t, 1, c.reads["$1/a"])
}

func TestConsoleRaidSaysWhenMoreAreTickedThanOneSweepTakes(t *testing.T) {
	s := newScene(t)
	b, c, _ := openCrowd(t, s, 5052)
	close(c.release)
	b.see("5,001 of 5,052 ticked", "Tick at most 5,000 at a time")
	b.toggle(crowdMember(0))
	b.see("5,000 of 5,052 ticked", "Ban and clean up")
}
