package cli

import (
	"net/url"
	"os"
	"regexp"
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
