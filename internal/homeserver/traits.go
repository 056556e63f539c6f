package homeserver

import (
	"context"
	"net/http"

	"maunium.net/go/mautrix"
)

// Traits are what is known of a homeserver before any event has shown it. The zero value is for Synapse, and for any that is not known.
type Traits struct {
	// Name is continuwuity or tuwunel.
	Name string
	// HidesSoftFailed says that neither pushes nor an admin API show those events, nor history a blocked server's.
	HidesSoftFailed bool
	// NamesReplaced says that a member event names the one before it, unless it is redacted or was backfilled.
	NamesReplaced bool
	// NoAdminActions says that whatever it serves of Synapse's admin API neither quarantines nor redacts by range.
	NoAdminActions bool

	// endlessStart says that the newest page's start is no position, and partialRelations that a backfilled event has no children listed.
	endlessStart, partialRelations bool
}

const probeAttempts = 5

var probes = []struct{ path, name string }{{"_tuwunel", "tuwunel"}, {"_continuwuity", "continuwuity"}, {"_conduwuit", "continuwuity"}}

// Traits asks the homeserver, unless it has answered before.
func (c *Client) Traits(ctx context.Context) (Traits, error) {
	if known := c.traits.Load(); known != nil {
		return *known, nil
	}
	// While the homeserver is down, no failure says anything of it.
	if err := c.Reachable(ctx); err != nil {
		return Traits{}, err
	}
	var found Traits
	for _, probe := range probes {
		if !c.saidSynapse.Load() && c.serves(ctx, probe.path) {
			found = Traits{Name: probe.name, HidesSoftFailed: true, NamesReplaced: true, NoAdminActions: true, endlessStart: true, partialRelations: true}
			break
		}
	}
	err := c.Reachable(ctx)
	if err == nil {
		c.traits.Store(&found)
	}
	return found, err
}

// serves asks again after a failure. A proxy may answer a path that it does not know with one, but then it does so every time.
func (c *Client) serves(ctx context.Context, path string) bool {
	for range probeAttempts {
		reply, err := (&Session{client: c}).do(ctx, call{name: "server_version", method: http.MethodGet, path: mautrix.BaseURLPath{path, "server_version"}})
		if err == nil || Unavailable(err) {
			return reply.Get("name").Exists()
		}
	}
	return false
}

// Traits returns the homeserver's, as far as its client has asked.
func (s *Session) Traits() Traits {
	if known := s.client.traits.Load(); known != nil {
		return *known
	}
	return Traits{}
}
