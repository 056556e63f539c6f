package cli

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var pastedTargets = map[string]target{
	"@spammer:example.org":                                    {user: "@spammer:example.org"},
	" <@spammer:example.org:8448>\r\n":                        {user: "@spammer:example.org:8448"},
	"@odd/%41 name:example.org":                               {user: "@odd/%41 name:example.org"},
	"#lobby:example.org":                                      {room: "#lobby:example.org"},
	"!version12":                                              {room: "!version12"},
	"$event":                                                  {event: "$event"},
	"https://matrix.to/#/@spammer:example.org":                {user: "@spammer:example.org"},
	"matrix.to/#/@spammer:example.org/":                       {user: "@spammer:example.org"},
	"https://matrix.to/#/%40a%2Fb%3Aexample.org":              {user: "@a/b:example.org"},
	"https://matrix.to/#/%40a%252Fb%3Aexample.org":            {user: "@a%2Fb:example.org"},
	"https://matrix.to/#/#lobby:example.org":                  {room: "#lobby:example.org"},
	"https://matrix.to/#/%23lobby%3Aexample.org/%24event":     {room: "#lobby:example.org", event: "$event"},
	"https://matrix.to/#/!r:example.org/$event?via=a&via=b":   {room: "!r:example.org", event: "$event"},
	"https://matrix.to/#/!r:example.org/$a%2Fb+c":             {room: "!r:example.org", event: "$a/b+c"},
	"https://matrix.to/#/!r:example.org/$a/b/":                {room: "!r:example.org", event: "$a/b/"},
	"https://chat.example.org/#/room/!r:example.org/$event":   {room: "!r:example.org", event: "$event"},
	"https://chat.example.org/#/user/@spammer:example.org":    {user: "@spammer:example.org"},
	"matrix:u/spammer:example.org?action=chat":                {user: "@spammer:example.org"},
	"matrix:r/lobby:example.org":                              {room: "#lobby:example.org"},
	"matrix:r/lobby:example.org/e/event":                      {room: "#lobby:example.org", event: "$event"},
	"matrix:roomid/r:example.org/e/a%2Fb?via=example.org":     {room: "!r:example.org", event: "$a/b"},
	"matrix:roomid/version12/event/old:example.org?via=a.org": {room: "!version12", event: "$old:example.org"},
}

var pastedMistakes = map[string]string{
	"":                                     "not a user ID",
	"spammer":                              "not a user ID",
	"@":                                    "not a user ID",
	"!\xff":                                "not a user ID",
	"@spammer":                             "server name is missing",
	"#lobby:":                              "server name is missing",
	"@" + strings.Repeat("a", 255) + ":b":  "at most 255 bytes",
	"https://example.org/":                 "not a user ID",
	"https://matrix.to/#/":                 "not a user ID",
	"https://matrix.to/#/!r:b/$":           "not a user ID",
	"https://matrix.to/#/!r:b/event":       "not a server name",
	"https://matrix.to/#/@a:b/$event":      "only a link to a room",
	"https://matrix.to/#/%zz":              "broken link",
	"matrix:":                              "not a user ID",
	"matrix:u/":                            "broken link",
	"matrix:u/a:b/e/event":                 "only a link to a room",
	"matrix:roomid/r:example.org/x/event":  "broken link",
	"matrix:roomid/r:example.org/e/\x1b[H": "broken link",
}

func TestPastedIDsAndLinksNameTheirTarget(t *testing.T) {
	for text, want := range pastedTargets {
		got, err := parseTargets(text)
		require.NoError(t, err, text)
		require.Equal(t, want, got, text)
	}
}

func TestPastedMistakesAreNamed(t *testing.T) {
	for text, want := range pastedMistakes {
		_, err := parseTargets(text)
		require.ErrorContains(t, err, want, text)
	}
}

func TestTargetsMergeUnlessTheyDisagree(t *testing.T) {
	got, err := parseTargets("matrix:roomid/r/e/event", "!r")
	require.NoError(t, err)
	require.Equal(t, target{room: "!r", event: "$event"}, got)

	_, err = parseTargets("@a:example.org", "@b:example.org")
	require.ErrorContains(t, err, "one user at a time")
}

// FuzzParseTargets holds that whatever is accepted survives being written as a link and pasted again,
// and that whatever is refused is refused in words that are safe to print.
func FuzzParseTargets(f *testing.F) {
	for text := range pastedTargets {
		f.Add(text)
	}
	for text := range pastedMistakes {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := parseTargets(text)
		if err != nil {
			require.Equal(t, printable(err.Error()), err.Error())
			return
		}
		require.NotZero(t, got)
		var segments []string
		for _, identifier := range []string{got.user, got.room, got.event} {
			if identifier != "" {
				segments = append(segments, url.PathEscape(identifier))
			}
		}
		again, err := parseTargets("https://matrix.to/#/" + strings.Join(segments, "/"))
		require.NoError(t, err)
		require.Equal(t, got, again)
	})
}
