package cli

import (
	"net/url"
	"strconv"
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

// everyWayToName returns whom an argument, --except and a file each make of the text.
func everyWayToName(t *testing.T, text string) (users [3][]string, errs [3]error) {
	t.Helper()
	var named arguments
	named, errs[0] = parseArguments([]string{text})
	users[0] = append(named.users, named.patterns...)
	users[1], errs[1] = parseExceptions([]string{text})
	users[2], _, errs[2] = read(t, text+"\n")
	return users, errs
}

func TestStrayPunctuationIsRefusedByName(t *testing.T) {
	for _, id := range []string{ann, bob, "@a:[::1]", "https://matrix.to/#/" + ann, "matrix:u/ann:spam.example"} {
		for _, mark := range []string{".", "...", ":", ")", ").", "!", "}", "-", "_", "|", "\\", "…", "。", "»"} {
			for _, text := range []string{id + mark, mark + id} {
				if text == "!"+id {
					continue // That is a room's sigil.
				}
				_, errs := everyWayToName(t, text)
				for _, err := range errs {
					require.ErrorContains(t, err, "remove the stray "+strconv.Quote(mark), text)
				}
			}
		}
	}
	for _, text := range []string{ann + "?", "@*:spam.example.", "@spam*)", "(@*:spam.example", "**" + ann + "**"} {
		_, errs := everyWayToName(t, text)
		require.ErrorContains(t, errs[0], "remove the stray", text)
		require.Error(t, errs[1], text)
		require.Error(t, errs[2], text)
	}
	for _, text := range []string{ann + "'s", "@ann:.example", "@ann:spam..example", "@ann::spam.example", bob + "00", "#lobby:example.org."} {
		_, err := parseTargets(text)
		require.ErrorContains(t, err, "is not a server name", text)
	}
}

func TestQuotesAndSeparatorsNeverBecomePartOfAnID(t *testing.T) {
	for _, mark := range []string{",", ";", "<", ">", `"`, "'", "`", "”", "[", "]", "\u200b"} {
		for _, text := range []string{ann + mark, mark + ann, mark + ann + mark} {
			users, errs := everyWayToName(t, text)
			for way, err := range errs {
				if err == nil {
					require.Equal(t, []string{ann}, users[way], text)
				} else {
					require.ErrorContains(t, err, "remove the stray", text)
				}
			}
		}
	}
}

func TestOddButLegalIDsAreTakenAsTheyAre(t *testing.T) {
	for _, user := range []string{
		"@.Ann.:spam.example", "@(a)!\"'<b>:spam.example", "@:spam.example", "@@a:localhost", "@zoë:xn--bcher-kva.example",
		"@a:[2001:db8::1]", "@a:[::ffff:192.0.2.1]:8448", "@a:192.0.2.1:80", "@a:my_host",
	} {
		users, errs := everyWayToName(t, user)
		require.Equal(t, [3]error{}, errs, user)
		require.Equal(t, [3][]string{{user}, {user}, {user}}, users)
	}
	for _, pattern := range []string{"@*:[::1]", "@*:spam?", "@a:spam??", "@*.:*", "@*:spam.example:84*"} {
		got, err := parsePattern(pattern)
		require.NoError(t, err)
		require.Equal(t, pattern, got)
	}
}
