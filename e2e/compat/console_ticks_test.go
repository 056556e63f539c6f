//go:build compat

package compat

import (
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"

	"redactd/internal/testing/testserver"
)

func TestConsoleRaidUnticksWhoeverWasTickedForBeingNewOnceTheyAreARegular(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	s.oldRoom()
	guest := s.User("guest")
	for _, user := range []*testserver.User{guest, s.spammer} {
		s.joinAt(s.room, user, "Early", time.Now().Add(-30*time.Minute))
		user.Send(s.room, "hello")
	}
	raiders, _ := s.raiders(1, s.User, "spam")

	b.preview(s.room.String())
	for _, tickAgain := range []string{"Tick newcomers", s.Home.Name + "\n3 newcomers"} {
		b.click("Last hour")
		b.see("3 newcomers")
		b.click("Untick all")
		b.click(tickAgain)
		b.see("3 of 3 ticked")
		b.toggle(s.spammer.ID)
		b.toggle(s.spammer.ID)
		b.click("Last 15 min")
		b.see("1 newcomer, 2 regulars")
		assert.ElementsMatch(t, userIDs(raiders[0], s.spammer), b.ticked(), "only a tick of that one sender outlasts it")
	}
}

func TestConsoleRaidUntickAllAlsoHoldsForThoseWhoAreNotListedYet(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	s.oldRoom()
	raiders, _ := s.raiders(1, s.User, "free coins")
	s.raiders(1, s.User, "good morning")
	s.bystander.Send(s.room, "hello")

	b.preview(s.room.String())
	b.see("2 of 3 ticked")
	b.toggle(s.bystander.ID)
	b.fill("Filter by text", "coins")
	b.see("1 of 1 ticked")
	b.click("Untick all")
	b.toggle(raiders[0].ID)
	s.raiders(1, s.User, "what is going on?")
	b.fill("Filter by text", "o")
	b.see("of 4 ticked")
	assert.Equal(t, userIDs(raiders...), b.ticked())

	b.click("Tick newcomers")
	s.raiders(1, s.User, "more coins")
	b.click("Count again")
	b.see("4 of 5 ticked")
}

func TestConsoleOffersNothingWhileATimeIsHalfTyped(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	s.spammer.Send(s.room, "spam")
	for _, view := range []struct{ target, whole, half, value string }{
		{s.room.String(), "From", "To", "2020-01-01T00:00"},
		{s.spammer.ID.String(), "To", "From", "2099-01-01T00:00"},
	} {
		b.click("Clean up")
		b.preview(view.target)
		b.click("Custom")
		b.pick(view.whole, view.value)
		b.see("Ban and clean up")
		mustCall[chromedp.Void](b, `(label) => (`+findControl+`)(label).control.focus()`, view.half)
		b.press("12")
		b.see("Finish “" + view.half + "”")
		assert.NotContains(t, b.text(), "Ban and clean up")
		b.press(kb.ArrowLeft + kb.Backspace)
		b.see("Ban and clean up")
	}
}

func TestConsoleRaidTakesAnUnsteadyPressForAPress(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	b.do(chromedp.EmulateViewport(360, 740, chromedp.EmulateTouch))
	b.preview(s.room.String())
	b.see("peak:")
	b.drag(".joins svg", 29.7/60, 30.3/60, false)
	b.see("From", "2 of 2 ticked")
	assert.Empty(t, mustCall[string](b, `() => document.querySelector("[name=to]").value`))
}

func TestConsoleRaidSaysThatATickCanTakeUncertainEvents(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	regular := s.RemoteUser("regular")
	regular.Join(s.room)
	s.Settle()
	since := time.Now().Add(time.Millisecond).UnixMilli()
	s.Remote().Await(t, s.moderator.Send(s.room, "here they come"))
	s.Home.Await(t, regular.SendAt(s.room, time.Now().Add(-time.Hour)), regular.Send(s.room, "hello"))
	s.Settle()

	mustCall[chromedp.Void](b, `(room, since) => { location.hash = "#/raid?" + new URLSearchParams({ room, since }); }`, s.room, since)
	b.see("1 uncertain event left", "Ticking a sender can take their uncertain events too")
	b.toggle(regular.ID)
	b.see("1 event, and up to 1 uncertain")
	b.click("Redact only")
	b.see("Redact 2 events?")
}

func TestConsoleRaidShowsWhatAClientWouldAndNotADecoy(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	text := func(body string) testserver.Object { return testserver.Object{"msgtype": "m.text", "body": body} }
	decoy, edit := text("free coins"), text("* fallback")
	decoy["m.new_content"], edit["m.new_content"] = text("good morning"), text("more coins")
	edit["m.relates_to"] = testserver.Object{"rel_type": "m.replace", "event_id": s.spammer.SendEvent(s.room, "m.room.message", decoy)}
	s.spammer.SendEvent(s.room, "m.room.message", edit)

	b.preview(s.room.String())
	b.senderRow(s.spammer.ID, "free coins", "more coins")
}

func TestConsoleRaidSaysThatASpaceIsOne(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	space := s.moderator.CreateRoomWith(testserver.Object{"creation_content": testserver.Object{"type": "m.space"}}, s.bystander)

	b.preview(space.String())
	b.see("This is a space", "1 of 1 ticked")
	b.inspect("raid-space")
	b.click("Paste one of its rooms")
	b.preview(s.room.String())
	b.see("2 of 2 ticked", "peak:")
	assert.NotContains(t, b.text(), "This is a space")
}

func TestConsoleRaidSaysWhenMoreRaidersCanJoin(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	b.preview(s.room.String())
	b.see("Anyone can still join this room", "2 of 2 ticked")

	s.moderator.SetState(s.room, "m.room.join_rules", "", testserver.Object{"join_rule": "invite"})
	b.click("Clean up")
	b.preview(s.room.String())
	b.see("2 of 2 ticked", "peak:")
	assert.NotContains(t, b.text(), "Anyone can still join")
}

func TestConsoleRaidDoesNotTickAgainWhomASweepSpared(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	b.preview(s.room.String())
	b.see("2 of 2 ticked")
	b.toggle(s.bystander.ID)
	b.click("Ban and clean up")
	b.see("1 account will be banned")
	b.click("Ban and redact")
	b.see("Finished")

	late, _ := s.raiders(1, s.User, "one more")
	b.click("Clean up")
	b.preview(s.room.String())
	b.senderRow(s.bystander.ID, "new")
	b.see("Only those who joined since your last clean-up here")
	assert.Equal(t, userIDs(late...), b.ticked())
	b.click("Tick newcomers")
	assert.Contains(t, b.ticked(), s.bystander.ID.String())
}
