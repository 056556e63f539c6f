//go:build compat

package compat

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func TestConsoleClearsAMessagesReactionsOrItsThreadAndKeepsTheMessage(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	message := s.bystander.Send(s.room, "a good message")
	reactions := []id.EventID{s.spammer.React(s.room, message, "boo"), s.spammer.React(s.room, message, "hiss")}
	reply := s.spammer.SendEvent(s.room, "m.room.message", testserver.Object{
		"msgtype": "m.text", "body": "abuse", "m.relates_to": testserver.Object{"rel_type": "m.thread", "event_id": message},
	})
	colleague := s.User("colleague")
	colleague.Join(s.room)
	s.moderator.SetPower(s.room, colleague.ID, 50)
	kept := []id.EventID{message, colleague.React(s.room, message, "thanks")}
	allow := s.Home.RefuseRedaction(t, reactions[0])

	b.preview(messageLink(s.room, message))
	b.click("Its reactions")
	b.see("2 events to redact", s.spammer.ID.String()+" 2 events", "1 from moderators")
	assert.NotRegexp(t, "Ban and clean up|Last hour", b.text())
	b.inspect("reactions")
	b.click("Redact 2 events")
	b.click("Redact now")
	b.see("The reactions to one message in Lobby", "some events are left")
	assert.Len(t, s.moderator.AwaitRedacted(s.room, reactions[1]).Readable(reply), 1)
	allow()

	b.click("Review what is left")
	b.see("1 event to redact", "1 from moderators")
	b.click("Its thread")
	b.seeNo("from moderators")
	b.click("Redact 1 event")
	b.click("Redact now")
	b.see("The thread of one message in Lobby", "Finished.")
	assert.Equal(t, kept, s.moderator.AwaitRedacted(s.room, reply).Readable(kept...))
}

func TestConsoleOffersAnOperatorTheRoomsThatASpammerModerates(t *testing.T) {
	const offer = "Include the rooms that they moderate"
	for name, fromReport := range map[string]bool{"in the preview": false, "in the report": true} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			b := openConsole(t, consoleURL(s.StartRedactd(testserver.Settings{"policy.operators": s.moderator.ID.String()})), s.moderator)
			chat := s.spammer.CreateRoom(s.bystander)
			public, direct := s.spammer.Flood(s.room, 1), s.spammer.Flood(chat, 2)
			s.Settle()

			b.preview(messageLink(s.room, public[0]))
			b.click("Every room on the server")
			b.see("1 event to redact", "2 events spared in rooms that their sender moderates")
			all := "Redact 3 events"
			if fromReport {
				b.click("Redact 1 event")
				b.click("Redact now")
				b.see("Finished", offer)
				assert.Equal(t, direct, s.bystander.Timeline(chat).Readable(direct...))
				all = "Redact 2 events"
			}
			b.inspect("spared")
			b.click(offer)
			b.see("Also where the sender is a moderator", all)
			b.click(all)
			b.see("even those that they moderate")
			b.click("Redact now")
			s.bystander.AwaitRedacted(chat, direct...)
			s.bystander.AwaitRedacted(s.room, public...)
		})
	}
}

func TestConsoleOffersAModeratorTheRoomsThatTheyModerateOnlyForTheirOwnEvents(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	s.moderator.SetPower(s.room, s.spammer.ID, 50)
	theirs, own := s.spammer.Flood(s.room, 2), s.moderator.Flood(s.room, 2)
	s.Settle()

	b.preview(s.spammer.ID.String())
	b.see("2 from moderators")
	assert.NotContains(t, b.text(), "Include the rooms")
	b.click("Clean up")
	b.preview(s.moderator.ID.String())
	b.click("Include the rooms that I moderate")
	b.click("Redact 2 events")
	b.click("Redact now")
	assert.Equal(t, theirs, s.bystander.AwaitRedacted(s.room, own...).Readable(theirs...))
}

func TestConsoleDescribesSweepsThatWereMadeElsewhere(t *testing.T) {
	s := newScene(t)
	r := s.StartRedactd()
	since := time.Now().Add(-time.Hour).UnixMilli()
	for _, request := range []testserver.Object{
		{"by": "sender", "user_ids": []string{"@a:spam.example"}, "user_globs": []string{"@<u>*:a.example", "@*:b.example", "@b*:c.example", "@c*:d.example"}},
		{"by": "time", "since": since, "newcomers": true, "except_user_ids": []id.UserID{s.bystander.ID}, "types": []string{"m.sticker"}},
	} {
		request["room_id"] = s.room
		s.moderator.Via(r).Must(http.MethodPost, "/_redactd/v1/sweeps", request)
	}
	s.spammer.Send(s.room, "first stay")
	s.spammer.Leave(s.room)
	s.spammer.Join(s.room)
	last := s.spammer.Send(s.room, "second stay")
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	s.moderator.AwaitRedacted(s.room, last)

	b := openConsole(t, consoleURL(r), s.moderator)
	b.click("Sweeps")
	b.see("Events from 1 account and anyone matching @*:b.example, @<u>*:a.example, @b*:c.example and 1 more in Lobby",
		"Newcomers' events in Lobby", "except from 1 account, only of type m.sticker")
	b.inspect("kinds")
	b.click("The latest stay of")
	b.see("1 from an earlier stay in the room")
	b.inspect("earlier-stays")
	b.click("Review what is left")
	b.see("1 event to redact", "By sender "+s.spammer.ID.String())
}

func TestConsoleTakesTheEditsOfAMessageOrOfATextThatItTakes(t *testing.T) {
	s := newScene(t)
	b := openConsole(t, consoleURL(s.StartRedactd()), s.moderator)
	edited := func(text string) []id.EventID {
		original := s.spammer.Send(s.room, text)
		return []id.EventID{original, s.spammer.Edit(s.room, original, "f r e e")}
	}
	linked, worded, innocent := edited("buy pills"), edited("free coins"), edited("hello")

	b.preview(messageLink(s.room, linked[0]))
	b.click("Only this message")
	b.click("Redact 2 events")
	b.see("Any edits go too")
	b.click("Redact now")
	b.see("Finished")
	s.moderator.AwaitRedacted(s.room, linked...)

	b.click("Clean up")
	b.preview(s.room.String())
	b.fill("Filter by text", "coins")
	b.see("1 of 1 ticked · 2 events")
	b.click("Redact only")
	b.click("Redact now")
	assert.Equal(t, innocent, s.moderator.AwaitRedacted(s.room, worded...).Readable(innocent...))
}
