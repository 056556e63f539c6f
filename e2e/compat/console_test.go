//go:build compat

package compat

import (
	"net/http"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

const (
	targetField = "Message link, user ID or room"
	// banFlag is MSC4293's key, as a gjson path.
	banFlag = `org\.matrix\.msc4293\.redact_events`
)

func consoleURL(r *testserver.Redactd) string { return r.URL + "/_redactd/" }

// openConsole signs a user in with their password.
func openConsole(t *testing.T, address string, user *testserver.User) *browser {
	t.Helper()
	b := startBrowser(t)
	b.open(address)
	b.signIn(user)
	b.see("Busiest senders")
	return b
}

func (b *browser) signIn(user *testserver.User) {
	b.t.Helper()
	b.fill("User name", user.ID.Localpart())
	b.fill("Password", user.Password)
	b.click("Sign in")
}

func (b *browser) preview(target string) {
	b.t.Helper()
	b.fill(targetField, target)
	b.click("Preview")
}

func messageLink(room id.RoomID, event id.EventID) string {
	return testserver.Path("https://matrix.to/#/%s/%s?via=example.org", room, event)
}

func membership(viewer *testserver.User, room id.RoomID, member id.UserID) testserver.Reply {
	return viewer.Must(http.MethodGet, testserver.Path("/_matrix/client/v3/rooms/%s/state/m.room.member/%s", room, member), nil)
}

func TestConsoleBansAndCleansUpThreeClicksFromAPastedLink(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	spam, chat := s.spammer.Flood(s.room, 8), s.bystander.Send(s.room, "hello")

	b.clicks = 0
	b.paste(messageLink(s.room, spam[3]))
	b.click("Preview")
	b.see("8 events to redact", "By sender "+s.spammer.ID.String()+" 8 events", "By room Lobby")
	require.Equal(t, spam, s.bystander.Timeline(s.room).Readable(spam...), "a preview changes nothing")
	b.click("Ban and clean up")
	b.click("Ban and redact")
	b.see("8 events redacted 1 banned", "Finished, and watching for late arrivals", "Redacted 8")
	assert.Equal(t, 3, b.clicks)

	timeline := s.bystander.AwaitRedacted(s.room, spam...)
	assert.Len(t, timeline.Readable(chat), 1)
	for _, event := range spam {
		assert.Len(t, timeline.Redactions()[event], 1)
	}
	ban := membership(s.moderator, s.room, s.spammer.ID)
	assert.Equal(t, "ban", ban.Get("membership").Str)
	assert.True(t, ban.Get(banFlag).Bool(), "late arrivals are watched for")
}

func TestConsoleWorksByKeyboardAlone(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	spam := s.spammer.Flood(s.room, 3)
	b := startBrowser(t)
	b.open(consoleURL(r))
	b.see("User name")
	b.press(s.moderator.ID.Localpart() + kb.Tab + s.moderator.Password + kb.Enter)
	b.see("Busiest senders")
	b.press(messageLink(s.room, spam[1]) + kb.Enter)
	b.see("3 events to redact")

	b.tabTo("Everything from this sender")
	b.press(kb.ArrowDown)
	b.tabTo("Reason")
	b.press("off topic")
	b.tabTo("Redact 1 event")
	b.press(kb.Enter)
	assert.Equal(t, "Go back", b.focused(), "a second Enter must not redact")
	b.press(kb.Escape)
	assert.Equal(t, "Redact 1 event", b.focused())
	b.press(kb.Enter)
	b.tabTo("Redact now")
	b.press(kb.Enter)
	b.see("Finished", "Reason: off topic")
	b.tabTo("See each event")
	b.press(kb.Enter)
	b.see("Audit log", spam[1].String())
	b.tabTo("Sign out")
	b.press(kb.Enter)
	b.see("User name")

	assert.Equal(t, []id.EventID{spam[0], spam[2]}, s.bystander.Timeline(s.room).Readable(spam...))
}

func TestConsoleShowsTheBusiestSendersWithTheirSoftFailedEvents(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	remote, witness := s.RemoteUser("spammer"), s.RemoteUser("witness")
	remote.Join(s.room)
	witness.Join(s.room)
	spam := remote.Flood(s.room, 2)
	s.Home.Await(t, spam...)
	late := s.SoftFail(s.room, func() { s.moderator.Ban(s.room, remote.ID) }, func() []id.EventID { return remote.Flood(s.room, 3) })
	s.Settle()

	b.click("1 hour")
	b.see(remote.ID.String()+" in Lobby", "3 soft-failed")
	assert.Positive(t, mustCall[float64](b, `() => Math.max(...[...document.querySelectorAll("svg .soft-failed")].map((bar) => bar.getBBox().height))`))
	b.click(remote.ID.String())
	b.see("5 events to redact", "Includes 3 soft-failed")
	b.click("Redact 5 events")
	b.click("Redact now")
	b.see("Finished", "Redacted 5", "Were soft-failed 3")
	witness.AwaitRedacted(s.room, append(spam, late...)...)
}

func TestConsoleBansAUserIDInEachModeratedRoomAndReportsARefusedBan(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	annex := s.bystander.CreateRoomWith(testserver.Object{"name": "Annex"}, s.moderator, s.spammer)
	s.bystander.EditPowerLevels(annex, func(levels testserver.Object) {
		levels["users"].(testserver.Object)[s.moderator.ID.String()] = 50
		levels["ban"] = 100
	})
	private := s.bystander.CreateRoomWith(testserver.Object{"name": "Elsewhere"}, s.spammer)
	inLobby, inAnnex, elsewhere := s.spammer.Flood(s.room, 3), s.spammer.Flood(annex, 2), s.spammer.Flood(private, 1)

	b.preview(s.spammer.ID.String())
	b.see("5 events to redact", "Lobby "+s.room.String()+" 3 events", "Annex "+annex.String()+" 2 events")
	assert.NotContains(t, b.text(), private.String())
	b.click("Ban and clean up")
	b.see("will be banned from Lobby", "1 ban will be refused")
	b.click("Ban and redact")
	b.see("3 events redacted 1 banned", "Not banned from Annex", "Finished, but not every ban was made", "Redacted 5", "Bans refused 1")
	b.inspect("ban-refused")
	b.click("See each event")
	b.see("A ban of " + s.spammer.ID.String() + " in Annex")

	s.bystander.AwaitRedacted(s.room, inLobby...)
	s.bystander.AwaitRedacted(annex, inAnnex...)
	assert.Equal(t, elsewhere, s.bystander.Timeline(private).Readable(elsewhere...))
	assert.Equal(t, "join", membership(s.bystander, annex, s.spammer.ID).Get("membership").Str)
}

func TestConsoleBanWithATimeRangeKeepsOlderMessagesEvenWhenTheBrowsersClockIsWrong(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	s.oldRoom()
	s.joinAt(s.room, s.spammer, "", time.Now().Add(-3*time.Hour))
	spam := s.spammer.Flood(s.room, 2)
	old := s.spammer.SendAt(s.room, time.Now().Add(-2*time.Hour))
	mustCall[chromedp.Void](b, `() => { const { now } = Date; Date.now = () => now() - 3 * 3600e3; }`)

	b.preview(messageLink(s.room, spam[0]))
	b.see("3 events to redact")
	b.click("Last hour")
	b.see("2 events to redact")
	b.click("Ban and clean up")
	b.click("Ban and redact")
	b.see("Finished", "Redacted 2")

	assert.Len(t, s.bystander.AwaitRedacted(s.room, spam...).Readable(old), 1)
	ban := membership(s.moderator, s.room, s.spammer.ID)
	assert.Equal(t, "ban", ban.Get("membership").Str)
	assert.False(t, ban.Get(banFlag).Exists(), "the flag would clear the whole stay")
}

func TestConsoleClearsARaidFromARoomAliasAndSparesModerators(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	alias := id.NewRoomAlias("of-"+s.moderator.ID.Localpart(), s.Home.Name)
	s.moderator.Must(http.MethodPut, testserver.Path("/_matrix/client/v3/directory/room/%s", alias), testserver.Object{"room_id": s.room})
	raid := append(s.spammer.Flood(s.room, 3), s.bystander.Flood(s.room, 2)...)
	warning := s.moderator.Send(s.room, "stop")

	b.preview(alias.String())
	b.click("Sweep everyone instead")
	b.see("5 events to redact", s.spammer.ID.String()+" 3 events", s.bystander.ID.String()+" 2 events", "kept by rule")
	assert.NotContains(t, b.text(), "Ban and clean up")

	b.pick("From", "")
	b.see("Fill in")
	assert.NotContains(t, b.text(), "Redact 5 events", "the buttons go with their preview")
	local := func(offset time.Duration) string { return time.Now().Add(offset).Format("2006-01-02T15:04") }
	b.pick("From", local(-time.Hour))
	b.pick("To", local(-2*time.Hour))
	b.see("is later than")
	b.pick("To", local(-30*time.Minute))
	b.see("Nothing to redact")
	b.pick("To", local(0))
	b.click("Redact 5 events")
	b.see("from 2 senders")
	b.click("Redact now")
	b.see("Finished", "Redacted 5")
	assert.Len(t, s.moderator.AwaitRedacted(s.room, raid...).Readable(warning), 1)
}

func TestConsoleOffersAddressSweepsToOperatorsOnly(t *testing.T) {
	s := newScene(t)
	operator, double := s.User("operator"), s.User("double")
	double.Join(s.room)
	r := s.StartRedactd(s.WithAdminToken(), testserver.Settings{
		"policy.operators": operator.ID.String(), "addresses.enabled": "true", "server.trusted_proxies": "127.0.0.1/32",
	})
	from := func(user *testserver.User, address string) []id.EventID {
		return user.Via(r).WithHeader("X-Forwarded-For", address).Flood(s.room, 2)
	}
	spam, chat := append(from(s.spammer, "203.0.113.7"), from(double, "203.0.113.7")...), from(s.bystander, "203.0.113.8")
	s.Settle()

	b := openConsole(t, consoleURL(r), s.moderator)
	b.preview(messageLink(s.room, spam[0]))
	b.see("2 events to redact", "Every room I moderate")
	assert.NotRegexp(t, "address|quarantine", b.text())
	b.click("Sign out")

	b.signIn(operator)
	b.preview(messageLink(s.room, spam[0]))
	b.see("Every room on the server", "Also quarantine their media")
	b.click("Everything from their address")
	b.see("4 events to redact", double.ID.String()+" 2 events")
	b.click("Redact 4 events")
	b.click("Redact now")
	b.see("Finished", "Redacted 4")
	assert.Equal(t, chat, s.bystander.AwaitRedacted(s.room, spam...).Readable(chat...))
}

func TestConsoleShowsProgressAcrossAReloadAndCancels(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd(testserver.Settings{"redaction.max_in_flight": "1"})), s.moderator)
	spam := s.spammer.Flood(s.room, 12)
	held := s.Proxy.Inject(testserver.After(4, testserver.Redactions), testserver.Hang)

	b.preview(messageLink(s.room, spam[0]))
	b.click("Redact 12 events")
	b.click("Redact now")
	b.see("Running", "Redacted 4", "To go 8")
	b.do(chromedp.Reload())
	b.see("Running", "Redacted 4")
	assert.InDelta(t, 4.0/12, mustCall[float64](b, `() => document.querySelector("progress").position`), 0.001)

	b.click("Cancel the sweep")
	b.see("Cancelled", "Not reached")
	held.Remove()
	b.click("Review what is left")
	b.see("events to redact")
	assert.GreaterOrEqual(t, len(s.bystander.Timeline(s.room).Readable(spam...)), 7, "only the one in flight may still go")
}

func TestConsoleSaysWhatWasLeftAndWhy(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	b := openConsole(t, consoleURL(r), s.moderator)
	spam := s.spammer.Flood(s.room, 3)
	s.spammer.SendAt(s.room, time.Now().Add(-2*time.Hour)) // Outside the range, so it is never "left".
	s.Home.RefuseRedaction(t, spam[1])
	refused := s.bystander.Via(r).Do(http.MethodPut, testserver.Path("/_matrix/client/v3/rooms/%s/redact/%s/1", s.room, spam[0]), testserver.Object{})
	require.Equal(t, "REDACT_FORBIDDEN", refused.Code())

	b.preview(messageLink(s.room, spam[0]))
	b.click("Last hour")
	b.click("Redact 3 events")
	b.click("Redact now")
	b.see("Finished, but some events are left", "1 event left in Lobby", "The homeserver refused")
	b.click("Review what is left")
	b.see("1 event to redact")
	b.click("Sweeps")
	b.see("2 of 3 events redacted", "Some left")
	b.click("Cancelled")
	b.see("No cancelled sweeps")

	b.click("Audit log")
	b.see("asked by "+s.bystander.ID.String()+" through a single redaction", spam[2].String())
	b.click("Filter")
	b.fill("Sent by", s.spammer.ID.String())
	b.pick("Outcome", "failed")
	b.click("Apply")
	b.see("The log is filtered", spam[1].String())
	assert.NotContains(t, b.text(), spam[2].String())
}

func TestConsolePagesThroughTheAuditLog(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	s.spammer.FloodUnordered(s.room, 53)
	s.moderator.Via(r).Must(http.MethodPost, testserver.Path("/_matrix/client/v1/rooms/%s/redact/user/%s?limit=100", s.room, s.spammer.ID), nil)
	const distinctRows = `() => new Set([...document.querySelectorAll(".rows > li")].map((row) => row.lastChild.previousSibling.lastChild.textContent)).size`

	b := openConsole(t, consoleURL(r), s.moderator)
	b.click("Audit log")
	b.see("Show older")
	assert.Equal(t, 50, mustCall[int](b, distinctRows))
	b.click("Show older")
	await[chromedp.Void](b, `() => { if (document.querySelector(".more").hasChildNodes()) throw new Error("more is to come"); }`)
	assert.Equal(t, 53, mustCall[int](b, distinctRows))
}
