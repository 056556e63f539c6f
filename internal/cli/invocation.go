package cli

import (
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
)

// invocation holds the flags, quoted for a shell, with which another command reaches the same redactd as the same person.
type invocation []string

func newInvocation(address string, base *url.URL, tokenFile string) (flags invocation) {
	if address != os.Getenv("REDACTD_URL") {
		flags = append(flags, "--url="+shellQuote(base.Redacted()))
	}
	if tokenFile != "" {
		flags = append(flags, "--token-file="+shellQuote(tokenFile))
	}
	return flags
}

// redact returns the command that sweeps a sender in a room.
func (flags invocation) redact(user, room string) string {
	return strings.Join(append([]string{"redactd redact", targetArgument(user), targetArgument(room)}, flags...), " ")
}

// hints is what a report knows, beyond the sweep itself, for the commands that it suggests.
type hints struct {
	invocation
	// asked is nil unless this command made the request. A sweep repeats neither its lists nor its text.
	asked *sweepRequest
	// files and arguments are where the request's users came from.
	files, arguments []string
	column           string
}

// includingModerators returns the command that takes what a sweep of all rooms spared, and no more. It bans no one.
func (h hints) includingModerators(s sweep) (command string, known bool) {
	request := sweepRequest{selector: s.selector, Reason: s.Reason}
	if h.asked != nil {
		request = *h.asked
	}
	if request.ByText || request.ExceptUserIDCount > 0 || len(request.UserGlobs) > 0 {
		return "", false
	}
	users, files := request.UserIDs, []string(nil)
	if s.UserID != "" {
		users = []string{s.UserID}
	} else if len(h.files) > 0 && !slices.Contains(h.files, standardInput) {
		named, _ := parseArguments(h.arguments) // They have been parsed once already.
		users, files = named.users, h.files
	}
	words := []string{"redactd redact"}
	for _, user := range users {
		words = append(words, targetArgument(user))
	}
	add := func(flag string, values ...string) {
		for _, value := range values {
			if value != "" {
				words = append(words, flag+"="+shellQuote(value))
			}
		}
	}
	if add("--from-file", files...); len(files) > 0 {
		add("--column", h.column)
	}
	words = append(words, "--everywhere", "--include-moderators")
	for _, user := range request.ExceptUserIDs {
		words = append(words, "--except="+targetArgument(user))
	}
	add("--since", exactTime(request.Since))
	add("--until", exactTime(request.Until))
	add("--type", request.Types...)
	add("--contains", request.Contains)
	add("--reason", request.Reason)
	if request.QuarantineMedia {
		words = append(words, "--quarantine-media")
	}
	return strings.Join(append(words, h.invocation...), " "), len(users)+len(files) > 0
}

var plainID = regexp.MustCompile(`^[@!][\w.=+/:\[\]-]+$`)

// targetArgument writes an odd ID as a link. Quoting alone would not do: shells disagree on backslashes, and
// a control character that printable has spelled out would name someone else.
func targetArgument(identifier string) string {
	if !plainID.MatchString(identifier) {
		identifier = "https://matrix.to/#/" + url.PathEscape(identifier)
	}
	return shellQuote(identifier)
}

func shellQuote(text string) string {
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
