package e2e

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func (s *scene) requireMembership(want string, users ...*testserver.User) {
	s.t.Helper()
	for _, user := range users {
		member := s.moderator.Must(http.MethodGet, testserver.Path("/_matrix/client/v3/rooms/%s/state/m.room.member/%s", s.room, user.ID), nil)
		require.Equal(s.t, want, member.Get("membership").Str, user.ID)
	}
}

func TestRedactCommandBansTheNewcomersThatItShowedAndNoOthers(t *testing.T) {
	s := newScene(t)
	regular := s.spammer
	since := time.UnixMilli(instant()).Format(time.RFC3339Nano)
	raider, lurker, guest := s.member("raider"), s.member("lurker"), s.member("guest")
	spam := []id.EventID{raider.Send(s.room, "free \x1b[2J coins")}
	chat := s.landed(regular.Send(s.room, "what is this?"), guest.Send(s.room, "hello"))

	cmd := s.command(s.moderator, "redact", s.room.String(), "--since", since, "--newcomers", "--ban", "--except", "@"+guest.ID.Localpart()+":*")
	keyboard, err := cmd.StdinPipe()
	require.NoError(t, err)
	preview, wait := launchAndAwait(t, cmd, "[y/N] ")
	require.Regexp(t, regexp.QuoteMeta(raider.ID.String())+` .*\(new\) +"free \\u001b\[2J coins"`, preview)
	require.Contains(t, preview, "Make 2 bans and redact ")
	require.NotContains(t, preview, regular.ID.String())

	latecomer := s.member("latecomer")
	chat = append(chat, latecomer.Send(s.room, "hello"))
	spam = append(spam, s.landed(raider.Send(s.room, "more coins"))...)
	_, err = io.WriteString(keyboard, "y\n")
	require.NoError(t, err)
	result := wait()
	require.Zero(t, result.code, result.out)
	require.Contains(t, result.out, "2 bans made.")
	s.requireRedactedOnce(spam...)
	s.requireUntouched(chat...)
	s.requireMembership("ban", raider, lurker)
	s.requireMembership("join", regular, guest, latecomer)
	require.Contains(t, s.typed(s.moderator, 0, "", "audit", "--outcome", "banned").out, lurker.ID.String())
}

func TestRedactCommandTakesListsPatternsTextsAndReactions(t *testing.T) {
	s := newScene(t)
	troll, room, typo := s.member("troll"), s.room.String(), "@typo:"+s.Home.Name
	good := s.moderator.Send(s.room, "free coins are a scam")
	reaction, advert, listed := troll.React(s.room, good, "boo"), troll.Send(s.room, "FREE Coins"), troll.Send(s.room, "hello")
	matched := s.flood(1)
	takes := func(event id.EventID, args ...string) ran {
		t.Helper()
		s.requireUntouched(event)
		result := s.typed(s.moderator, 0, "y\n", append([]string{"redact"}, args...)...)
		s.requireRedactedOnce(event)
		return result
	}

	require.Contains(t, takes(reaction, s.room.EventURI(good).String(), "--reactions").err, `(reaction) "boo"`)
	takes(advert, room, "--since", "1h", "--contains", "free coins", "--type", "m.room.message")
	preview := takes(matched[0], room, "@*:"+s.Home.Name, "@*:typo.example", "--except", troll.ID.String()).err
	require.Contains(t, preview, "@*:typo.example matches no one")

	file := filepath.Join(t.TempDir(), "raiders.csv")
	list := strings.Join([]string{"\ufeffuser_id", troll.ID.URI().MatrixToURL() + ",", "", typo, s.spammer.ID.String(), s.moderator.ID.String()}, "\r\n")
	require.NoError(t, os.WriteFile(file, []byte(list), 0o600))
	notes := takes(listed, room, "--from-file", file, "--yes").err
	require.Contains(t, notes, typo+" matches no one")
	require.Equal(t, 1, strings.Count(notes, "matches no one"), notes)
	require.Contains(t, notes, s.moderator.ID.String()+" is a moderator")
	s.requireUntouched(good)

	named := func() id.EventID { // A join with a name goes too, so that nothing of theirs is left.
		raider := s.User("named")
		raider.SetName("Free coins")
		raider.Join(s.room)
		return s.landed(raider.Send(s.room, "spam"))[0]
	}
	notes = takes(named(), room, "@named*:"+s.Home.Name, "@*:typo.example", "--yes").err
	require.Contains(t, notes, "@*:typo.example matches no one")
	require.Equal(t, 1, strings.Count(notes, "matches no one"), "that a pattern's events have just gone is no mistake: %s", notes)
	require.NotContains(t, takes(named(), "@named*:"+s.Home.Name, "--everywhere", "--yes").err, "matches no one")

	require.Contains(t, s.typed(s.moderator, 0, "", "redact", room, typo).out, typo+" matches no one")
	require.Contains(t, s.typed(s.moderator, 0, "", "redact", room, typo, "--ban", "-n").out, "would be banned all the same")
	require.NotContains(t, s.typed(s.moderator, 0, "", "redact", room, troll.ID.String(), s.spammer.ID.String(), "--type", "m.sticker").out, "matches no one")
	require.Contains(t, s.typed(s.moderator, 80, "", "redact", room, typo, "--contains", "").err, "--contains: it is empty")
	s.typed(s.moderator, 80, "", "redact")

	space := s.moderator.CreateRoomWith(object{"creation_content": object{"type": "m.space"}})
	s.moderator.SetState(space, "m.space.child", room, object{"via": []string{s.Home.Name}})
	require.Regexp(t, `(?s)is a space.*--everywhere.*`+regexp.QuoteMeta(room), s.typed(s.moderator, 1, "", "redact", space.String(), troll.ID.String()).err)
}

func TestRedactCommandNamesTheOptionThatTakesDirectChats(t *testing.T) {
	s := emptyScene(t)
	operator, spammer := s.User("operator"), s.User("spammer")
	s.install(settings{"policy.operators": operator.ID.String()})
	s.moderator, s.spammer, s.room = spammer, spammer, spammer.CreateRoomWith(object{"is_direct": true})
	spam := s.flood(1)

	report := s.typed(operator, 1, "", "redact", spammer.ID.String(), "--everywhere", "--yes").out
	suggested := regexp.MustCompile(`(?m)^ +redactd (redact .* --include-moderators)$`).FindStringSubmatch(report)
	require.NotNil(t, suggested, report)
	s.requireUntouched(spam...)

	s.typed(operator, 0, "y\n", strings.Fields(strings.ReplaceAll(suggested[1], "'", ""))...)
	s.requireRedactedOnce(spam...)
}

func TestRedactCommandBansNoReporterAndNoMistypedID(t *testing.T) {
	s := newScene(t)
	reporter, room, typo := s.member("reporter"), s.room.String(), "@typo:"+s.Home.Name
	chat, spam := s.landed(reporter.Send(s.room, "look at this")), s.flood(1)
	file := filepath.Join(t.TempDir(), "reports.csv")
	row := strings.Join([]string{"1", s.spammer.ID.String(), reporter.ID.String(), "spam"}, ",")
	require.NoError(t, os.WriteFile(file, []byte("id,target_user_id,user_id,reason\n"+row+"\n"), 0o600))
	ban := func(code int, args ...string) string {
		t.Helper()
		return s.typed(s.moderator, code, "", append([]string{"redact", "--ban", "--yes", room}, args...)...).err
	}

	require.Contains(t, ban(1, "--from-file", file), `("target_user_id", "user_id")`)
	require.Contains(t, ban(1, s.spammer.ID.String()+"."), `remove the stray "."`)
	require.Empty(t, s.listedSweeps(s.moderator, ""))

	ban(0, "--from-file", file, "--column", "target_user_id")
	s.requireRedactedOnce(spam...)
	s.requireUntouched(chat...)
	s.requireMembership("ban", s.spammer)
	s.requireMembership("join", reporter)

	require.Contains(t, ban(0, typo), typo+" matches no one in this room, and was banned all the same")
	require.Contains(t, s.typed(s.moderator, 0, "", "redact", "@unseen:"+s.Home.Name, "--everywhere", "--ban", "--yes").err, "matches no one")
}

func TestRedactCommandDoesNotCallThoseItBannedEverywhereUnknown(t *testing.T) {
	s := newScene(t)
	accomplice, lurker, quiet := s.member("accomplice"), s.member("lurker"), s.member("quiet")
	annex := s.elsewhere(s.moderator.CreateRoom(accomplice))
	annex.landed(accomplice.Send(annex.room, "spam"))
	spam := s.flood(2)
	s.Settle()

	for _, pair := range [][]*testserver.User{{s.spammer, accomplice}, {lurker, quiet}} {
		result := s.typed(s.moderator, 0, "", "redact", pair[0].ID.String(), pair[1].ID.String(), "--everywhere", "--ban", "--yes")
		require.NotContains(t, result.out+result.err, "matches no one")
		s.requireMembership("ban", pair...)
	}
	s.requireRedactedOnce(spam...)
}

func TestRedactCommandTakesTheEditsOfWhatItTakes(t *testing.T) {
	s := newScene(t)
	edited := func(text string) []id.EventID {
		original := s.spammer.Send(s.room, text)
		return s.landed(original, s.spammer.Edit(s.room, original, "f r e e"))
	}
	linked, worded, innocent := edited("buy pills"), edited("free coins"), edited("hello")

	require.Contains(t, s.typed(s.moderator, 0, "y\n", "redact", s.room.EventURI(linked[0]).String()).err, "with any edits")
	s.requireRedactedOnce(linked...)
	s.typed(s.moderator, 0, "", "redact", s.room.String(), s.spammer.ID.String(), "--contains", "coins", "--yes")
	s.requireRedactedOnce(worded...)
	s.requireUntouched(innocent...)
}
