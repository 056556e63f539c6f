// Package source gives a room's events for a plan, newest first, and says what it could not see.
// It hides order, time, coverage and gaps, and what differs between homeservers.
package source

import (
	"context"
	"slices"
	"time"

	"github.com/rs/zerolog"
	"maunium.net/go/mautrix/id"

	"redactd/internal/homeserver"
	"redactd/redact/internal/authority"
	"redactd/redact/internal/plan"
	"redactd/redact/internal/report"
	"redactd/redact/internal/rules"
	"redactd/redact/internal/source/internal/timeline"
	"redactd/redact/internal/wait"
	"redactd/store"
)

// witnessBudget bounds the look at a room that comes before a sweep's end is fixed.
const witnessBudget = 2 * time.Second

// Index is what is read and written.
type Index interface {
	timeline.Index
	Candidates(ctx context.Context, selection store.Selection, after *store.Event, limit int) ([]store.Candidate, error)
	MarkRedacted(ctx context.Context, room id.RoomID, events []id.EventID) error
	Event(ctx context.Context, room id.RoomID, event id.EventID) (*store.Event, error)
	Redactions(ctx context.Context, room id.RoomID, target id.EventID) ([]store.Event, error)
	MembersOf(ctx context.Context, room id.RoomID, users []id.UserID) (map[id.UserID][]store.Event, error)
	RoomSenders(ctx context.Context, room id.RoomID) ([]id.UserID, error)
	SentOutside(ctx context.Context, room id.RoomID, senders []id.UserID, since, until int64) ([]id.UserID, error)
	Unindexed(ctx context.Context, room id.RoomID, address store.Address) ([]id.EventID, error)
	SweptBy(ctx context.Context, room id.RoomID, event id.EventID) (id.EventID, error)
	PushedFromStart(ctx context.Context, room id.RoomID) (bool, error)
}

// Records knows what sweeps have done.
type Records interface {
	Taken(ctx context.Context, sweep int64, room id.RoomID) ([]id.EventID, error)
	SentForOthers(ctx context.Context, redactions []id.EventID) ([]id.EventID, error)
	Leftovers(ctx context.Context, sweep int64, room id.RoomID, events []id.EventID) (files, encrypted, invites, quotes int, err error)
}

// Settings are those that bear on what is selected.
type Settings struct {
	StateTypes []string
	BanReasons rules.BanReasons
	// AllStays has a ban take earlier stays too.
	AllStays bool
	Secret   plan.Secret
}

// Source is the one writer of events to the index, and reads them for plans.
type Source struct {
	*timeline.Timeline
	Index     Index
	Records   Records
	Authority *authority.Checker
	Settings  Settings
}

// New returns one.
func New(index Index, records Records, checker *authority.Checker, settings Settings) *Source {
	return &Source{Timeline: timeline.New(index, checker.Server), Index: index, Records: records, Authority: checker, Settings: settings}
}

// Room is one run's sight of a room's events, through the best viewer that can be had. It is for one goroutine.
// After Reach and Select, calls of Next, Scan and Read take turns until nothing is left to read.
type Room struct {
	source *Source
	plan   *plan.Plan
	id     id.RoomID

	// Both are nil where no one can read the room.
	viewer  *homeserver.Session
	history *timeline.History
	// limits says what this viewer cannot see.
	limits []report.Code
	// ignores says whether the viewer ignores anyone, once that has been asked.
	ignores *bool

	// earlier is the room's report, as this run found it.
	earlier  store.Report
	period   rules.Period
	selector selector
	want     want
	// text is nil unless the plan searches for some.
	text *textSearch
	// chosen is nil until the plan's senders are fixed, and false for those who were spared then. Everyone and named are nil until they are asked for.
	chosen, everyone map[id.UserID]bool
	named            []id.UserID
	// grant is the first one, for what does not change. Before is nil until the rooms that this one replaces have been read.
	grant  *authority.Grant
	before *predecessors
	// profile is the requester's current member event, if that is to stay.
	profile id.EventID
}

// In reads nothing yet.
func (s *Source) In(room id.RoomID, p *plan.Plan) *Room { return &Room{source: s, plan: p, id: room} }

// Select prepares to place the plan's events.
func (r *Room) Select(ctx context.Context, grant *authority.Grant, earlier store.Report) error {
	r.earlier, r.period, r.grant = earlier, r.plan.Period(earlier.CeilingAt), grant
	if own := grant.Own(); own != nil && r.plan.Events.Until != 0 && slices.Contains(r.plan.Senders.Named, own.User) {
		// Whoever clears their own past has not asked to lose the name that they have now.
		member, err := own.Member(ctx, r.id, own.User)
		if r.profile = member.ID; err != nil {
			return err
		}
	}
	if sealed := r.plan.Events.SealedText; sealed != nil {
		phrase, err := r.source.Settings.Secret.Unseal(sealed)
		if err != nil {
			return err
		}
		r.text = &textSearch{phrase: rules.NewPhrase(phrase), room: r.id, reader: grant.Own(), verdicts: map[id.EventID]rules.Placement{}}
	}
	made, err := selectors[r.plan.Events.By](ctx, r, grant)
	if err == nil {
		r.selector = made
	}
	return err
}

// Outlook is how the reading of a room stands.
type Outlook struct {
	// More says that history is left to read, and Ready that some of that needs no other server.
	More, Ready bool
	Unseen      []report.Code
	// StayFrom is the position at which a ban's selection begins. EndWatch says that the ban is over.
	StayFrom int64
	EndWatch bool
}

// Next works out what to select and to read, from what the index has now.
func (r *Room) Next(ctx context.Context) (Outlook, error) {
	w := want{selection: r.plan.Events.Selection}
	w.selection.Room, w.selection.Among = r.id, &store.Among{Types: r.plan.Events.Types}
	err := r.selector.want(ctx, &w)
	_, w.More = r.next(w.needs)
	w.Ready, w.Unseen = slices.ContainsFunc(w.needs, r.advances), append(w.Unseen, r.unseen(ctx)...)
	r.want = w
	return w.Outlook, err
}

// Read adds a little history to the index.
func (r *Room) Read(ctx context.Context, grant *authority.Grant) error {
	if need, more := r.next(r.want.needs); more {
		return r.step(ctx, grant, need, r.want.afterInstall)
	}
	return nil
}

// StopReading leaves what follows to the index alone, for a preview that has run out of time. It fails before Select.
func (r *Room) StopReading() (ok bool) {
	if r.history != nil {
		r.history.Abandon()
	}
	if r.text != nil {
		r.text.reader = nil
	}
	return r.selector != nil
}

// Witness catches up with a room before a sweep's end is fixed, as the proof of which remote events were already there.
func (s *Source) Witness(ctx context.Context, grant *authority.Grant, room id.RoomID) {
	ctx, cancel := context.WithTimeout(ctx, witnessBudget)
	defer cancel()
	r := s.In(room, nil)
	defer r.Close()
	for err := r.Reach(ctx, grant); err != nil && homeserver.Refusal(err) == nil; err = r.Reach(ctx, grant) {
		if wait.Sleep(ctx, max(homeserver.RetryAfter(err), witnessBudget/10)) != nil {
			zerolog.Ctx(ctx).Debug().Err(err).Msg("A sweep is accepted without a catch-up")
			return
		}
	}
}

// Find looks up an event that a request names. Only someone who may redact others gets the admin API's sight.
func (s *Source) Find(ctx context.Context, grant *authority.Grant, room id.RoomID, event id.EventID) (*store.Event, error) {
	var finders []timeline.Finder
	if grant.Reader != nil {
		finders = append(finders, grant.Reader)
	}
	if admin := s.Authority.Admin(); admin != nil && grant.NotOthers == nil {
		finders = append(finders, admin)
	}
	return s.LookUp(ctx, room, event, finders)
}
