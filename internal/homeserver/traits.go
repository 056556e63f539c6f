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

// Traits asks the homeserver, unless it has answered before.
func (c *Client) Traits(ctx context.Context) (Traits, error) {
	if known := c.traits.Load(); known != nil {
		return *known, nil
	}
	var found Traits
	// Only beside an answer to this does a failure say that a path is not there.
	if err := c.Reachable(ctx); err != nil {
		return found, err
	}
	anyone := &Session{client: c}
	for _, probe := range [][2]string{{"_tuwunel", "tuwunel"}, {"_continuwuity", "continuwuity"}, {"_conduwuit", "continuwuity"}} {
		reply, _ := anyone.do(ctx, call{name: "server_version", method: http.MethodGet, path: mautrix.BaseURLPath{probe[0], "server_version"}})
		if reply.Get("name").Exists() {
			found = Traits{Name: probe[1], HidesSoftFailed: true, NamesReplaced: true, NoAdminActions: true, endlessStart: true, partialRelations: true}
			break
		}
	}
	err := c.Reachable(ctx)
	if err == nil {
		c.traits.Store(&found)
	}
	return found, err
}

// Traits returns the homeserver's, as far as its client has asked.
func (s *Session) Traits() Traits {
	if known := s.client.traits.Load(); known != nil {
		return *known
	}
	return Traits{}
}
