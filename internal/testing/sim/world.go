package sim

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"redactd/internal/testing/sim/memserver"
	"redactd/internal/testing/sim/oracle"
	"redactd/internal/testing/sim/record"
)

const (
	sweepsPath = "/_redactd/v1/sweeps"
	// patience bounds the wait for a calm. Only a sweep that never ends uses it up.
	patience = 3 * time.Minute
	// leaseTime is how long a dead replica's work still counts as its own.
	leaseTime = 5 * time.Second
)

// Outcome is how a history went.
type Outcome struct {
	oracle.Result
	// Story tells the history, and what is known of each event and sweep that a finding names.
	Story string
}

// world is one history as it is played. Its steps are taken on one goroutine, and choose by the seed and by
// earlier steps alone, never by what redactd has done, but for whom its sweeps have banned: that is what lets a seed be replayed.
type world struct {
	dice
	server *memserver.Server
	fleet  *fleet
	story  *story
	http   *http.Client
	// observer is a second operator, who only reads and whom no fault hits.
	observer string
	replicas int
	cast     cast
	rooms    []*room
	// archive is a room with a long history, in which no step but one is taken. Synapse's seeds have none.
	archive *room
	// moments are times that a sweep's range can begin or end at.
	moments []int64
	serial  int
	// keys counts the idempotency keys that each requester has used.
	keys map[string]int
	// badness scales how often things go wrong. On a mild day, little can excuse a miss.
	badness int
	// broken says that one event's redactions get a 500 for ever.
	broken bool
	// waited says that the history has waited for a sweep to look again, which is slow.
	waited bool
	// open counts the requests that are still being answered.
	open sync.WaitGroup

	mu      sync.Mutex
	history record.History
}

// Play runs one seed's history and has it judged. An error means that it could not be played to its end.
func Play(ctx context.Context, cluster *Cluster, seed uint64) (outcome Outcome, err error) {
	w := newWorld(seed)
	defer w.server.Close()
	defer w.http.CloseIdleConnections()
	w.playPast()
	if w.fleet.database, err = cluster.newDatabase(ctx, w.history.Installed); err != nil {
		return outcome, err
	}
	err = w.playPresent(ctx)
	w.fleet.end()
	w.open.Wait()
	w.server.Record(&w.history)
	w.history.Troubles, w.history.Kills = append(w.history.Troubles, w.fleet.kills...), w.fleet.kills
	if unserved := w.server.Unserved(); len(unserved) > 0 {
		w.fleet.fail(fmt.Errorf("the homeserver in memory has no route for %q", unserved))
	}
	if err == nil {
		// A sweep can look again at any time, so the history is cut off at its last calm.
		end := w.history.Calms[len(w.history.Calms)-1].At
		w.history.Events = slices.DeleteFunc(w.history.Events, func(e record.Event) bool { return e.Sent.After(end) })
		outcome.Result = oracle.Check(&w.history)
	}
	outcome.Story = w.story.write(&w.history, outcome.Findings)
	return outcome, errors.Join(err, errors.Join(w.fleet.failures...), w.fleet.database.drop(ctx))
}

func newWorld(seed uint64) *world {
	const name, bot = "home.test", "@redactd:home.test"
	w := &world{
		dice: dice{rand.New(rand.NewPCG(seed, 0))}, server: memserver.New(name, bot),
		http: &http.Client{Transport: &http.Transport{}}, keys: map[string]int{},
	}
	w.story = &story{now: w.server.Now, start: time.Now()}
	w.observer = w.server.Register("observer")
	w.server.Exempt(w.observer)
	w.cast = newCast(w.server)
	w.history = record.History{
		Origins: map[string]record.Origin{}, Cancels: map[string]record.Cancel{}, Deluge: map[string]bool{},
		Settings: w.chooseSettings(name, bot),
	}
	w.replicas = 1 + one(w.chance(35))
	w.fleet = &fleet{server: w.server, settings: w.history.Settings, observer: w.observer, story: w.story}
	w.story.tell("%d replicas with %+v", w.replicas, w.history.Settings)
	if w.chance(15) {
		ignored := pick(w.dice, w.cast.spammers...)
		w.history.Ignored = map[string]string{w.cast.moderator: ignored}
		w.server.Ignore(w.cast.moderator, ignored)
		w.story.tell("%s ignores %s", w.cast.moderator, ignored)
	}
	return w
}

func (w *world) chooseSettings(name, bot string) record.Settings {
	settings := record.Settings{
		ServerName: name, Bot: bot, Operator: w.cast.operator, Outsider: w.cast.outsider,
		AdminToken: w.chance(50), AllStays: w.chance(15), OnlyOperatorsRedactOthers: w.chance(4),
	}
	if w.IntN(6) == 0 {
		settings.Software = pick(w.dice, record.Continuwuity, record.Tuwunel)
		w.server.BehaveAs(settings.Software)
	}
	if w.chance(20) {
		settings.SelfWindow, settings.OperatorWindow = 6*time.Hour, 12*time.Hour
	}
	if w.chance(35) {
		settings.BanWord = banWord
	}
	if w.chance(25) {
		settings.StateTypes = []string{"org.example.banner", "m.room.server_acl"}
	}
	return settings
}

// revive starts replicas in place of the dead.
func (w *world) revive(ctx context.Context) error {
	for len(w.fleet.alive()) < w.replicas {
		if err := w.fleet.start(ctx); err != nil {
			return err
		}
		w.story.tell("replica %d starts", len(w.fleet.all()))
	}
	return nil
}

// awaitCalm waits until redactd has done all that it knows to do, and notes what its reports say then.
func (w *world) awaitCalm(ctx context.Context) error {
	w.open.Wait()
	var running listed
	var unlisted string
	for pause, deadline := 20*time.Millisecond, time.Now().Add(patience); time.Now().Before(deadline); pause = min(pause*3/2, time.Second) {
		time.Sleep(pause)
		// A survivor is left to take over alone.
		if len(w.fleet.alive()) == 0 {
			if err := w.revive(ctx); err != nil {
				return err
			}
		}
		at := time.Now()
		idle, before := w.server.Idle()
		if !idle {
			continue
		}
		var ok bool
		if running, ok = w.list(ctx, sweepsPath, "&state=running"); !ok || len(running.Sweeps) > 0 {
			w.history.Running = append(w.history.Running, running.Sweeps...)
			unlisted = ""
			continue
		}
		all, ok := w.list(ctx, sweepsPath, "")
		if idle, after := w.server.Idle(); ok && idle && after == before {
			if i := slices.IndexFunc(all.Sweeps, func(report record.Report) bool { return report.State == "running" }); i >= 0 {
				if all.Sweeps[i].ID == unlisted {
					return fmt.Errorf("%q is running, but is not in the list of running sweeps", all.Sweeps[i].Reason)
				}
				// It may have begun to look again between the two lists.
				unlisted = all.Sweeps[i].ID
				continue
			}
			w.history.Calms = append(w.history.Calms, record.Calm{At: at, Reports: all.Sweeps})
			w.story.tell("all is calm")
			return nil
		}
	}
	return fmt.Errorf("no calm came in %s; still running: %+v", patience, running.Sweeps)
}

// finish lets everything mend, and reads the reports and the audit log for the last time.
func (w *world) finish(ctx context.Context) error {
	w.story.tell("everything mends")
	w.server.SetFlow(memserver.Prompt)
	for _, r := range w.rooms {
		w.mend(r)
	}
	if err := w.awaitCalm(ctx); err != nil {
		return err
	}
	w.server.Disarm()
	// A redaction whose reply was lost can be confirmed after its sweep has ended, by a task that runs each second.
	// That has to wait for a dead replica's leases to run out.
	time.Sleep(max(time.Until(w.fleet.lastKill().Add(leaseTime)), 0) + 2500*time.Millisecond)
	for range 3 {
		before, _ := w.list(ctx, "/_redactd/v1/audit", "")
		if err := w.awaitCalm(ctx); err != nil {
			return err
		}
		if audit, ok := w.list(ctx, "/_redactd/v1/audit", ""); ok && len(audit.Entries) == len(before.Entries) {
			w.history.Audit = audit.Entries
			return nil
		}
	}
	return errors.New("the audit log does not hold still")
}
