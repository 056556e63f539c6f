package cli

import (
	"cmp"
	"encoding/json"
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

// strayInPattern finds the end of a sentence or a question, and Markdown's emphasis. No user would fit with those.
var strayInPattern = regexp.MustCompile(`^(\*+)@|^[^*?]*(\?)$|[^*?\]a-zA-Z\d]+$|^[^\[]*(\])$`)

func parsePattern(text string) (string, error) {
	pattern := "@" + strings.TrimPrefix(text, "@")
	if !strings.Contains(pattern, ":") && !strings.Contains(pattern, "*") {
		return "", fmt.Errorf("%q: a pattern must match the server name too: add :example.org or :*", text)
	}
	if stray := strayInPattern.FindStringSubmatch(text); stray != nil {
		return "", fmt.Errorf("%q: remove the stray %q", text, cmp.Or(stray[1], stray[2], stray[3], stray[0]))
	}
	return pattern, nil
}

// readLists returns the users in the files of --from-file.
func (o RedactOptions) readLists(t Terminal) (users []string, err error) {
	if o.Column != "" && len(o.FromFile) == 0 {
		return nil, errors.New("--column chooses among the columns of a file, so it needs --from-file")
	}
	for _, path := range o.FromFile {
		if path == standardInput && !o.Yes && !o.DryRun {
			return nil, errors.New("--from-file - uses up standard input, so no question can be asked: add --dry-run or --yes")
		}
		found, err := readList(t, path, strings.TrimSpace(o.Column))
		if err != nil {
			return nil, fmt.Errorf("--from-file: %s", printable(err.Error()))
		}
		users = append(users, found...)
	}
	return users, nil
}

func readList(t Terminal, path, column string) ([]string, error) {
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
	return parseList(t.Err, name, text, column)
}

var (
	markdownFence = regexp.MustCompile("(?m)^[ \t]*```\\w*[ \t]*$")
	jsonObject    = regexp.MustCompile(`(?m)^\s*\[?\s*\{\s*"`)
)

func readSheet(text, column string) (sheet, error) {
	text = markdownFence.ReplaceAllString(text, "")
	if list, isJSON := jsonSheet(text); isJSON {
		return list, nil
	}
	if broken, ok := errors.AsType[*json.SyntaxError](json.Unmarshal([]byte(text), new(any))); ok && jsonObject.MatchString(text) {
		return sheet{}, fmt.Errorf("line %d: this is not valid JSON: %w", 1+strings.Count(text[:broken.Offset], "\n"), broken)
	}
	return textSheet(text, column)
}

// parseList reads user IDs as people save them. Words beside an ID are refused, not passed over, and so is a second ID:
// a display name, a remark or the next column could name a bystander.
func parseList(notes io.Writer, name, text, column string) (users []string, err error) {
	list, err := readSheet(text, column)
	if column == "" && list.isOneList() {
		column = allColumns
	}
	var cells []cell
	if err == nil {
		cells, err = list.pick(column)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	for _, c := range cells {
		found, err := namesIn(c.text, parseUser)
		if found = distinct(found); len(found) > 1 && column != allColumns {
			err = fmt.Errorf("there is more than one user here, and one may be a bystander: "+
				"put each on a line of their own, or pass --column %s", allColumns)
		}
		if err := cmp.Or(yamlfile.CheckEncoding(c.text), err); err != nil {
			return nil, fmt.Errorf("%s: %w", yamlfile.Place(name, c.line), err)
		}
		users = append(users, found...)
	}
	if len(users) == 0 {
		// Going on would turn a sweep of these users into one of everyone.
		return nil, fmt.Errorf("%s names no one: it should hold user IDs like @name:example.org, one a line", name)
	}
	for _, line := range list.headings {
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
		return "", fmt.Errorf("%.80q is not a user ID (@name:server) or a link to one: put # before a remark, or name the column of IDs with --column", word)
	case err != nil:
		return "", fmt.Errorf("%.80q: %s", word, printable(err.Error()))
	case identifiers[0][0] != '@':
		return "", fmt.Errorf("%.80q is a room or a message, not a user", word)
	}
	return identifiers[0], nil
}
