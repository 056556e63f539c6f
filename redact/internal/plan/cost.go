package plan

import (
	"slices"

	"redactd/redact/internal/rules"
	"redactd/store"
)

// Cost is how many KiB of its requester's allowance it takes to store a sweep. Those of the admin API are free, as are
// MSC3912's, each of which needs a redaction that the homeserver's own rate limit admits.
func Cost(s *store.Sweep) int {
	t := s.Terms
	// A named user gets a row of their own as well.
	size := bytesOf(slices.Concat(t.Users, t.Users, t.Except, t.OnlyUsers), "") + 100*int64(len(t.Users)) + int64(len(s.Reason))
	size += bytesOf(t.OnlyRooms, "") + bytesOf(slices.Concat(t.Globs, t.Types, s.RelTypes), "")
	switch entry := rules.Entry(s.Entry); {
	case entry != rules.EntryAPI && entry != rules.EntrySender:
		return 0
	case entry == rules.EntryAPI && !Of(s).Rights.NeedsOthers:
		// Any account can start these, and needs few.
		return 64 + int(size>>10)
	}
	return 1 + int(size>>10)
}
