package memserver

import (
	"slices"
	"time"

	"redactd/internal/testing/sim/record"
)

const (
	// inboxLimit is the length at which Synapse cuts a room's inbound queue down to its newest event.
	inboxLimit = 100
	// takesEach is how long a remote server takes over one event. A client loop on Synapse goes at most this fast.
	takesEach = 40 * time.Millisecond
	// peoplesPlaces is how many of the script's own events can pile up. It sends them in no time, which no homeserver can.
	peoplesPlaces = 30
)

// inbox is a remote server's queue of what the homeserver has sent it in one room.
type inbox struct {
	queue []*event
	// since is when it began on the first.
	since time.Time
}

// relay gives a local event to the room's other servers.
func (s *Server) relay(r *room, e *event) {
	for _, server := range r.otherServers(s.name) {
		r.remote(server).inbox.add(e, server, s.now())
	}
}

func (r *room) otherServers(ours string) (servers []string) {
	for key := range r.state {
		if server := record.ServerOf(key.key); key.eventType == record.Member && r.state.membership(key.key) == "join" && server != ours {
			servers = append(servers, server)
		}
	}
	slices.Sort(servers)
	return slices.Compact(servers)
}

func (in *inbox) add(e *event, server string, now time.Time) {
	for len(in.queue) > 0 && now.Sub(in.since) >= takesEach {
		in.queue, in.since = in.queue[1:], in.since.Add(takesEach)
	}
	if len(in.queue) == 0 {
		in.since = now
	}
	scripted := slices.DeleteFunc(slices.Clone(in.queue), func(queued *event) bool { return queued.Call != nil })
	if e.Call == nil && len(scripted) >= peoplesPlaces {
		return
	}
	if in.queue = append(in.queue, e); len(in.queue) < inboxLimit {
		return
	}
	kept := len(in.queue) - 1 - fetchedWithNewest
	for _, dropped := range in.queue[:kept] {
		dropped.DroppedBy = append(dropped.DroppedBy, server)
	}
	in.queue = in.queue[kept:]
}

// Dropped reports whether a remote server has dropped an event from its queue.
func (s *Server) Dropped(eventID string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.byID[eventID].DroppedBy) > 0
}
