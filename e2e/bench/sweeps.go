package main

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"text/tabwriter"
	"time"

	"maunium.net/go/mautrix/id"

	"redactd/internal/testserver"
)

// limitedSample is Synapse's default burst of 10, and 4 events more at its default rate.
const limitedSample = 14

// outcome is one way's results at one size, a value for each round.
type outcome struct {
	way
	rates         []float64
	sends         []time.Duration
	extremities   []int
	left, fillers int
}

func compareWays(t testserver.T, o options) {
	stack := testserver.Dedicated(t, testserver.Options{Realistic: true, Bare: true, Synapse: testserver.Object{
		// Synapse's defaults. They are lifted user by user, and never for redactd's moderator.
		"rc_message":            testserver.Object{"per_second": 0.2, "burst_count": 10},
		"rc_admin_redaction":    testserver.Object{"per_second": 0.2, "burst_count": 10},
		"experimental_features": testserver.Object{"msc3912_enabled": true},
	}})
	redactd := stack.StartRedactd(o.settings)
	bystander := stack.User("bystander")
	bystander.LimitRate(0, 0)
	elsewhere := bystander.CreateRoom()
	warmUp := newRaid(t, stack, redactd, oneCall, 50, true)
	oneCall.clear(warmUp)

	for i, size := range o.sizes {
		var outcomes []*outcome
		for _, w := range ways {
			if (i == 0 || !w.firstSizeOnly) && slices.ContainsFunc(strings.Split(o.ways, ","), func(word string) bool { return strings.Contains(w.name, word) }) {
				outcomes = append(outcomes, &outcome{way: w})
			}
		}
		for range o.rounds {
			for _, out := range outcomes {
				r := newRaid(t, stack, redactd, out.way, size, true)
				stop := keepSending(bystander, elsewhere)
				took := timed(func() { out.clear(r) })
				out.sends = append(out.sends, stop()...)
				out.rates = append(out.rates, float64(size)/took.Seconds())
				forks := stack.Home.Admin(http.MethodGet, testserver.Path("/_synapse/admin/v1/rooms/%s/forward_extremities", r.room), nil)
				must(t, forks.Failure())
				out.extremities = append(out.extremities, int(forks.Get("count").Int()))
				left, fillers := r.checkGone()
				out.left, out.fillers = out.left+left, out.fillers+fillers
			}
		}
		if i == 0 && o.ways == "" {
			outcomes = append(outcomes, underDefaultLimits(t, stack, o.rounds))
		}
		printOutcomes(size, outcomes)
		if i == 0 && o.chart != "" {
			must(t, os.WriteFile(o.chart, drawChart(size, outcomes), 0o644))
		}
	}
}

// underDefaultLimits runs its rounds side by side, as each spends nearly all of its time waiting.
func underDefaultLimits(t testserver.T, stack *testserver.Stack, rounds int) *outcome {
	out := &outcome{way: way{name: fmt.Sprintf("(d) client loop, default limits, %d events", limitedSample)}, rates: make([]float64, rounds)}
	raids := make([]*raid, rounds)
	for i := range raids {
		raids[i] = newRaid(t, stack, nil, out.way, limitedSample, true)
	}
	var running sync.WaitGroup
	for i, r := range raids {
		running.Go(func() { out.rates[i] = limitedSample / timed(func() { loopAsClient(r) }).Seconds() })
	}
	running.Wait()
	for _, r := range raids {
		left, _ := r.checkGone()
		out.left += left
	}
	return out
}

// keepSending has a bystander send twice a second until stop, which returns how long each send took.
func keepSending(bystander *testserver.User, room id.RoomID) (stop func() []time.Duration) {
	stopped, result := make(chan struct{}), make(chan []time.Duration)
	go func() {
		var sends []time.Duration
		for {
			select {
			case <-stopped:
				result <- sends
				return
			case <-time.After(500 * time.Millisecond):
			}
			var reply testserver.Reply
			took := timed(func() {
				reply = bystander.Do(http.MethodPut, testserver.Path("/_matrix/client/v3/rooms/%s/send/m.room.message/%s", room, rand.Text()),
					testserver.Object{"msgtype": "m.text", "body": "hello"})
			})
			if reply.Failure() != nil {
				// A send that failed must not pass for a fast one.
				took = time.Hour
			}
			sends = append(sends, took)
		}
	}()
	return func() []time.Duration {
		close(stopped)
		return <-result
	}
}

func printOutcomes(size int, outcomes []*outcome) {
	var best float64
	var calmSend time.Duration
	for _, out := range outcomes {
		if out.rival || !slices.ContainsFunc(outcomes, func(other *outcome) bool { return other.rival }) {
			best = max(best, median(out.rates))
		}
		if out.name == clientLoop.name {
			calmSend = median(out.sends)
		}
	}
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "\n%d events\tevents/s\trange\tratio\tleft\tbystander's send\textremities, at most\tfillers\n", size)
	for _, out := range outcomes {
		fmt.Fprintf(table, "%s\t%.1f\t%.1f-%.1f\t%.2f\t%d", out.name, median(out.rates), slices.Min(out.rates), slices.Max(out.rates), median(out.rates)/best, out.left)
		if len(out.extremities) > 0 {
			fmt.Fprintf(table, "\t%s\t%d\t%d", ms(median(out.sends)), slices.Max(out.extremities), out.fillers)
		}
		fmt.Fprintln(table, "\t")
	}
	_ = table.Flush()
	for _, out := range outcomes {
		if !out.ours || calmSend == 0 {
			continue
		}
		speed, slowdown := median(out.rates)/best, ratio(median(out.sends), calmSend)
		verdict(speed >= out.target, fmt.Sprintf("at least %gx", out.target), "%s: %.2fx the faster of (a) and (b)", out.name, speed)
		verdict(slowdown <= 5, "within 5x", "  bystander's send %.1fx its time beside (a)", slowdown)
		verdict(slices.Max(out.extremities) <= 3 && out.fillers == 0, "at most 3, none", "  %d extremities, %d fillers", slices.Max(out.extremities), out.fillers)
	}
}

// compareOnDendrite starts redactd with nothing learnt, so the first round pays for finding out that overlap does not help.
func compareOnDendrite(t testserver.T, o options) {
	stack := testserver.Dedicated(t, testserver.Options{Dendrite: true, Realistic: true, Bare: true})
	redactd := stack.StartRedactd(o.settings)
	size := o.sizes[0]
	var rates [2][]float64
	for range o.rounds {
		for i, w := range []way{clientLoop, oneCall} {
			r := newRaid(t, stack, redactd, w, size, false)
			rates[i] = append(rates[i], float64(size)/timed(func() { w.clear(r) }).Seconds())
			r.checkGone()
		}
	}
	serial, ours := median(rates[0]), median(rates[1])
	fmt.Printf("%d events, by round: client loop %.1f events/s, redactd %.1f\n", size, rates[0], rates[1])
	verdict(ours >= 0.95*serial, "at least 0.95x", "client loop %.1f events/s, redactd %.1f: %.2fx", serial, ours, ours/serial)
}
