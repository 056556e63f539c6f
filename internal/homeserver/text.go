package homeserver

import (
	"context"
	"net/http"

	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

// Text returns what one event says. It is not Readable if the session cannot see the event.
func (s *Session) Text(ctx context.Context, room id.RoomID, event id.EventID) (facts.Text, error) {
	raw, err := s.rawEvent(ctx, room, event)
	if !raw.Exists() {
		return facts.Text{}, err
	}
	return facts.ReadText(raw), err
}

// Texts passes what each event of a backward page says to found, and returns the next page's token, or "" at the end.
func (s *Session) Texts(ctx context.Context, room id.RoomID, from string, limit int, found func(id.EventID, facts.Text)) (next string, err error) {
	page, err := shrinking(limit, func(limit int) (Page, error) {
		reply, err := s.do(ctx, call{
			name: "messages", method: http.MethodGet, query: pageQuery(from, limit), pageOf: room,
			path: mautrix.ClientURLPath{"v3", "rooms", room, "messages"},
		})
		fields := facts.Fields(reply)
		for _, raw := range fields["chunk"].Array() {
			if event, ok := facts.Parse(raw, room); ok && event.RoomID == room {
				found(event.ID, facts.ReadText(raw))
			}
		}
		return Page{Next: facts.Storable(fields["end"].Str)}, err
	})
	return page.Next, err
}
