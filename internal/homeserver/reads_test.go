package homeserver

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/lane"
	"redactd/internal/testing/testserver"
)

// stuck is a homeserver that answers no read of some rooms until it is freed.
type stuck struct {
	*fake
	t       *testing.T
	free    func()
	callers sync.WaitGroup

	lock       sync.Mutex
	held, most int
}

func newStuck(t *testing.T) *stuck {
	t.Helper()
	freed := make(chan struct{})
	s := &stuck{t: t, free: sync.OnceFunc(func() { close(freed) })}
	hold := func(n int) {
		s.lock.Lock()
		defer s.lock.Unlock()
		s.held += n
		s.most = max(s.most, s.held)
	}
	s.fake = newFake(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet && strings.Contains(r.URL.Path, "!stuck") {
			hold(1)
			<-freed
			hold(-1)
		}
		reply(200, `{"chunk":[],"joined_rooms":[],"event_id":"$made"}`)(w, r)
	})
	t.Cleanup(func() { s.finish() })
	return s
}

func (s *stuck) page(ctx context.Context, room id.RoomID, walk Walk) error {
	_, err := s.caller.Messages(ctx, room, walk)
	return err
}

// crowd starts n reads, spread over some stuck rooms, and waits until so many of them have reached the homeserver.
func (s *stuck) crowd(n, rooms, arriving int, walk Walk) {
	for i := range n {
		room := id.RoomID(fmt.Sprint("!stuck", i%rooms))
		s.callers.Go(func() { assert.NoError(s.t, s.page(context.Background(), room, walk)) })
	}
	testserver.Until(s.t, func() error {
		s.lock.Lock()
		defer s.lock.Unlock()
		if s.held < arriving {
			return fmt.Errorf("%d reads have arrived, not %d", s.held, arriving)
		}
		return nil
	})
}

// finish lets every read end, and returns the most that were held at once.
func (s *stuck) finish() int {
	s.free()
	s.callers.Wait()
	return s.most
}

var forwards, backwards = Walk{Forward: true, Limit: 100}, Walk{Limit: 100}

func TestReadsInFlightAreBoundedAndHoldUpNoRedaction(t *testing.T) {
	for name, c := range map[string]struct {
		patience time.Duration
		bound    int
	}{"while they are quick": {time.Hour, quickReads}, "once they are slow": {time.Millisecond, maxReads}} {
		t.Run(name, func(t *testing.T) {
			s := newStuck(t)
			s.reads.quick = lane.New(quickReads, c.patience)
			s.crowd(2*maxReads, maxReads, c.bound, forwards)

			ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
			defer cancel()
			require.ErrorIs(t, s.page(ctx, "!other:home.test", forwards), context.DeadlineExceeded)
			_, err := s.caller.Redact(t.Context(), Redaction{Room: room, Target: "$spam", Txn: "1"})
			require.NoError(t, err)
			assert.Equal(t, c.bound, s.finish())
		})
	}
}

func TestSlowReadsLetOthersPass(t *testing.T) {
	s := newStuck(t)
	s.crowd(quickReads, quickReads, quickReads, forwards)
	require.NoError(t, s.page(t.Context(), "!other:home.test", forwards))
}

func TestPagesThatWaitForASilentServerTakeOnlyTheirRoomsPlaces(t *testing.T) {
	s := newStuck(t)
	s.crowd(2*maxReads, 1, roomPages, backwards)
	require.NoError(t, s.page(t.Context(), "!other:home.test", backwards))
	assert.Equal(t, roomPages, s.finish())
}

func TestASilentServerInManyRoomsLeavesPlacesForOtherReads(t *testing.T) {
	s := newStuck(t)
	s.reads.quick = lane.New(quickReads, time.Millisecond)
	s.crowd(2*maxReads, maxReads, allPages, backwards)
	require.NoError(t, s.page(t.Context(), "!other:home.test", forwards))
	assert.Equal(t, allPages, s.finish())
}

func TestReadsOfNoRoomGoOnWhileEveryRoomHangs(t *testing.T) {
	s := newStuck(t)
	s.reads.quick = lane.New(quickReads, time.Millisecond)
	s.crowd(2*maxReads, maxReads, maxReads, forwards)
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
	defer cancel()
	_, err := s.caller.JoinedRooms(ctx, "@someone:home.test")
	require.NoError(t, err)
}

func TestReadThatGivesUpWaitingKeepsNoPlace(t *testing.T) {
	s := newStuck(t)
	s.reads.quick = lane.New(quickReads, time.Hour)
	s.crowd(quickReads, quickReads, quickReads, forwards)
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	for range 2 * maxReads {
		require.ErrorIs(t, s.page(gone, room, backwards), context.Canceled)
	}
	s.finish()
	require.NoError(t, s.page(t.Context(), room, backwards))
}
