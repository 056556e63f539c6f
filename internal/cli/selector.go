package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

const (
	scopeGlobal = "global"

	byEvent           = "event"
	bySender          = "sender"
	byAddress         = "address"
	bySenderOrAddress = "sender_or_address"
	byTime            = "time"
	byRelation        = "relation"
	byStay            = "stay"

	relReaction = "m.annotation"
	relThread   = "m.thread"
)

// selector says which events a sweep takes. Requests and replies share it.
type selector struct {
	By                string   `json:"by"`
	Scope             string   `json:"scope,omitempty"`
	RoomID            string   `json:"room_id,omitempty"`
	EventID           string   `json:"event_id,omitempty"`
	UserID            string   `json:"user_id,omitempty"`
	UserGlobs         []string `json:"user_globs,omitempty"`
	Since             int64    `json:"since,omitempty"`
	Until             int64    `json:"until,omitempty"`
	Newcomers         bool     `json:"newcomers,omitempty"`
	Types             []string `json:"types,omitempty"`
	RelTypes          []string `json:"rel_types,omitempty"`
	WithEdits         bool     `json:"with_edits,omitempty"`
	Ban               bool     `json:"ban,omitempty"`
	IncludeModerators bool     `json:"include_moderators,omitempty"`

	// Only a request has these.
	UserIDs       []string `json:"user_ids,omitempty"`
	ExceptUserIDs []string `json:"except_user_ids,omitempty"`
	Contains      string   `json:"contains,omitempty"`

	// A reply has these in their place.
	UserIDCount       int  `json:"user_id_count,omitempty"`
	ExceptUserIDCount int  `json:"except_user_id_count,omitempty"`
	ByText            bool `json:"by_text,omitempty"`
}

// String describes a reply's selector in words, for a person who is about to agree to it.
func (s selector) String() string {
	words := s.subject()
	if s.Scope == scopeGlobal {
		words += " everywhere"
	} else {
		words += " in " + s.RoomID
	}
	if s.Since != 0 {
		words += " since " + formatTime(s.Since)
	}
	if s.Until != 0 {
		words += " until " + formatTime(s.Until)
	}
	if len(s.Types) > 0 {
		words += ", of type " + strings.Join(s.Types, " or ")
	}
	if s.Contains != "" {
		words += fmt.Sprintf(", containing %q", s.Contains)
	} else if s.ByText {
		words += ", containing a given text"
	}
	if s.WithEdits {
		words += ", with any edits"
	}
	if s.ExceptUserIDCount > 0 {
		words += ", except those of " + count(s.ExceptUserIDCount, "user")
	}
	if s.IncludeModerators {
		words += ", also where they moderate"
	}
	return words
}

func (s selector) subject() string {
	switch who := s.who(); s.By {
	case byEvent:
		return "event " + s.EventID
	case bySender:
		return "events by " + who
	case byAddress:
		return "events from the address of " + who
	case bySenderOrAddress:
		return "events by, or from the address of, " + who
	case byTime:
		if s.Newcomers {
			return "newcomers' events"
		}
		return "everyone's events"
	case byRelation:
		return s.children() + " " + s.EventID
	case byStay:
		return "the stay of " + who
	}
	return s.By
}

func (s selector) who() string {
	var who []string
	if s.UserIDCount > 0 {
		who = append(who, count(s.UserIDCount, "named user"))
	}
	const shown = 3
	if n := len(s.UserGlobs); n > shown {
		who = append(who, "users matching "+count(n, "pattern"))
	} else if n > 0 {
		who = append(who, "users matching "+strings.Join(s.UserGlobs, " or "))
	}
	return cmp.Or(strings.Join(who, " and "), s.UserID, "the sender of "+s.EventID)
}

func (s selector) children() string {
	switch kinds := slices.Sorted(slices.Values(s.RelTypes)); {
	case slices.Equal(kinds, []string{relReaction}):
		return "reactions to"
	case slices.Equal(kinds, []string{relThread}):
		return "the thread under"
	case slices.Equal(kinds, []string{relReaction, relThread}):
		return "reactions to, and the thread under,"
	}
	return "events related to"
}
