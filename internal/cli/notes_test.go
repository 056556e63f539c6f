package cli

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func uncertainJSON(user string) string {
	quoted, _ := json.Marshal(user)
	return `{"id":"7","state":"done","by":"time","room_id":"` + lobby + `","uncertain":4,"rooms":[{"room_id":"` + lobby + `",
		"uncertain":4}],"notes":[` + uncertainNote(string(quoted), 3) + `,` + uncertainNote(`"@other:remote"`, 1) + `]}`
}

func uncertainNote(user string, events int) string {
	return fmt.Sprintf(`{"kind":"left","code":"uncertain","text":"Some events cannot be dated","room_id":%q,"user_id":%s,"count":%d}`, lobby, user, events)
}

var raid = RedactOptions{Targets: []string{lobby}, Since: "10m"}

func TestAPreviewWithOnlyUncertainEventsSaysHowToTakeThem(t *testing.T) {
	client := scripted(t, answer(200, uncertainJSON("@regular:remote")))
	terminal, out := screen("")
	require.ErrorContains(t, client.Redact(t.Context(), terminal, raid), "left in 1 room")
	for _, shown := range []string{"UNCERTAIN", "Uncertain in " + lobby + ": 4 events", "3 events from @regular:remote", "1 event from @other:remote"} {
		assert.Contains(t, out.String(), shown)
	}
	assert.Contains(t, out.String(), "redactd redact '@regular:remote' '"+lobby+"'")
	assert.NotContains(t, out.String(), "Nothing was found")
	assert.Equal(t, 1, strings.Count(out.String(), "cannot be dated"))
}

func TestUncertainSendersWhoAreNotNamedAreStillCounted(t *testing.T) {
	terminal, out := screen("")
	reply := strings.Replace(uncertainJSON(spammer), `"user_id":"@other:remote",`, "", 1)
	require.NoError(t, scripted(t, answer(200, reply)).ShowSweep(t.Context(), terminal, "7"))
	assert.Regexp(t, `(?s)Uncertain in .*: 4 events.*\n  1 event from other senders\n$`, out.String())
}

// shellWords returns the arguments that a shell makes of the first command in output.
func shellWords(t *testing.T, output string) []string {
	t.Helper()
	_, command, found := strings.Cut(output, "  redactd redact ")
	require.True(t, found, output)
	command, _, _ = strings.Cut(command, "\n")
	words, err := exec.Command("sh", "-c", `printf '%s\n' `+command).Output()
	require.NoError(t, err, command)
	return strings.Split(strings.TrimSuffix(string(words), "\n"), "\n")
}

func TestTheCommandForAnUncertainSenderNamesThemWhateverTheirID(t *testing.T) {
	for _, user := range []string{"@plain:remote", "@o'neil:remote", `@a\'$(echo b)"` + "`echo c`:remote", "@a/$b?c#/d%41 :remote", "@" + hostile + ":remote"} {
		terminal, out := screen("")
		require.NoError(t, scripted(t, answer(200, uncertainJSON(user))).ShowSweep(t.Context(), terminal, "7"))
		requireHarmless(t, out.String())
		named, err := parseTargets(shellWords(t, out.String())[:2]...)
		require.NoError(t, err)
		assert.Equal(t, target{user: user, room: lobby}, named)
	}
}

func TestTheCommandForAnUncertainSenderRepeatsTheFlagsThatReachedRedactd(t *testing.T) {
	address := scripted(t, answer(200, uncertainJSON(spammer))).matrix.HomeserverURL.String()
	file := filepath.Join(t.TempDir(), "mod's token")
	require.NoError(t, os.WriteFile(file, []byte("secret"), 0o600))
	flags := func(tokenFile string) []string {
		client, err := NewClient(address, tokenFile)
		require.NoError(t, err)
		terminal, out := screen("")
		require.NoError(t, client.ShowSweep(t.Context(), terminal, "7"))
		return shellWords(t, out.String())[2:]
	}
	assert.Equal(t, []string{"--url=" + address, "--token-file=" + file}, flags(file))
	t.Setenv("REDACTD_URL", address)
	assert.Empty(t, flags(""))
}

func TestEveryRoomWhereSomethingStaysIsNamedWithItsCause(t *testing.T) {
	terminal, out := screen("")
	require.NoError(t, scripted(t, answer(200, `{"id":"7","state":"done","by":"sender","scope":"global","skipped":15,"rooms":[
		{"room_id":"!a","skipped":3,"skipped_because":{"rule":1,"moderator":2}},
		{"room_id":"!b","skipped":12,"skipped_because":{"too_old":3,"not_own":4,"newer_cause":5}},
		{"room_id":"!c"},{"room_id":"!clean"}],"notes":[
		{"kind":"left","code":"forbidden","room_id":"!c","text":"You may not redact here"},
		{"kind":"kept","code":"unconfirmed","room_id":"!a","user_id":"@late:a","count":2,"text":"They were not shown"},
		{"kind":"unseen","code":"newer","room_id":"!a","text":"A newer code"},
		{"kind":"newer","code":"newer","room_id":"!b","user_id":"@who:a","text":"A newer kind"},
		{"kind":"newer","code":"newer","text":"In no room"}]}`)).ShowSweep(t.Context(), terminal, "7"))
	assert.Contains(t, out.String(), `Skipped by rule: 15 events (plain joins, other state, redactions, moderators' events, or too old for the policy).
  in !a: 2 from moderators, 1 of a kind that is never swept
  in !b: 5 newer_cause, 4 from others, whose events the requester may not redact, 3 too old for the policy
Left in !c: You may not redact here
Kept in !a: They were not shown
  2 events from @late:a
Not seen in !a: A newer code
Note in !b: A newer kind
  @who:a
Note: In no room
`)
}

const retrying = `{"id":"7","state":"running","by":"event","matched":4,"error":"Redacting: HTTP 500",
	"notes":[{"kind":"waiting","code":"error","room_id":"!a","text":"Redacting: HTTP 500"}]}`

func TestFollowingSaysOnceWhyASweepIsRetrying(t *testing.T) {
	waiting := strings.ReplaceAll(retrying, "500", "429")
	for _, width := range []int{0, 20} {
		client := scripted(t, answer(200, retrying), answer(200, retrying), answer(200, sweepJSON("running", 1)),
			answer(200, retrying), answer(200, waiting), answer(200, sweepJSON("done", 4)))
		var results, progress strings.Builder
		require.NoError(t, client.FollowSweep(t.Context(), Terminal{Out: &results, Err: &progress, JSON: true, Width: width}, "7"))
		assert.Equal(t, 1, strings.Count(progress.String(), "Still trying: Redacting: HTTP 500\n"), progress.String())
		assert.Equal(t, 1, strings.Count(progress.String(), "Still trying: Redacting: HTTP 429\n"), progress.String())
		assert.JSONEq(t, sweepJSON("done", 4), results.String())
	}
}

func TestARetryingSweepIsNotShownAsHavingFoundOrLeftNothing(t *testing.T) {
	terminal, out := screen("")
	unread := strings.Replace(retrying, `"matched":4`, `"matched":0`, 1)
	require.NoError(t, scripted(t, answer(200, unread)).ShowSweep(t.Context(), terminal, "7"))
	assert.Contains(t, out.String(), "Held up in !a: Redacting: HTTP 500")
	assert.NotRegexp(t, "Nothing was found|Left in", out.String())
}

func TestTheListSaysWhyOnlyWhenASweepHasAProblem(t *testing.T) {
	listed := func(sweeps ...string) []string {
		terminal, out := screen("")
		require.NoError(t, scripted(t, answer(200, `{"sweeps":[`+strings.Join(sweeps, ",")+`]}`)).ListSweeps(t.Context(), terminal, SweepsOptions{}))
		return strings.Split(strings.TrimSpace(out.String()), "\n")
	}
	assert.Regexp(t, "WHAT$", listed(sweepJSON("done", 4))[0])

	lines := listed(retrying, uncertainJSON(spammer), `{"state":"done","notes":[{"kind":"kept","room_id":"!c"},
		{"kind":"left","room_id":"!a","text":"No power"},{"kind":"left","room_id":"!b","text":"No one can act"}]}`,
		`{"state":"failed","notes":[{"kind":"left","room_id":"!a","text":"Interrupted"},{"kind":"left","code":"failed","text":"No room"}]}`)
	require.Len(t, lines, 5)
	assert.Regexp(t, "failed .* No room$", lines[4])
	assert.Regexp(t, "WHAT +PROBLEM$", lines[0])
	assert.Regexp(t, "running .* Redacting: HTTP 500$", lines[1])
	assert.Regexp(t, "some left .* Some events cannot be dated$", lines[2])
	assert.Regexp(t, `No power \(and 1 more room\)$`, lines[3])
}

func TestWhatTheWholeSweepCouldNotSeeIsLeftOver(t *testing.T) {
	const behind = `{"id":"7","state":"done","by":"sender","scope":"global","rooms":[],
		"notes":[{"kind":"unseen","code":"rooms_unknown","text":"Pushes are behind."}]}`
	terminal, out := screen("")
	require.ErrorContains(t, scripted(t, answer(200, behind)).FollowSweep(t.Context(), terminal, "7"), "not every room")
	assert.Contains(t, out.String(), "Not seen: Pushes are behind.")
	require.NoError(t, scripted(t, answer(200, `{"sweeps":[`+behind+`]}`)).ListSweeps(t.Context(), terminal, SweepsOptions{}))
	assert.Regexp(t, "some left .* Pushes are behind.\n$", out.String())
}

func TestAReportCountsBansAndSaysHowToTakeEarlierStays(t *testing.T) {
	terminal, out := screen("")
	require.ErrorContains(t, scripted(t, answer(200, `{"id":"7","state":"done","by":"sender","user_id":"`+spammer+`","ban":true,
		"banned":1,"bans_refused":2,"invites_withdrawn":5,"skipped":5,"rooms":[{"room_id":"`+lobby+`",
		"skipped_because":{"earlier_stay":4,"unreadable":1}}],"notes":[
		{"kind":"left","code":"earlier_stays","room_id":"`+lobby+`","user_id":"`+spammer+`","count":4,"text":"Earlier stays"},
		{"kind":"left","code":"ban_refused","room_id":"`+lobby+`","count":2,"text":"No power"}]}`)).FollowSweep(t.Context(), terminal, "7"), "2 bans could not")
	assert.Contains(t, out.String(), "1 ban made, 2 refused, 5 invites withdrawn.")
	assert.Contains(t, out.String(), "4 from before the sender last joined, 1 whose text could not be read")
	assert.Equal(t, []string{spammer, lobby}, shellWords(t, out.String())[:2])
}

func sparedJSON(keys string) string {
	return `{"id":"7","state":"done","by":"sender","scope":"global",` + keys + `,"skipped":5,
		"rooms":[{"room_id":"!a","skipped_because":{"moderator":2}},{"room_id":"!b","skipped_because":{"moderator":3}}],"notes":[
		{"kind":"left","code":"spared_everywhere","room_id":"!a","count":2,"text":"A moderator"},
		{"kind":"left","code":"spared_everywhere","room_id":"!b","count":3,"text":"A moderator"}]}`
}

func TestTheCommandForASparedModeratorKeepsEveryLimitAndBansNoOne(t *testing.T) {
	file := saved(t, ann)
	client := scripted(t, answer(200, sparedJSON(`"user_id_count":2`)))
	client.invocation = nil
	terminal, out := screen("")
	require.ErrorContains(t, client.Redact(t.Context(), terminal, RedactOptions{
		Targets: []string{bob}, FromFile: []string{file}, Except: []string{spammer}, Everywhere: true, Yes: true, Ban: true,
		Since: "2020-01-01T00:00:00.123Z", Type: []string{"m.sticker"}, Contains: "it's $5", Reason: "spam",
	}), "--include-moderators")
	assert.Contains(t, out.String(), "5 events in 2 rooms")
	assert.Equal(t, []string{
		bob, "--from-file=" + file, "--everywhere", "--include-moderators", "--except=" + spammer, "--since=" + exactTime(1577836800123),
		"--type=m.sticker", "--contains=it's $5", "--reason=spam",
	}, shellWords(t, out.String()))
}

func TestAStoredSweepGivesThatCommandOnlyIfItRepeatsAllItsLimits(t *testing.T) {
	const one = `"user_id":"` + spammer + `"`
	for keys, withCommand := range map[string]bool{
		one: true, one + `,"by_text":true`: false, `"user_id_count":2`: false, `"user_globs":["@*:a"]`: false,
	} {
		terminal, out := screen("")
		require.Error(t, scripted(t, answer(200, sparedJSON(keys))).FollowSweep(t.Context(), terminal, "7"))
		assert.Contains(t, out.String(), "--include-moderators", keys)
		assert.Equal(t, withCommand, strings.Contains(out.String(), "redactd redact '"+spammer+"' --everywhere --include-moderators"), keys)
	}
	terminal, out := screen("")
	kept := strings.ReplaceAll(sparedJSON(one+`,"include_moderators":true`), `"left","code":"spared_everywhere"`, `"kept","code":"moderator"`)
	require.NoError(t, scripted(t, answer(200, kept)).FollowSweep(t.Context(), terminal, "7"))
	assert.NotContains(t, out.String(), "--include-moderators")
}

func TestFindingNothingPointsAtTheFiltersThatWereGiven(t *testing.T) {
	for filters, want := range map[string]string{
		`"by":"sender"`:                  `check the IDs\.`,
		`"since":1,"types":["reaction"]`: `the time range, and --type .*m\.reaction`,
		`"by_text":true`:                 `the IDs, and --contains\.`,
	} {
		terminal, out := screen("")
		client := scripted(t, answer(200, `{"state":"done","notes":[],`+filters+`}`))
		require.NoError(t, client.Redact(t.Context(), terminal, RedactOptions{Targets: []string{lobby, ann}, DryRun: true}))
		require.Regexp(t, want, out.String())
	}
}

func TestASweepThatLooksAgainIsNotShownAsHeldUpAndEndsTheCommand(t *testing.T) {
	const reply = `{"id":"7","state":"done","watching":true,"matched":1,"redacted":1,"notes":[
		{"kind":"waiting","code":"looking_again","text":"It will try again."},
		{"kind":"unseen","code":"server_silent","room_id":"!a","text":"No answer."},
		{"kind":"kept","code":"replies_quote","room_id":"!a","count":3,"text":"Replies quote it."}]}`
	terminal, out := screen("")
	require.NoError(t, scripted(t, answer(200, reply)).FollowSweep(t.Context(), terminal, "7"))
	assert.Contains(t, out.String(), "(done, looking again)")
	assert.Contains(t, out.String(), "Looking again: It will try again.\nNot seen in !a: No answer.\nKept in !a: Replies quote it.\n  3 events\n")
	assert.Contains(t, out.String(), "`redactd sweeps cancel 7`")
	assert.NotRegexp(t, "Held up|Still trying", out.String())
}
