package main

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// arena is a Synapse on which ways are tried, with a bystander in a room of their own.
type arena struct {
	t     testserver.T
	stack *testserver.Stack
	// redactd is nil on the Synapse that has no appservice.
	redactd   *testserver.Redactd
	bystander *testserver.User
	elsewhere id.RoomID
	// merges is set where more is to be measured on this Synapse.
	merges bool
}

// newPlainArena is the baseline: a Synapse that has no appservice to push to.
func newPlainArena(t testserver.T) *arena {
	return newArena(t, testserver.Object{"app_service_config_files": []string{}})
}

// newBridgedArena is the floor for any appservice: a Synapse with one that is interested in no event.
func newBridgedArena(t testserver.T) *arena {
	bridge := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") }))
	t.Cleanup(bridge.Close)
	file, err := os.CreateTemp("", "bridge-*.yaml")
	must(t, err)
	t.Cleanup(func() { _ = os.Remove(file.Name()) })
	must(t, errors.Join(json.NewEncoder(file).Encode(testserver.Object{
		"id": "bridge", "url": bridge.URL, "as_token": rand.Text(), "hs_token": rand.Text(), "sender_localpart": "bridge",
		"namespaces": testserver.Object{"users": []testserver.Object{{"regex": "@bridge_.*", "exclusive": true}}},
	}), file.Close()))
	return newArena(t, testserver.Object{"app_service_config_files": []string{file.Name()}})
}

func newArenaWith(t testserver.T, settings testserver.Settings) *arena {
	a := newArena(t, nil)
	a.redactd = a.stack.StartRedactd(testserver.Settings{"server.admin_api": "true"}, settings)
	return a
}

func newArena(t testserver.T, settings testserver.Object) *arena {
	synapse := testserver.Object{
		// Synapse's defaults. They are lifted user by user, and never for redactd's moderator.
		"rc_message":            testserver.Object{"per_second": 0.2, "burst_count": 10},
		"rc_admin_redaction":    testserver.Object{"per_second": 0.2, "burst_count": 10},
		"experimental_features": testserver.Object{"msc3912_enabled": true},
	}
	maps.Copy(synapse, settings)
	a := &arena{t: t, stack: testserver.Dedicated(t, testserver.Options{Realistic: true, Bare: true, Synapse: synapse})}
	a.bystander = a.stack.User("bystander")
	a.bystander.LimitRate(0, 0)
	a.elsewhere = a.bystander.CreateRoom()
	return a
}

// outcome is one way's results at one size. Its lists grow with each round.
type outcome struct {
	way
	rates []float64
	sends []time.Duration
	// synapseBusy and redactdBusy are the processes' time on a core, as a part of the time taken.
	synapseBusy, redactdBusy []float64
	// The room's forward extremities: the most seen during redactd's sweeps, and what each round left.
	mostDuring    int
	extremities   []int
	left, fillers int
}

// try floods a room, clears it one way, and adds the round to its outcome.
func (a *arena) try(out *outcome, size int) {
	r := newRaid(a.t, a.stack, a.redactd, out.way, size, true)
	stopSending := repeat(500*time.Millisecond, func() { out.sends = append(out.sends, a.timeSend()) })
	stopLooking := repeat(time.Second, func() {
		// Only ours pay for this, as the admin API leaves a list so long that reading it would slow it down.
		if out.ours {
			out.mostDuring = max(out.mostDuring, int(a.extremities(r.room).Get("count").Int()))
		}
	})
	synapseBefore, redactdBefore := a.processorTimes()
	took := timed(func() { out.clear(r) })
	synapse, redactd := a.processorTimes()
	stopSending()
	stopLooking()

	out.rates = append(out.rates, float64(size)/took.Seconds())
	out.synapseBusy = append(out.synapseBusy, ratio(synapse-synapseBefore, took))
	out.redactdBusy = append(out.redactdBusy, ratio(redactd-redactdBefore, took))
	forks := a.extremities(r.room)
	must(a.t, forks.Failure())
	out.extremities = append(out.extremities, int(forks.Get("count").Int()))
	left, fillers := r.checkGone()
	out.left, out.fillers = out.left+left, out.fillers+fillers
	if out.name == synapsesOwn.name && a.merges {
		// Otherwise Synapse would send fillers there during the other ways' turns.
		a.merge(r)
	}
}

func (a *arena) merge(r *raid) {
	for range len(r.spam) {
		if a.extremities(r.room).Get("count").Int() <= 10 {
			return
		}
		r.owner.Flood(r.room, 5)
	}
}

func (a *arena) extremities(room id.RoomID) testserver.Reply {
	return a.stack.Home.Admin(http.MethodGet, testserver.Path("/_synapse/admin/v1/rooms/%s/forward_extremities", room), nil)
}

func (a *arena) timeSend() time.Duration {
	began := time.Now()
	reply := a.bystander.Do(http.MethodPut, testserver.Path("/_matrix/client/v3/rooms/%s/send/m.room.message/%s", a.elsewhere, rand.Text()),
		testserver.Object{"msgtype": "m.text", "body": "hello"})
	if reply.Failure() != nil {
		// A send that failed must not pass for a fast one.
		return time.Hour
	}
	return time.Since(began)
}

func (a *arena) processorTimes() (synapse, redactd time.Duration) {
	if a.redactd != nil {
		redactd = processorTime(a.t, a.redactd.PID())
	}
	return processorTime(a.t, a.stack.Home.PID()), redactd
}

// processorTime is a process's user and system time, which Linux gives in hundredths of a second.
func processorTime(t testserver.T, pid int) time.Duration {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	must(t, err)
	afterName := strings.Fields(string(stat[strings.LastIndex(string(stat), ")")+1:]))
	var user, system int64
	_, err = fmt.Sscan(afterName[11]+" "+afterName[12], &user, &system)
	must(t, err)
	return time.Duration(user+system) * 10 * time.Millisecond
}

// repeat calls step after each pause until stop, which waits for the last call.
func repeat(pause time.Duration, step func()) (stop func()) {
	stopped := make(chan struct{})
	go func() {
		for {
			select {
			case <-stopped:
				return
			case <-time.After(pause):
				step()
			}
		}
	}()
	return func() { stopped <- struct{}{} }
}
