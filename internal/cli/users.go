package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"unicode"

	"redactd/internal/yamlfile"
)

const (
	standardInput = "-"
	// maxListBytes is over twice what the longest list takes, as links in UTF-16.
	maxListBytes = 16 << 20
)

// arguments is what the targets of `redactd redact` name.
type arguments struct {
	users, patterns []string
	room, event     string
	fromFile        bool
}

func (a arguments) anyone() bool { return len(a.users)+len(a.patterns) > 0 }

// isList holds for a file of one user too, so that whether moderators are spared does not hang on a file's length.
func (a arguments) isList() bool { return len(a.users) > 1 || len(a.patterns) > 0 || a.fromFile }

// parseArguments reads any number of users and patterns, and at most one room and one event.
func parseArguments(pasted []string) (a arguments, err error) {
	var places []string
	for _, argument := range pasted {
		for _, text := range splitArgument(argument) {
			if isPattern(text) {
				pattern, err := parsePattern(text)
				if err != nil {
					return arguments{}, err
				}
				a.patterns = append(a.patterns, pattern)
			} else if t, err := parseTargets(text); err != nil {
				return arguments{}, err
			} else if t.user != "" {
				a.users = append(a.users, t.user)
			} else {
				places = append(places, text)
			}
		}
	}
	place, err := parseTargets(places...)
	return arguments{users: distinct(a.users), patterns: distinct(a.patterns), room: place.room, event: place.event}, err
}

// splitArgument parts a list that came as one argument. A localpart may hold a comma or a space, but no server name does.
func splitArgument(text string) []string {
	text = strings.TrimSpace(text)
	if _, server, _ := strings.Cut(text, ":"); strings.HasPrefix(text, "@") && strings.ContainsFunc(server, isSeparator) {
		return strings.FieldsFunc(text, isSeparator)
	}
	return []string{text}
}

func isSeparator(r rune) bool { return r == ',' || r == ';' || unicode.IsSpace(r) }

// isPattern never holds for a link, which is how to name a user whose ID has a * or ? in it.
func isPattern(text string) bool {
	return strings.HasPrefix(text, "*") || strings.HasPrefix(text, "@") && strings.ContainsAny(text, "*?")
}

func parsePattern(text string) (string, error) {
	pattern := "@" + strings.TrimPrefix(text, "@")
	if !strings.Contains(pattern, ":") && !strings.Contains(pattern, "*") {
		return "", fmt.Errorf("%q: a pattern must match the server name too: add :example.org or :*", text)
	}
	return pattern, nil
}

// readLists returns the users in the files of --from-file.
func (o RedactOptions) readLists(t Terminal) (users []string, err error) {
	for _, path := range o.FromFile {
		if path == standardInput && !o.Yes && !o.DryRun {
			return nil, errors.New("--from-file - uses up standard input, so no question can be asked: add --dry-run or --yes")
		}
		found, err := readList(t, path)
		if err != nil {
			return nil, fmt.Errorf("--from-file: %s", printable(err.Error()))
		}
		users = append(users, found...)
	}
	return users, nil
}

func readList(t Terminal, path string) ([]string, error) {
	source, name := t.In, "standard input"
	if path != standardInput {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		source, name = file, path
	}
	data, err := io.ReadAll(io.LimitReader(source, maxListBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxListBytes {
		return nil, fmt.Errorf("%s is too large to be a list of at most %d users", name, maxUsers)
	}
	text, err := yamlfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return parseList(t.Err, name, text)
}

var (
	comment      = regexp.MustCompile("(^|\\s)#([\\s#@].*|[^:]*)$|^\\s*```\\w*\\s*$")
	bullet       = regexp.MustCompile(`^\s*([-*•]|\d+[.)])\s`)
	markdownLink = regexp.MustCompile(`\[[^\[\]]*\]\(((?:https?://|matrix:)[^\s)]+)\)`)
	// likeAnID is what a heading cannot hold: it would be a user, mistyped or with words around, who is silently left out.
	likeAnID   = regexp.MustCompile(`@|%40|\w:[\w-]+\.[a-z]|matrix:\w`)
	serverName = regexp.MustCompile(`^(\[[\da-fA-F:.]+\]|[\w.-]*\w)(:\d+)?$`)
)

// parseList reads user IDs as people save them. Words beside an ID are refused, not passed over: a display name or
// a remark could name a bystander.
func parseList(notes io.Writer, name, text string) (users []string, err error) {
	lines := strings.Split(text, "\n")
	if err := keepUserColumn(lines); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	var headings []int
	var under unnamedTable
	for i, line := range lines {
		line = bullet.ReplaceAllString(comment.ReplaceAllString(strings.TrimFunc(line, isInvisible), ""), "")
		if err := yamlfile.CheckEncoding(line); err != nil {
			return nil, fmt.Errorf("%s: %w", yamlfile.Place(name, i+1), err)
		}
		found, err := namesIn(line, parseUser)
		if err == nil {
			err = under.check(line)
		}
		switch {
		case err != nil && len(users) == 0 && !likeAnID.MatchString(line):
			headings, under = append(headings, i+1), tableUnder(line)
		case err != nil:
			return nil, fmt.Errorf("%s: %w", yamlfile.Place(name, i+1), err)
		}
		users = append(users, found...)
	}
	if len(users) == 0 {
		// Going on would turn a sweep of these users into one of everyone.
		return nil, fmt.Errorf("%s names no one: it should hold user IDs like @name:example.org, one a line", name)
	}
	for _, line := range headings {
		say(notes, "%s has no user ID, and is read as a heading.", yamlfile.Place(name, line))
	}
	return users, nil
}

// namesIn returns what parse makes of each ID or link in a line.
func namesIn(line string, parse func(word string) (string, error)) (users []string, err error) {
	for _, word := range strings.FieldsFunc(markdownLink.ReplaceAllString(line, " $1 "), isSeparator) {
		if word = unwrap(word); word == "" {
			continue
		}
		user, err := parse(word)
		if err != nil {
			return nil, err
		}
		users = append(users, user)
	}
	return users, nil
}

// unwrap takes off the quotes and brackets of CSV, JSON, Markdown and word processors.
func unwrap(word string) string {
	if !strings.Contains(word, ":[") {
		word = strings.TrimRight(word, "]")
	}
	return strings.TrimFunc(word, func(r rune) bool { return isInvisible(r) || strings.ContainsRune("\"'`‘’“”<>[", r) })
}

// isInvisible holds for what comes along with a copy from a web page, or ends a file from DOS.
func isInvisible(r rune) bool { return unicode.Is(unicode.Cf, r) || r == '\x1a' }

func parseUser(word string) (string, error) {
	if isPattern(word) {
		return "", fmt.Errorf("%.80q: give a pattern as an argument; if this is one user's ID, write it as a matrix.to link", word)
	}
	identifiers, err := identifiersIn(word)
	switch {
	case errors.Is(err, errNotATarget):
		return "", fmt.Errorf("%.80q is not a user ID (@name:server) or a link to one: put # before a remark, or head the column of IDs with user_id", word)
	case err != nil:
		return "", fmt.Errorf("%.80q: %s", word, printable(err.Error()))
	case identifiers[0][0] != '@':
		return "", fmt.Errorf("%.80q is a room or a message, not a user", word)
	}
	if _, server, _ := strings.Cut(identifiers[0], ":"); !serverName.MatchString(server) {
		return "", fmt.Errorf("%.80q: %q is not a server name", word, server)
	}
	return identifiers[0], nil
}
