//go:build compat

package compat

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"redactd/internal/testing/testserver"
)

func TestConsoleEmptyAndErrorStatesSayWhatToDoNext(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	spam := s.spammer.Send(s.room, "spam")
	b := openConsole(t, consoleURL(r), s.bystander)
	b.see("All quiet", "paste a link above")
	b.click("Sweeps")
	b.see("No sweeps yet", "Start a clean-up")
	b.click("Audit log")
	b.see("Nothing recorded yet")

	for pasted, advice := range map[string]string{
		"the spammer":             "choose Share on a message",
		"#nowhere:" + s.Home.Name: "No room has that alias",
		messageLink(s.room, spam): "Ask an admin of the room for the power to redact",
	} {
		b.open(consoleURL(r))
		b.preview(pasted)
		b.see(advice)
	}
	b.open(consoleURL(r) + "#/sweep?id=123456")
	b.see("See the sweeps that you can open")
	b.click("Sign out")

	b.signIn(s.moderator)
	b.preview(messageLink(s.room, "$unknown"))
	b.see("Check the link")
	b.click("Clean up")
	b.see(s.spammer.ID.String())
	r.Stop()
	b.see("The console keeps trying")
	b.preview(messageLink(s.room, spam))
	b.see("The server could not be reached. Check your connection and try again.")
	r.Start()
	b.click("Try again")
	b.see("1 event to redact")
}

func TestConsoleReadsWhatPeoplePaste(t *testing.T) {
	t.Parallel()
	b := startBrowser(t)
	b.open(consoleURL(testserver.Shared(t).StartRedactd()))
	const parse = `async (text) => {
		const { parseTarget } = await import("/_redactd/js/links.js");
		try { return Object.values(parseTarget(text)).join(" "); } catch (error) { return error.message; }
	}`
	for pasted, want := range map[string]string{
		" <@spammer:example.org:8448>\n":  "@spammer:example.org:8448",
		"@odd/%41 name:example.org":       "@odd/%41 name:example.org",
		"@.a.:[::1]:8448":                 "@.a.:[::1]:8448",
		"@a:[::1]":                        "@a:[::1]",
		"!version12":                      "!version12",
		"matrix.to/#/#lobby:example.org/": "#lobby:example.org",
		"https://matrix.to/#/%40a%252F%2F%24b%3Aexample.org":    "@a%2F/$b:example.org",
		"https://matrix.to/#/%23lobby%3Aexample.org/%24event":   "#lobby:example.org $event",
		"https://matrix.to/#/!r:example.org/$a/b+c?via=a&via=b": "!r:example.org $a/b+c",
		"https://chat.example.org/#/room/!r:example.org/$event": "!r:example.org $event",
		"https://chat.example.org/#/user/@spammer:example.org":  "@spammer:example.org",
		"matrix:u/spammer:example.org?action=chat":              "@spammer:example.org",
		"matrix:r/lobby:example.org":                            "#lobby:example.org",
		"matrix:roomid/r:example.org/e/a%2Fb?via=example.org":   "!r:example.org $a/b",
	} {
		assert.Equal(t, want, mustCall[string](b, parse, pasted), pasted)
	}
	for pasted, want := range map[string]string{
		"@spammer":                               "needs its server",
		"@pest:example.org.":                     "stray “.” at the end",
		"@pest:[::1]:8448),":                     "stray “),” at the end",
		"https://matrix.to/#/@pest:example.org>": "stray “>” at the end",
		"\"@pest:example.org\"":                  "at the start",
		"$event":                                 "which room",
		"https://matrix.to/#/%4":                 "damaged",
		"javascript:alert(1)":                    "not a message link",
		"matrix:x/lobby:example.org":             "not a message link",
		"https://matrix.to/#/@a:b/$event":        "not a message link",
		"https://matrix.to/#/!r:example.org/$":   "not a message link",
		"https://matrix.to/#/!r:example.org/ev":  "not a message link",
	} {
		assert.Contains(t, mustCall[string](b, parse, pasted), want, pasted)
	}
}
