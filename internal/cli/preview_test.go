package cli

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

// raidConfirm has a key and a number that would not survive being decoded and written again.
const raidConfirm = `{"by":"time","idempotency_key":"k","only_user_ids":["` + ann + `","` + bob + `"],"newer":9007199254740993}`

const (
	unreadHistory = `{"kind":"unseen","code":"unread_history","room_id":"!a","text":"Older history was not read."}`
	nothingToTake = `{"kind":"preview","code":"nothing_to_take","text":"There is nothing to take."}`
)

const raidPreview = `{"state":"done","by":"time","room_id":"` + lobby + `","created_at":1800000000456,"until":1800000000123,"matched":3,
	"senders":[{"user_id":"` + ann + `","matched":3,"joined_at":1800000000000,"newcomer":true,"sample_event_ids":["$1","$2","$gone"]},
	{"user_id":"` + bob + `","matched":0}],"notes":[],"confirm":` + raidConfirm + `}`

func TestWhatIsConfirmedIsWhatIsSent(t *testing.T) {
	steps, bodies := recorded(answer(200, raidPreview), answer(202, sweepJSON("done", 4)))
	terminal, _ := screen("y\n")
	options := RedactOptions{Targets: []string{lobby, "@*:spam.example"}, Ban: true, Reason: "spam", QuarantineMedia: true}
	require.NoError(t, scripted(t, steps...).Redact(t.Context(), terminal, options))
	require.Len(t, bodies(), 2)
	assert.JSONEq(t, `{"by":"sender","room_id":"`+lobby+`","user_globs":["@*:spam.example"],"ban":true,"reason":"spam",
		"quarantine_media":true,"dry_run":true}`, bodies()[0])
	assert.Equal(t, raidConfirm, bodies()[1])
}

func TestAPreviewWithNoConfirmStartsNothingAndSaysWhy(t *testing.T) {
	const tooMany = `{"kind":"preview","code":"too_many_to_confirm","text":"Narrow it."}`
	for _, tc := range []struct {
		keys, why string
		fails     bool
	}{
		{`"notes":[` + unreadHistory + `,` + nothingToTake + `]`, "There is nothing to take.", false},
		{`"matched":3,"notes":[` + tooMany + `]`, "Narrow it.", true},
		{`"matched":3,"confirm":null,"notes":[{"kind":"preview","code":"newer","text":"A newer cause."}]`, "A newer cause.", true},
	} {
		for _, asJSON := range []bool{false, true} {
			for _, dryRun := range []bool{false, true} {
				preview := `{"state":"done",` + tc.keys + `}`
				steps, bodies := recorded(answer(200, preview))
				var results, remarks strings.Builder
				terminal := Terminal{In: strings.NewReader("y\n"), Out: &results, Err: &remarks, JSON: asJSON}
				options := RedactOptions{Targets: []string{lobby, "@*:spam.example"}, Ban: true, DryRun: dryRun}
				err := scripted(t, steps...).Redact(t.Context(), terminal, options)
				assert.Equal(t, tc.fails && !dryRun, err != nil, "%s: %v", preview, err)
				assert.Len(t, bodies(), 1)
				if asJSON {
					assert.JSONEq(t, preview, results.String())
					assert.Equal(t, tc.why+"\n", remarks.String())
				} else {
					assert.Regexp(t, "(?s)"+tc.why+".*Nothing was changed", results.String())
				}
			}
		}
	}
}

func TestABanWithNothingToRedactStillAsks(t *testing.T) {
	preview := `{"state":"done","ban":true,"banned":2,"invites_withdrawn":1,"rooms":[{"room_id":"!a","banned":2,"invites_withdrawn":1}],
		"notes":[],"confirm":{}}`
	terminal, out := screen("n\n")
	require.Error(t, scripted(t, answer(200, preview)).Redact(t.Context(), terminal, RedactOptions{Targets: []string{lobby, ann, bob}, Ban: true}))
	assert.Regexp(t, `(?s)BANS +INVITES\n.*2 bans to make, 1 invite to withdraw.\nMake 2 bans and redact 0 events\?`, out.String())
}

func TestAPreviewShowsWhatEachSenderWrote(t *testing.T) {
	body, err := json.Marshal(hostile + strings.Repeat("\nspam", 100))
	require.NoError(t, err)
	homeserver := func(w http.ResponseWriter, r *http.Request) {
		assert.Equal(t, "Bearer secret", r.Header.Get("Authorization"))
		switch path.Base(r.URL.Path) {
		case "$1":
			answer(200, `{"type":"m.room.message","content":{"body":"free\tcoins"}}`)(w, r)
		case "$2":
			answer(200, `{"type":"m.room.message","content":{"body":`+string(body)+`}}`)(w, r)
		default:
			answer(404, `{"errcode":"M_NOT_FOUND"}`)(w, r)
		}
	}
	terminal, out := screen("")
	options := RedactOptions{Targets: []string{lobby}, Since: "1h", DryRun: true}
	require.NoError(t, scriptedBeside(t, homeserver, answer(200, raidPreview)).Redact(t.Context(), terminal, options))
	requireHarmless(t, out.String())
	assert.Regexp(t, `JOINED +SAMPLES\n`+ann+` +3 .* \(new\) +"free coins"\n +".*…"\n +\(soft-failed, or hidden from you\)\n`+bob+` +0 +-\n`, out.String())
}

func TestSamplesOfACrowdAreBoundedAndRegularsComeFirst(t *testing.T) {
	var fetched atomic.Int32
	client := scriptedBeside(t, func(w http.ResponseWriter, r *http.Request) {
		fetched.Add(1)
		answer(200, `{"type":"m.room.message","content":{"body":"hello"}}`)(w, r)
	})
	var crowd []sender
	for i := range maxSampled + 1 {
		crowd = append(crowd, sender{UserID: fmt.Sprint(i), Newcomer: i < maxSampled, SampleEventIDs: []string{"$1", "$2"}})
	}
	samples := client.samples(t.Context(), lobby, crowd)
	assert.EqualValues(t, maxSampled, fetched.Load())
	assert.Equal(t, []string{`"hello"`}, samples[fmt.Sprint(maxSampled)])
	assert.Equal(t, []string{notFetched}, samples[fmt.Sprint(maxSampled-1)])
}

func TestEveryKindOfEventHasASample(t *testing.T) {
	for event, want := range map[string]string{
		`"m.room.message","content":{"msgtype":"m.image","body":"a.png"}`:                                                `(image) "a.png"`,
		`"m.room.message","content":{"body":"* a","m.new_content":{"body":"b"},"m.relates_to":{"rel_type":"m.replace"}}`: `(edit) "b"`,
		`"m.room.message","content":{"body":"spam","m.new_content":{"body":"a decoy"}}`:                                  `"spam"`,
		`"m.room.message","content":{"body":"(encrypted)\" x"}`:                                                          `"(encrypted)\" x"`,
		`"m.room.message","content":{"body":{"a":1},"msgtype":7}`:                                                        `(message, no text)`,
		`"m.room.encrypted","content":{"body":"a decoy"}`:                                                                `(encrypted)`,
		`"m.reaction","content":{"m.relates_to":{"key":"🤡"}}`:                                                            `(reaction) "🤡"`,
		`"m.room.member","content":{"displayname":"Coins"}`:                                                              `(name) "Coins"`,
		`"m.room.member","content":{"displayname":"Guest","reason":"Coins"}`:                                             `(membership reason) "Coins"`,
		`"x.\u001b","content":[]`: `(type "x.\u001b", no text)`,
	} {
		assert.Equal(t, want, describeEvent(gjson.Parse(`{"type":`+event+`}`)))
	}
}

func TestANameThatMatchesNoOneSaysSoWithOrWithoutAPreview(t *testing.T) {
	reply := strings.Replace(raidPreview, `"notes":[]`, `"notes":[
		{"kind":"unmatched","code":"unknown_user","user_id":"@typo:a","text":"@typo:a matches no one."},
		{"kind":"unmatched","code":"unmatched_pattern","user_id":"@*:b","text":"@*:b matches no one."},
		{"kind":"unmatched","code":"idle_exception","user_id":"@anne:a","text":"@anne:a matches no one."}]`, 1)
	for _, asJSON := range []bool{false, true} {
		for _, dryRun := range []bool{false, true} {
			steps, bodies := recorded(answer(200, reply))
			var results, remarks strings.Builder
			options := RedactOptions{Targets: []string{lobby, "@typo:a", "@*:b"}, Except: []string{"@anne:a"}, DryRun: dryRun, Yes: !dryRun}
			require.NoError(t, scripted(t, steps...).Redact(t.Context(), Terminal{Out: &results, Err: &remarks, JSON: asJSON}, options))
			said := remarks.String()
			if dryRun && !asJSON {
				said += results.String()
			}
			assert.Contains(t, said, "@typo:a matches no one.\n@*:b matches no one.\n--except @anne:a matches no one.\n")
			assert.Equal(t, 3, strings.Count(said, "matches no one"), said)
			assert.Equal(t, asJSON, json.Valid([]byte(results.String())))
			require.Len(t, bodies(), 1)
			assert.Equal(t, `["@anne:a"]`, gjson.Get(bodies()[0], "except_user_ids").Raw)
		}
	}
}

func TestAPreviewSaysWhereItsConfirmationEnds(t *testing.T) {
	shown := func(confirm string) string {
		terminal, out := screen("n\n")
		require.Error(t, scripted(t, answer(200, strings.Replace(raidPreview, raidConfirm, confirm, 1))).Redact(t.Context(), terminal, raid))
		return out.String()
	}
	open := shown(raidConfirm)
	assert.Contains(t, open, "with what they send meanwhile")
	assert.NotRegexp(t, " until |Anything sent after", open, "the request has no end")

	closed := shown(`{"until":1800000000123,"only_user_ids":["` + ann + `"]}`)
	assert.Contains(t, closed, "Only the senders above are taken.")
	assert.Contains(t, closed, "Anything sent after "+formatTime(1800000000123)+" stays.")
	assert.NotContains(t, closed, "meanwhile")

	assert.NotRegexp(t, "Only the senders|Anything sent after", shown(`{"user_id":"`+ann+`"}`))
}
