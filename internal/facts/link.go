package facts

import (
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"
)

// Link is an event's place in its room's graph.
type Link struct {
	Depth int64
	// Prev names the events that this one directly follows.
	Prev []id.EventID
}

// ParseLink reads an event in the federation format, and reports whether it is in that.
// https://spec.matrix.org/v1.16/server-server-api/#pdus
func ParseLink(raw gjson.Result) (Link, bool) {
	var depth, prev gjson.Result
	pick(raw, slot{"depth", &depth}, slot{"prev_events", &prev})
	if depth.Type != gjson.Number || !prev.IsArray() {
		return Link{}, false
	}
	link := Link{Depth: int64(min(max(depth.Num, 1), 1<<62))}
	for _, item := range prev.Array() {
		if item.IsArray() {
			// Room versions 1 and 2 pair each ID with its hashes.
			item = item.Get("0")
		}
		if eventID := identifier(item); eventID != "" {
			link.Prev = append(link.Prev, id.EventID(eventID))
		}
	}
	return link, true
}
