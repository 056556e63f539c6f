package store

import "maunium.net/go/mautrix/id"

// Terms narrow a sweep, or add to what it does. A zero field changes nothing.
type Terms struct {
	// Users and Except are left out of a list of sweeps, which has only their counts.
	Users       []id.UserID `json:"-"`
	Except      []id.UserID `json:"-"`
	UserCount   int         `json:"user_count,omitempty"`
	ExceptCount int         `json:"except_count,omitempty"`
	Globs       []string    `json:"globs,omitempty"`

	Newcomers bool     `json:"newcomers,omitempty"`
	Types     []string `json:"types,omitempty"`
	// SealedText is what an event's text has to hold. It is a piece of someone's message, so its key is not in the database.
	SealedText []byte `json:"sealed_text,omitempty"`
	WithEdits  bool   `json:"with_edits,omitempty"`

	Ban               bool `json:"ban,omitempty"`
	IncludeModerators bool `json:"include_moderators,omitempty"`

	// Rooms, Limit and AsRequester are for a call of Synapse's admin redaction: where to look, how many events to take in
	// each room, and that no one but the requester is to send the redactions.
	Rooms       []id.RoomID `json:"rooms,omitempty"`
	Limit       int         `json:"limit,omitempty"`
	AsRequester bool        `json:"as_requester,omitempty"`

	// OnlyUsers and OnlyRooms hold the sweep to what a dry run showed. They too are left out of a list of sweeps.
	OnlyUsers []id.UserID `json:"-"`
	OnlyRooms []id.RoomID `json:"-"`
	// Digest stands for the request, if it had an idempotency key.
	Digest []byte `json:"digest,omitempty"`

	// Ends says that the requester gave an Until in the past.
	Ends bool `json:"ends,omitempty"`
	// PreviewedAt is the time of the dry run that the requester confirmed.
	PreviewedAt int64 `json:"previewed_at,omitempty"`
	// ReadFrom is how far back history has to be read for an event's children.
	ReadFrom int64 `json:"read_from,omitempty"`
}
