//go:build compat

package compat

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func TestConsoleClearsARaidFourClicksFromAPastedRoomAndSendsExactlyWhatWasTicked(t *testing.T) {
	s := newScene(t)
	b, sent := openLoggedConsole(t, s.StartRedactd(), s.moderator)
	s.oldRoom()
	remote, spam := s.raiders(2, s.RemoteUser, "FREE CRYPTO at coins.example", "Claim your airdrop before midnight")
	s.Home.Await(t, spam...)
	local, more := s.raiders(2, s.User, "join us at coins.example")
	silent, _ := s.raiders(1, s.User)
	guest, invited := s.User("guest"), s.User("invited")
	guest.Join(s.room)
	s.moderator.EditPowerLevels(s.room, func(levels testserver.Object) { levels["invite"] = 0 })
	local[0].Invite(s.room, invited.ID)
	chat := []id.EventID{guest.Send(s.room, "Hello! Is this the right room?"), s.bystander.Send(s.room, "Mods, please help"), s.moderator.Send(s.room, "On it")}
	raiders := slices.Concat(remote, local, silent)
	s.Settle()

	b.clicks = 0
	b.paste(s.room.String())
	b.click("Preview")
	b.see("6 of 7 ticked", s.Home.Name+" 4 newcomers, 1 regular", s.Remote().Name+" 2 newcomers", "peak:")
	b.senderRow(remote[0].ID, "new", "FREE CRYPTO at coins.example", "Claim your airdrop", "2 events")
	b.senderRow(silent[0].ID, "nothing to redact")
	b.senderRow(s.bystander.ID, "regular joined 3 days ago", "Ada", "Mods, please help")
	b.senderRow(guest.ID, "Is this the right room?")
	assert.ElementsMatch(t, append(userIDs(raiders...), guest.ID.String()), b.ticked())
	b.toggle(guest.ID)
	b.see("5 of 7 ticked")
	b.inspect("raid")
	ticked := b.ticked()

	latecomer, late := s.raiders(1, s.User, "no one has seen me in a preview")
	b.click("Ban and clean up")
	b.see("Ban 5 accounts, and redact", "5 accounts will be banned from Lobby", "1 invite that they sent will be withdrawn")
	b.inspect("raid-confirm")
	b.click("Ban and redact")
	b.see("Finished", "Events from 5 accounts in Lobby", "Banned 5", "Invites withdrawn 1")
	assert.Equal(t, 4, b.clicks, "one of them spared a bystander")
	b.inspect("raid-report")

	request := sent.only(t)
	assert.ElementsMatch(t, userIDs(raiders...), ticked)
	assert.ElementsMatch(t, ticked, request["user_ids"])
	assert.InDelta(t, time.Now().Add(-15*time.Minute).UnixMilli(), request["since"], float64(10*time.Minute.Milliseconds()))
	assert.ElementsMatch(t, ticked, request["only_user_ids"])
	assert.Equal(t, testserver.Object{
		"by": "sender", "scope": "room", "room_id": s.room.String(), "ban": true, "user_ids": request["user_ids"], "since": request["since"],
		"only_user_ids": request["only_user_ids"], "idempotency_key": request["idempotency_key"],
	}, request)
	kept := slices.Concat(chat, late)
	assert.Equal(t, kept, s.moderator.AwaitRedacted(s.room, slices.Concat(spam, more)...).Readable(kept...))
	for _, raider := range raiders {
		assert.Equal(t, "ban", s.membershipOf(raider))
	}
	for _, spared := range []*testserver.User{guest, s.bystander, latecomer[0]} {
		assert.Equal(t, "join", s.membershipOf(spared))
	}

	b.click("See each event")
	b.see("A ban of "+silent[0].ID.String(), "An invite from "+local[0].ID.String()+" to "+invited.ID.String(), "Invite withdrawn")
	b.click("Filter")
	b.pick("Outcome", "banned")
	b.click("Apply")
	b.seeNo("An event from")
	b.see("A ban of " + remote[0].ID.String())
	b.inspect("raid-audit")
	b.click("Sweeps")
	b.see("Events from 5 accounts in Lobby", "with a ban", "5 banned, 1 invite withdrawn")
}

func TestConsoleRaidFilterTakesOnlyTheTextAndRemembersWhoWasUnticked(t *testing.T) {
	s := newScene(t)
	b, sent := openLoggedConsole(t, s.StartRedactd(), s.moderator)
	s.oldRoom()
	raiders, spam := s.raiders(3, s.User, "Free CRYPTO here")
	other, kept := s.raiders(1, s.User, "good morning")
	kept = append(kept, spam[2], raiders[0].Send(s.room, "something else"), s.bystander.Send(s.room, "who wants free crypto anyway"),
		other[0].SendEvent(s.room, "m.room.encrypted", testserver.Object{"algorithm": "m.megolm.v1.aes-sha2", "ciphertext": "x"}))

	b.preview(s.room.String())
	b.see("4 of 5 ticked")
	b.toggle(raiders[2].ID)
	b.fill("Filter by text", "no one said this")
	b.see("No message contains that", "No one is ticked")
	b.fill("Filter by text", " free crypto ")
	b.see("2 of 4 ticked", "1 whose text could not be read")
	b.senderRow(raiders[0].ID, "Free CRYPTO here", "1 event")
	assert.Equal(t, userIDs(raiders[:2]...), b.ticked())
	b.inspect("raid-filter")
	b.click("Ban and clean up")
	b.see("Ban 2 accounts, and redact 2 events?", "contain “free crypto”")
	b.click("Ban and redact")
	b.see("Finished", "only with a given text", "Redacted 2", "Banned 2")

	assert.ElementsMatch(t, userIDs(raiders[:2]...), sent.only(t)["user_ids"], "whoever the filter hid is not sent")
	assert.Equal(t, kept, s.moderator.AwaitRedacted(s.room, spam[:2]...).Readable(kept...))
	assert.Equal(t, "join", s.membershipOf(other[0]))
}

func TestConsoleRaidWorksByKeyboardAloneAndWarnsOfATickedRegular(t *testing.T) {
	s := newScene(t)
	b, sent := openLoggedConsole(t, s.StartRedactd(), s.moderator)
	s.oldRoom()
	old := s.bystander.SendAt(s.room, time.Now().Add(-2*time.Hour))
	raiders, spam := s.raiders(3, s.User, "spam")
	turned := s.bystander.Send(s.room, "spam from a stolen account")
	s.Home.RefuseRedaction(t, spam[2])

	b.press(s.room.String() + kb.Enter)
	b.see("3 of 4 ticked")
	b.tabTo("Last 15 min")
	b.press(kb.ArrowRight)
	b.see("3 of 4 ticked")
	b.tabTo("3 newcomers, 1 regular")
	b.press(" ")
	b.see("0 of 4 ticked", "No one is ticked")
	b.press(" ")
	b.see("4 of 4 ticked", "includes 1 regular")
	b.press(kb.End + kb.ArrowDown)
	assert.Contains(t, b.focused(), s.bystander.ID.String())
	b.press(kb.Home + kb.ArrowDown + " " + kb.Tab)
	assert.Equal(t, "Redact only", b.focused(), "the list is one stop")
	b.press(kb.Enter)
	b.see("Redact now", "That includes 1 regular")
	assert.Equal(t, "Go back", b.focused(), "a second Enter must not redact")
	b.press(kb.Escape)
	assert.Equal(t, "Redact only", b.focused())
	b.press(kb.Enter)
	b.tabTo("Reason")
	b.press("raid")
	b.tabTo("Redact now")
	b.press(kb.Enter)
	b.see("Finished, but some events are left", "Reason: raid")

	assert.ElementsMatch(t, userIDs(raiders[1], raiders[2], s.bystander), sent.only(t)["user_ids"])
	assert.Len(t, s.moderator.AwaitRedacted(s.room, spam[1], turned).Readable(old, spam[0]), 2)
	assert.Equal(t, "join", s.membershipOf(raiders[1]))
	assert.Equal(t, 1, b.clicks, "only signing in took a click")

	b.tabTo("Review what is left")
	b.press(kb.Enter)
	b.see("0 of 3 ticked")
}

func TestConsoleRaidRangeIsDraggedOrPressedOnTheChart(t *testing.T) {
	for name, touch := range map[string]bool{"with a mouse": false, "on a phone": true} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			b, sent := openLoggedConsole(t, s.StartRedactd(), s.moderator)
			s.oldRoom()
			ago := func(minutes int) time.Time { return time.Now().Add(-time.Duration(minutes) * time.Minute) }
			early := s.User("early")
			s.joinAt(s.room, early, "Early", ago(50))
			s.joinAt(s.room, s.spammer, "Spammer", ago(35))
			spam := s.spammer.SendAt(s.room, ago(34))
			kept := []id.EventID{early.SendAt(s.room, ago(33)), s.spammer.SendAt(s.room, ago(5))}
			_, late := s.raiders(1, s.User, "hello")
			if touch {
				b.do(chromedp.EmulateViewport(360, 740, chromedp.EmulateTouch))
			}

			b.preview(s.room.String())
			b.see("1 of 2 ticked", "peak:")
			assert.Contains(t, mustCall[string](b, `() => document.querySelector(".joins svg").ariaLabel`), "3 joins since")
			b.drag(".joins svg", 18.0/60, 18.0/60, touch)
			b.see("2 of 3 ticked")
			assert.Empty(t, mustCall[string](b, `() => document.querySelector("[name=to]").value`), "a press has no end")
			b.drag(".joins svg", 40.0/60, 18.0/60, touch)
			b.see("1 of 2 ticked")
			b.senderRow(early.ID, "regular")
			b.inspect("raid-dragged")
			b.click("Ban and clean up")
			b.see("Anything sent after")
			b.click("Ban and redact")
			b.see("Finished", "Banned 1")

			request := sent.only(t)
			assert.Equal(t, []any{s.spammer.ID.String()}, request["user_ids"])
			assert.InDelta(t, 22.5*60_000, request["until"].(float64)-request["since"].(float64), 2*60_000)
			s.Settle()
			kept = append(kept, late...)
			assert.Equal(t, kept, s.moderator.AwaitRedacted(s.room, spam).Readable(kept...))
		})
	}
}

func TestConsoleRaidShowsSamplesAsTextAndLoadsNoMedia(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd(s.WithAdminToken())
	b := openConsole(t, consoleURL(r), s.moderator)
	s.oldRoom()
	const markup = `<img src=x onerror="document.title='x'"><u>`
	picture := "mxc://" + s.Home.Name + "/picture"
	type sample struct {
		kind    string
		content testserver.Object
		shown   string
	}
	samples := []sample{
		{"m.room.message", testserver.Object{"msgtype": "m.text", "body": markup + "\u202E\n" + strings.Repeat("W", 5000)}, markup},
		{"m.room.message", testserver.Object{"msgtype": "m.image", "body": "cat.png", "url": picture}, "picture: cat.png"},
		{"m.room.message", testserver.Object{"msgtype": "m.text", "body": " ", "format": "org.matrix.custom.html", "formatted_body": `<img src="` + picture + `">`}, `<img src="mxc:`},
		{"m.sticker", testserver.Object{"body": "z" + strings.Repeat("\u0301", 200), "url": picture}, "sticker: z"},
		{"m.room.encrypted", testserver.Object{"algorithm": "m.megolm.v1.aes-sha2", "ciphertext": "x"}, "encrypted"},
		{"<u>.custom", testserver.Object{"body": testserver.Object{"a": 1}, "m.new_content": nil}, "other event: <u>.custom"},
		{"m.reaction", testserver.Object{"m.relates_to": testserver.Object{"rel_type": "m.annotation", "event_id": s.moderator.Send(s.room, "hi"), "key": "<u>"}}, "reaction: <u>"},
	}
	raiders, _ := s.raiders(4, s.User)
	for i, sample := range samples {
		raiders[i/3].SendEvent(s.room, sample.kind, sample.content)
	}
	raiders[3].SetState(s.room, "m.room.member", raiders[3].ID.String(), testserver.Object{
		"membership": "join", "displayname": markup + strings.Repeat("W", 150), "avatar_url": picture,
	})
	hidden, _ := s.raiders(1, s.RemoteUser)
	s.SoftFail(s.room, func() { s.moderator.Kick(s.room, hidden[0].ID) }, func() []id.EventID { return hidden[0].Flood(s.room, 1) })
	s.Settle()

	b.preview(s.room.String())
	for i, sample := range samples {
		b.senderRow(raiders[i/3].ID, sample.shown)
	}
	b.senderRow(raiders[3].ID, "name: "+markup)
	b.senderRow(hidden[0].ID, "not visible to you")
	b.inspect("raid-hostile")
	b.click("Wrap text")
	b.inspect("raid-hostile-wrapped")
	assert.NotContains(t, b.text(), "\u202E")
	assert.Zero(t, mustCall[int](b, `() => document.querySelectorAll("main :is(u, img, image, video, audio, [onerror], .sender a)").length`))
	fetched := mustCall[string](b, `() => performance.getEntriesByType("resource").map(({ name }) => name).join(" ")`)
	assert.Contains(t, fetched, "/event/")
	assert.NotRegexp(t, "/media/|picture", fetched)

	b.fill("Filter by text", markup)
	b.see("2 of 2 ticked")
	b.click("Redact only")
	b.see("contain “" + markup + "”")
}

func TestConsoleRaidSaysWhatIsWrongAndOffersNothingUnseen(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	s.spammer.Send(s.room, "spam")
	b := openConsole(t, consoleURL(r), s.bystander)
	b.preview(s.room.String())
	b.see("Ask an admin of the room for the power to redact")
	assert.NotContains(t, b.text(), "Ban and clean up")
	b.click("Sign out")

	b.signIn(s.moderator)
	b.preview(s.room.String())
	b.see("2 of 2 ticked")
	b.click("Custom")
	b.see("Fill in")
	assert.NotContains(t, b.text(), "Ban and clean up", "the buttons go with their preview")
	b.pick("To", time.Now().Add(-time.Hour).Format("2006-01-02T15:04"))
	b.see("Say when the raid began")
	b.pick("From", time.Now().Add(-2*time.Hour).Format("2006-01-02T15:04"))
	b.see("No one wrote or joined in this range")
	b.click("Last hour")
	b.click("Untick all")
	b.see("No one is ticked")
	b.click("Tick newcomers")
	b.see("2 of 2 ticked")

	r.Stop()
	b.click("Ban and clean up")
	b.see("The server could not be reached")
	assert.NotContains(t, b.text(), "Ban and redact")
	r.Start()
	b.click("Try again")
	b.see("Ban 2 accounts, and redact 1 event?")

	b.open(consoleURL(r) + "#/raid")
	b.see("This address is incomplete")
}
