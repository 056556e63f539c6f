package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

const (
	defaultSeeds = 2
	movesPerSeed = 30
)

// TestRandomHistoriesRedactExactlyWhatTheModelSays runs more seeds with REDACTD_TEST_SEEDS=n. A seed fixes
// the moves but not how they interleave with sweeps, which must not matter.
func TestRandomHistoriesRedactExactlyWhatTheModelSays(t *testing.T) {
	t.Parallel()
	seeds := uint64(defaultSeeds)
	if text := os.Getenv("REDACTD_TEST_SEEDS"); text != "" {
		var err error
		seeds, err = strconv.ParseUint(text, 10, 16)
		require.NoError(t, err, "REDACTD_TEST_SEEDS must be a number of seeds")
	}
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			h := newRandomHistory(t, seed)
			var played []string
			defer func() { t.Logf("%d redactions after: %s", len(h.model.redacted), strings.Join(played, ", ")) }()
			for range movesPerSeed {
				next := h.pick()
				played = append(played, next.name)
				next.play()
			}
			h.federate()
			h.open()
			h.requireOnlyRedacted(h.model.expected()...)
		})
	}
}

// randomHistory plays a remote spammer and a local moderator, and tells the model what it does.
type randomHistory struct {
	*scene
	random *rand.Rand
	model  stayModel
	count  int
	// resume is set while the spammer's server has not heard that they were removed.
	resume  func()
	stalled bool
	// lost holds the events that were never pushed.
	lost testserver.Timeline
}

func newRandomHistory(t *testing.T, seed uint64) *randomHistory {
	t.Helper()
	model := stayModel{allStays: seed%4 == 3, membership: "join", redacted: map[id.EventID]bool{}}
	scope := "stay"
	if model.allStays {
		scope = "all"
	}
	return &randomHistory{scene: newFederatedScene(t, settings{"bans.scope": scope}), random: rand.New(rand.NewPCG(seed, 4293)), model: model}
}

type move struct {
	name     string
	weight   int
	possible bool
	play     func()
}

func (h *randomHistory) pick() move {
	joined, banned := h.model.membership == "join", h.model.membership == "ban"
	var urn []move
	for _, m := range []move{
		{"message", 14, joined, h.message},
		{"late message", 12, h.resume != nil, h.message},
		{"join", 4, !joined && !banned, func() { h.own("join", "") }},
		{"named join", 4, !joined && !banned, func() { h.own("join", "displayname") }},
		{"rename", 3, joined, func() { h.own("join", "displayname") }},
		{"lost message", 2, joined && !h.stalled, func() { h.lose(h.message) }},
		{"lost join", 2, !joined && !banned && !h.stalled, func() { h.lose(func() { h.own("join", "displayname") }) }},
		{"leave", 2, joined, func() { h.own("leave", "") }},
		{"leave with a reason", 1, joined, func() { h.own("leave", "reason") }},
		{"flagged ban", 4, true, func() { h.remove("ban", true) }},
		{"ban", 1, true, func() { h.remove("ban", false) }},
		{"flagged kick", 3, joined, func() { h.remove("leave", true) }},
		{"kick", 1, joined, func() { h.remove("leave", false) }},
		{"unban", 8, banned, func() { h.remove("leave", false) }},
		{"redact the removal", 1, h.model.watching != "", h.withdraw},
		{"redeliver", 2, true, h.redeliver},
		{"stall", 1, !h.stalled, h.stall},
		{"restart", 1, true, h.redactd.Restart},
		{"crash", 1, true, h.crash},
		{"check", 1, true, h.check},
	} {
		for i := 0; m.possible && i < m.weight; i++ {
			urn = append(urn, m)
		}
	}
	return urn[h.random.IntN(len(urn))]
}

// text differs each time, as Synapse drops a member event that changes nothing.
func (h *randomHistory) text() string {
	h.count++
	return fmt.Sprint("text ", h.count)
}

func (h *randomHistory) message() { h.model.sent(h.flood(1)[0]) }

// own is a member event of the spammer's, with text under textKey if there is one.
func (h *randomHistory) own(membership, textKey string) {
	h.federate()
	var content object
	if textKey != "" {
		content = object{textKey: h.text()}
	}
	event := h.landed(h.setMembership(h.spammer, membership, content))[0]
	h.model.moved(membership)
	if textKey != "" {
		h.model.sent(event)
	}
}

func (h *randomHistory) remove(membership string, flag bool) {
	if h.model.membership == "join" {
		h.resume = h.Remote().Pause(h.t, h.room)
	}
	event := h.setMembership(h.moderator, membership, object{"reason": h.text(), unstableFlag: flag})
	if flag {
		h.model.removed(membership, event)
	} else {
		h.model.moved(membership)
	}
}

// federate lets the spammer's server learn their membership.
func (h *randomHistory) federate() {
	if h.resume != nil {
		h.resume()
		h.resume = nil
	}
	h.Remote().Await(h.t, h.moderator.MemberEvent(h.room, h.spammer.ID))
}

func (h *randomHistory) withdraw() {
	// Redacted any sooner, it would be pushed without its flag.
	testserver.Until(h.t, func() error {
		if testserver.Timeline(h.Gate.Events()).Find(h.model.watching).ID == "" {
			return errors.New("the removal has not been pushed")
		}
		return nil
	})
	h.moderator.Redact(h.room, h.model.watching, nil)
	h.model.withdrawn()
}

// redeliver pushes the room's history again up to some point, which during a stall is in part for the first time.
func (h *randomHistory) redeliver() {
	events := slices.DeleteFunc(h.Gate.Events(), func(e testserver.Event) bool { return h.lost.Find(e.ID).ID != "" })
	h.redactd.Replay(events[:max(0, len(events)-h.random.IntN(6))])
}

// lose keeps what happens during play from being pushed, as a crash of the homeserver can.
func (h *randomHistory) lose(play func()) {
	h.Gate.Drop()
	before := len(h.Gate.Events())
	play()
	h.Gate.Open()
	h.lost = append(h.lost, h.Gate.Events()[before:]...)
}

func (h *randomHistory) stall() {
	h.Gate.Stall()
	h.stalled = true
}

func (h *randomHistory) open() {
	h.Gate.Open()
	h.stalled = false
}

func (h *randomHistory) crash() {
	h.redactd.Kill()
	h.redactd.Start()
}

// check looks at the local server alone, as the other may be cut off.
func (h *randomHistory) check() {
	h.open()
	h.awaitSweeps()
	requireRedactions(h.t, h.timeline(), h.model.expected())
}
