package cli

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"maunium.net/go/mautrix/id"
)

// maxIDBytes is the spec's limit for every kind of Matrix identifier.
const maxIDBytes = 255

// target is what the pasted arguments name. room is an ID or an alias.
type target struct {
	user, room, event string
}

// parseTargets merges pasted IDs and links, in any order, into one target.
func parseTargets(pasted ...string) (target, error) {
	var t target
	for _, text := range pasted {
		identifiers, err := identifiersIn(text)
		if err != nil {
			return target{}, fmt.Errorf("%q: %s", text, printable(err.Error()))
		}
		for _, identifier := range identifiers {
			slot, kind := &t.room, "room"
			switch identifier[0] {
			case '@':
				slot, kind = &t.user, "user"
			case '$':
				slot, kind = &t.event, "event"
			}
			if *slot != "" && *slot != identifier {
				return target{}, fmt.Errorf("name one %s at a time, not both %q and %q", kind, *slot, identifier)
			}
			*slot = identifier
		}
	}
	return t, nil
}

var errNotATarget = errors.New("not a user ID (@name:server), room (!id or #alias:server), event ID ($id), " +
	"or a matrix.to or matrix: link")

var (
	strayAtStart = regexp.MustCompile(`^([^\pL\pN@#!$]+)([@#!$].|https?://|matrix[:.])`)
	// serverName is stricter than the spec about a last dot or hyphen, which is far likelier to be a sentence's.
	// https://spec.matrix.org/v1.16/appendices/#server-name
	serverName = regexp.MustCompile(`^(\[[\da-fA-F:.]+\]|([\w-]+\.)*[\w-]*[a-zA-Z\d])(:\d{1,5})?`)
)

// identifiersIn returns the one identifier that text names, or a room and an event in it.
func identifiersIn(text string) (identifiers []string, err error) {
	text = strings.TrimSpace(text)
	if strings.HasPrefix(text, "<") && strings.HasSuffix(text, ">") {
		text = text[1 : len(text)-1]
	}
	switch stray := strayAtStart.FindStringSubmatch(text); {
	case stray != nil:
		return nil, fmt.Errorf("remove the stray %q at its start", stray[1])
	case strings.HasPrefix(text, "matrix:"):
		identifiers, err = parseMatrixURI(text)
	case strings.HasPrefix(text, "https://"), strings.HasPrefix(text, "http://"), strings.HasPrefix(text, "matrix.to/"):
		identifiers, err = parseWebLink(text)
	default:
		identifiers = []string{text}
	}
	if err != nil {
		return nil, err
	}
	for _, identifier := range identifiers {
		if err := checkIdentifier(identifier); err != nil {
			return nil, err
		}
	}
	if len(identifiers) == 2 && !strings.ContainsAny(identifiers[0][:1], "!#") {
		return nil, errors.New("only a link to a room can name an event")
	}
	return identifiers, nil
}

func parseMatrixURI(text string) ([]string, error) {
	// mautrix drops the event from a link that names its room by alias, which would widen the target from
	// one message to the room. Parse every kind as a room ID, and put the sigil back.
	kind, rest, _ := strings.Cut(strings.TrimPrefix(text, "matrix:"), "/")
	sigil, known := map[string]string{"u": "@", "user": "@", "r": "#", "room": "#", "roomid": "!"}[kind]
	if !known {
		return nil, errNotATarget
	}
	uri, err := id.ParseMatrixURI("matrix:roomid/" + rest)
	if err != nil {
		return nil, fmt.Errorf("broken link: %w", err)
	}
	if uri.Sigil2 == 0 {
		return []string{sigil + uri.MXID1}, nil
	}
	return []string{sigil + uri.MXID1, uri.SecondaryIdentifier()}, nil
}

var eventSegment = regexp.MustCompile(`/(\$|%24)`)

// parseWebLink reads matrix.to links, and the address bar of Element. mautrix's parser splits at every slash
// after decoding, so it cannot read the user IDs and version 3 event IDs that hold one.
func parseWebLink(text string) ([]string, error) {
	_, fragment, found := strings.Cut(text, "#/")
	if !found {
		return nil, errNotATarget
	}
	fragment, _, _ = strings.Cut(fragment, "?")
	fragment = strings.TrimPrefix(strings.TrimPrefix(fragment, "room/"), "user/")
	parts := []string{strings.TrimSuffix(fragment, "/")}
	if at := eventSegment.FindStringIndex(fragment); at != nil {
		parts = []string{fragment[:at[0]], fragment[at[0]+1:]}
	}
	for i, part := range parts {
		var err error
		if parts[i], err = url.PathUnescape(part); err != nil {
			return nil, fmt.Errorf("broken link: %w", err)
		}
	}
	return parts, nil
}

// checkIdentifier checks only the outline and the server name: the rest is opaque, and a spammer's may be as odd as any.
func checkIdentifier(identifier string) error {
	if len(identifier) < 2 || !strings.ContainsAny(identifier[:1], "@#!$") || !utf8.ValidString(identifier) {
		return errNotATarget
	}
	if len(identifier) > maxIDBytes {
		return fmt.Errorf("a Matrix identifier is at most %d bytes long", maxIDBytes)
	}
	_, server, _ := strings.Cut(identifier, ":")
	if strings.ContainsAny(identifier[:1], "@#") && server == "" {
		return fmt.Errorf("the server name is missing, as in %s:example.org", strings.TrimSuffix(identifier, ":"))
	}
	rest := server[len(serverName.FindString(server)):]
	switch {
	case identifier[0] == '$' || rest == "":
		return nil
	case rest != server && !strings.ContainsFunc(rest, func(r rune) bool { return unicode.In(r, unicode.L, unicode.N) }):
		return fmt.Errorf("%q is not a server name: remove the stray %q at its end", server, rest)
	}
	return fmt.Errorf("%q is not a server name", server)
}
