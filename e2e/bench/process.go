package main

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"redactd/internal/testing/testserver"
)

const (
	longPolls = 1000
	hugeSweep = 100_000
)

// megabytes reads one of the kernel's figures for redactd's process: VmRSS now, or VmHWM at its peak.
func megabytes(t testserver.T, redactd *testserver.Redactd, field string) float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", redactd.PID()))
	must(t, err)
	_, rest, _ := strings.Cut(string(status), field+":")
	var kilobytes float64
	_, err = fmt.Sscan(rest, &kilobytes)
	must(t, err)
	return kilobytes * 1024 / 1e6
}

func measurePassThrough(t testserver.T, o options) {
	redactd, home := startAlone(t, o.settings)
	through := redactd.Client("token")
	direct := through.At(home.url)
	added := func() time.Duration {
		var times [2][]time.Duration
		for range 1000 * o.rounds {
			for i, client := range []*testserver.User{direct, through} {
				times[i] = append(times[i], timed(func() { client.Must(http.MethodGet, "/_matrix/client/v3/capabilities", nil) }))
			}
		}
		return median(times[1]) - median(times[0])
	}
	idle := added()
	verdict(idle < time.Millisecond, "under 1 ms", "the pass-through adds %s", ms(idle))

	var polling sync.WaitGroup
	var answered atomic.Int64
	for range longPolls {
		polling.Go(func() {
			if through.Do(http.MethodGet, "/_matrix/client/v3/sync", nil).Status == http.StatusOK {
				answered.Add(1)
			}
		})
	}
	poll(t, func() bool { return home.polls.Load() == longPolls })
	held, memory := added(), megabytes(t, redactd, "VmRSS")
	close(home.endPolls)
	polling.Wait()
	verdict(answered.Load() == longPolls, "all held", "%d of %d long polls held and answered, in %.0f MB; it adds %s meanwhile", answered.Load(), longPolls, memory, ms(held))
}

func measureMemory(t testserver.T, o options) {
	redactd, home := startAlone(t, o.settings, testserver.Settings{"limits.moderator_burst": fmt.Sprint(hugeSweep)})
	time.Sleep(5 * time.Second)
	resting := megabytes(t, redactd, "VmRSS")
	verdict(resting < 64, "under 64 MB", "at rest: %.0f MB", resting)

	const spammer = "@spammer:example.org"
	for n := 0; n < hugeSweep; n += 100 {
		push(redactd, transaction(t, n, func(n int) testserver.Object { return message(n, roomOf(0), spammer) }))
	}
	moderator := redactd.Client("token")
	var sweep testserver.Reply
	took := timed(func() {
		sweep = moderator.Must(http.MethodPost, "/_redactd/v1/sweeps", testserver.Object{"by": "sender", "room_id": roomOf(0), "user_id": spammer})
		poll(t, func() bool {
			sweep = moderator.Must(http.MethodGet, "/_redactd/v1/sweeps/"+sweep.Get("id").Str, nil)
			return sweep.Get("state").Str != "running"
		})
	})
	if sweep.Get("redacted").Int() != hugeSweep || home.redacted.Load() != hugeSweep {
		t.Fatalf("%d redactions arrived for %s", home.redacted.Load(), sweep)
	}
	peak := megabytes(t, redactd, "VmHWM")
	verdict(peak < 128, "under 128 MB", "peak in a sweep of %d events: %.0f MB, at %.0f events/s", hugeSweep, peak, hugeSweep/took.Seconds())
}
