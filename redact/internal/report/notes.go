package report

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"

	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/rules"
	"redactd/store"
)

// maxNamed bounds the notes of one code that name a user, in a room or a sweep. One more counts the rest.
const maxNamed = 100

// Note says of something that it stays, was not seen, or matched no one.
type Note struct {
	Code Code
	Kind Kind
	// Text gives the cause, and what to do.
	Text  string
	Room  id.RoomID
	User  id.UserID
	Count int
}

// Of returns all of a sweep's notes. Complete says that it has ended, and that nothing that was asked for is left or unseen.
func Of(s *store.Sweep) (notes []Note, complete bool) {
	words := []string{"{where}", "in this room", "{was}", "was"}
	if s.RoomID == "" || s.Scope == "global" {
		words[1] = "in the rooms that were searched"
	}
	if s.ID == 0 {
		words[3] = "would be"
	}
	complete = s.State == store.Done
	add := func(room id.RoomID, found ...finding) {
		for _, f := range found {
			m := meanings[Code(f.Code)]
			text := strings.TrimSpace(strings.TrimSuffix(f.sentence(words...), ".") + ". " + m.cure)
			notes = append(notes, Note{Code: Code(f.Code), Kind: cmp.Or(m.kind, Left), Text: text, Room: room, User: f.User, Count: f.Count})
			complete = complete && m.harmless
		}
	}
	saidByRoom := slices.ContainsFunc(s.Rooms, func(r store.Report) bool { return r.LeftReason == s.Error })
	switch {
	case s.State == store.Cancelled:
		if add("", because(cancelled, "")); s.By == "stay" || s.HasFlaggedBans {
			add("", because(hiddenByFlag, ""))
		}
	case s.State == store.Done && s.AgainAt != 0:
		add("", because(lookingAgain, ""))
	case s.State == store.Failed && !saidByRoom:
		add("", because(failed, s.Error))
	case s.State == store.Running && s.Error != "" && !saidByRoom:
		add("", because(retrying, s.Error))
	}
	for i := range s.Rooms {
		add(s.Rooms[i].RoomID, ofRoom(s, &s.Rooms[i])...)
	}
	for _, f := range withReleased(findings(s.Notes), s.Unseen) {
		if Code(f.Code) == unknownBanned && s.Total().BansRefused > 0 {
			f.Code = string(unknownUser)
		}
		add("", f)
	}
	return notes, complete
}

// finding is a note before it is worded. Said stands in for its code's own sentence.
type finding struct {
	store.Note
	said string
}

func because(code Code, said string) finding {
	return finding{Note: store.Note{Code: string(code)}, said: said}
}

func findings(notes []store.Note) (found []finding) {
	for _, note := range notes {
		found = append(found, finding{Note: note})
	}
	return found
}

func (f finding) sentence(words ...string) string {
	count := strconv.Itoa(f.Count)
	words = append(words, "{count}", count, "{room}", string(f.Room), "{user}", cmp.Or(string(f.User), "Each of "+count+" more"))
	return cmp.Or(f.said, strings.NewReplacer(words...).Replace(meanings[Code(f.Code)].sentence))
}

func has(found []finding, codes ...Code) bool {
	return slices.ContainsFunc(found, func(f finding) bool { return slices.Contains(codes, Code(f.Code)) })
}

// reason returns what ended or holds up the work in a room, or else the first cause of something left.
func reason(s *store.Sweep, r *store.Report) (code Code, sentence string) {
	if Code(r.LeftCode) == retrying && s.State == store.Cancelled {
		return Interrupted, "The sweep was cancelled"
	}
	return Code(r.LeftCode), r.LeftReason
}

func ofRoom(s *store.Sweep, r *store.Report) []finding {
	found, remaining := withReleased(counted(r), r.Unseen), max(r.Matched-r.Redacted-r.Failed, 0)
	for i := range found {
		if Code(found[i].Code) == earlierStays {
			found[i].User = s.UserID
		} else if Code(found[i].Code) == SparedEverywhere && len(s.Terms.Globs) > 0 {
			found[i].said = "A selected sender is a moderator here, so their events were spared. To take them, sweep that sender alone in this room."
		}
	}
	// Any other sweep that shows as done with a room unfinished has been read just as it began to look again.
	hasLimit := rules.Entry(s.Entry) == rules.EntrySender || rules.Entry(s.Entry) == rules.EntryAdmin
	switch code, said := reason(s, r); {
	case code != "" && !has(found, code):
		stop := because(code, said)
		if stop.Count = remaining; code == retrying && s.State != store.Running {
			stop.Code = string(failed)
		}
		return slices.Insert(found, 0, stop)
	case s.State == store.Done && (!r.Finished && hasLimit || remaining > 0 && s.ID != 0):
		return append(found, because(limitReached, ""))
	}
	return found
}

// counted lists what follows from a report's counts, the gravest first, and then its stored notes.
func counted(r *store.Report) (found []finding) {
	add := func(code Code, count int) {
		if count > 0 {
			found = append(found, finding{Note: store.Note{Code: string(code), Count: count}})
		}
	}
	add(Refused, r.Failed)
	found = append(found, findings(ByUser(uncertain, r.UncertainSenders))...)
	add(earlierStays, r.SkippedBecause[string(EarlierStay)])
	add(BanRefused, r.BansRefused)
	found = append(found, findings(r.Notes)...)
	for _, code := range []Code{TooOld, NotOwn, Unreadable, Quoted, Moderator} {
		if code != Moderator || !has(found, SenderSpared, SparedEverywhere) {
			add(code, r.SkippedBecause[string(code)])
		}
	}
	return found
}

// ByUser makes a note for each user, the highest count first.
func ByUser(code Code, counts map[id.UserID]int) (notes []store.Note) {
	rest := store.Note{Code: string(code)}
	for _, user := range slices.SortedFunc(maps.Keys(counts), func(a, b id.UserID) int { return cmp.Or(counts[b]-counts[a], cmp.Compare(a, b)) }) {
		if len(notes) < maxNamed {
			notes = append(notes, store.Note{Code: string(code), User: user, Count: counts[user]})
		} else {
			rest.Count += max(counts[user], 1)
		}
	}
	if rest.Count > 0 {
		notes = append(notes, rest)
	}
	return notes
}

// Sentences derives the released field "unseen" from notes.
func Sentences(notes []store.Note) []string { return sentences(findings(notes)) }

func sentences(found []finding) (all []string) {
	for _, f := range found {
		if m := meanings[Code(f.Code)]; (m.listed || m.kind == Unseen) && !slices.Contains(all, f.sentence()) {
			all = append(all, f.sentence())
		}
	}
	return all
}

// withReleased adds the notes of a report from format 4 or before, which stored only their sentences.
func withReleased(found []finding, stored []string) []finding {
	known := sentences(found)
	for _, sentence := range stored {
		if slices.Contains(known, sentence) {
			continue
		}
		old := because(unknownUnseen, sentence)
		for code, m := range meanings {
			if m.sentence == sentence {
				old = because(code, "")
			}
		}
		found = append(found, old)
	}
	return found
}

// MayFindMore reports whether a code is for something unseen that is no standing limit.
func MayFindMore(code Code) bool { return meanings[code].kind == Unseen && !meanings[code].harmless }

// UnreadOf gives the sentences of a report's unseen, but for the standing limits.
func UnreadOf(r *store.Report) []string {
	return Sentences(slices.DeleteFunc(slices.Clone(r.Notes), func(n store.Note) bool { return meanings[Code(n.Code)].harmless }))
}
