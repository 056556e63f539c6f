package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// The most that one sweep request may hold.
const (
	maxUsers    = 5000
	maxPatterns = 500
)

// RedactOptions are the arguments of `redactd redact`.
type RedactOptions struct {
	Targets           []string `arg:"" optional:"" name:"target" help:"User IDs or patterns like @*:spam.example, a room ID or alias, an event ID, or matrix.to or matrix: links. Put each in single quotes."`
	FromFile          []string `placeholder:"FILE" sep:"none" help:"Also the users in this file, one a line; - is standard input."`
	Column            string   `placeholder:"NAME" help:"The column or JSON key of that file that lists the users: its name, its number, or all."`
	By                string   `placeholder:"WHAT" help:"Widen a message or user to its sender, address or sender-or-address."`
	Reactions         bool     `help:"Take a message's reactions, and leave the message."`
	Thread            bool     `help:"Take the replies in a message's thread, and leave the message."`
	Everywhere        bool     `help:"Sweep every room where you may redact."`
	IncludeModerators bool     `help:"With --everywhere, also rooms that the sender moderates, such as their direct chats (operators)."`
	Everyone          bool     `help:"Confirm, with --yes, that a room alone means everyone's events."`
	Newcomers         bool     `help:"With a room alone, only those who first joined after --since."`
	Except            []string `placeholder:"USER" sep:"none" help:"Leave these users alone, by ID or pattern. Repeat it, or use commas."`
	Since             when     `placeholder:"WHEN" help:"Only events from then on: 2h, 7d, 2026-01-31T18:00."`
	Until             when     `placeholder:"WHEN" help:"Only events up to then."`
	Type              []string `placeholder:"TYPE" sep:"none" help:"Only events of these types, such as m.reaction. Repeat it, or use commas."`
	Contains          phrase   `placeholder:"TEXT" help:"Only events whose text holds this, in any letter case."`
	Ban               bool     `help:"First ban the senders, and withdraw the invites that they sent."`
	Reason            string   `placeholder:"TEXT" help:"The reason to give in each redaction and ban."`
	QuarantineMedia   bool     `help:"Also quarantine the events' media (operators, Synapse)."`
	DryRun            bool     `short:"n" help:"Show the preview and stop."`
	Yes               bool     `short:"y" help:"Start at once, with no preview and no question."`
	NoWait            bool     `help:"Print the sweep's ID and leave it running."`
}

// phrase is the value of --contains.
type phrase string

// UnmarshalText refuses the empty text of an unset shell variable, which every message holds, and a second
// phrase, which would silently replace the first.
func (p *phrase) UnmarshalText(text []byte) error {
	switch {
	case strings.TrimSpace(string(text)) == "":
		return errors.New("it is empty: give the text to look for")
	case *p != "":
		return errors.New("it is given twice: a sweep looks for one text")
	}
	*p = phrase(text)
	return nil
}

// selector works out what the arguments mean, beside the users that --from-file listed. Its RoomID may still be an alias.
func (o RedactOptions) selector(now time.Time, listed ...string) (selector, error) {
	named, err := parseArguments(o.Targets)
	if err != nil {
		return selector{}, err
	}
	named.users, named.fromFile = distinct(append(named.users, listed...)), len(o.FromFile) > 0
	within, spanErr := parseSpan(o.Since, o.Until, now)
	except, exceptErr := parseExceptions(o.Except)
	types, typesErr := parseTypes(o.Type)
	if err := cmp.Or(spanErr, exceptErr, typesErr); err != nil {
		return selector{}, err
	}
	by := strings.ReplaceAll(o.By, "-", "_")
	if by != "" && by != bySender && by != byAddress && by != bySenderOrAddress {
		return selector{}, fmt.Errorf("--by is sender, address or sender-or-address, not %q", o.By)
	}
	if err := o.checkTarget(named); err != nil {
		return selector{}, err
	}
	s := selector{
		By: cmp.Or(by, bySender), RoomID: named.room, EventID: named.event, Since: within.since, Until: within.until,
		ExceptUserIDs: except, Newcomers: o.Newcomers, Types: types, Contains: string(o.Contains), RelTypes: o.relTypes(),
		Ban: o.Ban, IncludeModerators: o.IncludeModerators,
	}
	if named.isList() {
		s.UserIDs, s.UserGlobs = named.users, named.patterns
	} else if named.anyone() {
		s.UserID = named.users[0]
	}
	switch {
	case o.Everywhere || named.room == "":
		s.Scope = scopeGlobal
	case len(s.RelTypes) > 0:
		s.By = byRelation
	case named.event != "" && by == "":
		s.By = byEvent
	case named.event == "" && !named.anyone():
		s.By = byTime
	}
	// An edit holds the text too, and clients go on showing it.
	s.WithEdits = s.By == byEvent || s.Contains != ""
	if err := s.checkFlags(); err != nil {
		return selector{}, err
	}
	return s, nil
}

func (o RedactOptions) relTypes() (kinds []string) {
	if o.Reactions {
		kinds = append(kinds, relReaction)
	}
	if o.Thread {
		kinds = append(kinds, relThread)
	}
	return kinds
}

func (o RedactOptions) checkTarget(named arguments) error {
	roomOnly, unasked := !named.anyone() && named.event == "", o.Yes && !o.DryRun
	switch {
	case named.anyone() && named.event != "":
		return errors.New("name a user or a message, not both: a message already names its sender")
	case named.event != "" && named.room == "":
		return errors.New("an event ID needs its room: add the room, or paste a link to the message")
	case (o.Reactions || o.Thread) && (named.event == "" || o.Everywhere || o.By != ""):
		return errors.New("--reactions and --thread need a message, and go with neither --by nor --everywhere")
	case roomOnly && (o.Everywhere || o.By != ""):
		return errors.New("--everywhere and --by need a user or a message")
	case roomOnly && o.Newcomers && o.Since == "":
		return errors.New("--newcomers needs --since: they are those who first joined after it")
	case roomOnly && o.Since == "":
		return errors.New("a room alone takes everyone's events, so it needs --since; or add a user ID or an event ID, in single quotes")
	case !roomOnly && o.Everyone:
		return errors.New("name a user or a message, or pass --everyone, not both")
	case roomOnly && unasked && !o.Everyone && !o.Newcomers:
		// A shell drops an unset variable, and with --yes no preview would show that the user is missing.
		return errors.New("no user or message was named: add one, or pass --everyone")
	case named.anyone() && named.room != "" && o.Everywhere:
		return errors.New("name a room or pass --everywhere, not both")
	case named.room == "" && unasked && !o.Everywhere:
		// A shell takes an unquoted #alias for a comment, and with --yes no preview would show that.
		return errors.New("no room was named: add one, in single quotes, or pass --everywhere")
	}
	return nil
}

// checkFlags refuses in the words of the flags what redactd would refuse in the words of the API.
func (s selector) checkFlags() error {
	switch {
	case len(s.UserIDs) > maxUsers || len(s.ExceptUserIDs) > maxUsers:
		return fmt.Errorf("one sweep names at most %d users, not %d: split the list, or use a pattern", maxUsers, max(len(s.UserIDs), len(s.ExceptUserIDs)))
	case len(s.UserGlobs) > maxPatterns:
		return fmt.Errorf("one sweep takes at most %d patterns, not %d", maxPatterns, len(s.UserGlobs))
	case len(s.UserIDs)+len(s.UserGlobs) > 0 && s.By != bySender:
		return errors.New("a sweep by address takes one user or message, not a list or a pattern")
	case s.Newcomers && s.By != byTime:
		return errors.New("--newcomers picks the senders itself: give it a room alone, with --since")
	case s.Ban && s.By == byEvent:
		return errors.New("--ban with a message needs --by sender, which also takes their other events")
	case s.Ban && s.By == byTime && !s.Newcomers && s.Contains == "":
		return errors.New("--ban with a room alone would ban everyone who wrote: add --newcomers or --contains, or name the users")
	case s.Ban && s.By != byTime && s.By != bySender:
		return errors.New("--ban goes with users, patterns, --newcomers or --contains, not with an address, --reactions or --thread")
	case s.IncludeModerators && (s.Scope != scopeGlobal || s.By != bySender || len(s.UserGlobs) > 0):
		return errors.New("--include-moderators goes with --everywhere and user IDs, not with a room, a pattern or an address; one user in one room needs no flag")
	}
	return nil
}

func parseExceptions(values []string) (users []string, err error) {
	for _, value := range values {
		found, err := namesIn(value, parseException)
		switch {
		case err != nil:
			return nil, fmt.Errorf("--except %q: %w", value, err)
		case len(found) == 0:
			// An unset shell variable would otherwise leave no one out.
			return nil, errors.New("--except is empty: name whom to leave alone")
		}
		users = append(users, found...)
	}
	return distinct(users), nil
}

func parseException(word string) (string, error) {
	switch {
	case !isPattern(word):
		return parseUser(word)
	case !strings.Contains(word, ":"):
		return "", errors.New("a pattern must match the server name too: add :example.org or :*")
	}
	return parsePattern(word)
}

// messageKinds are values of msgtype, which are easily taken for event types and would match nothing.
var messageKinds = []string{"m.text", "m.emote", "m.notice", "m.image", "m.file", "m.audio", "m.video"}

func parseTypes(values []string) (types []string, err error) {
	for _, value := range values {
		for name := range strings.SplitSeq(value, ",") {
			switch name = strings.TrimSpace(name); {
			case name == "":
				return nil, errors.New("--type has an empty value: give an event type like m.reaction")
			case slices.Contains(messageKinds, name):
				return nil, fmt.Errorf("--type %s is a kind of message, not an event type: m.room.message takes every kind", name)
			}
			types = append(types, name)
		}
	}
	return distinct(types), nil
}

// distinct drops repeats and keeps the order.
func distinct(values []string) []string {
	seen := map[string]bool{}
	return slices.DeleteFunc(values, func(value string) bool {
		repeat := seen[value]
		seen[value] = true
		return repeat
	})
}
