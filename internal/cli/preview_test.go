package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"path"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

const raidPreview = `{"state":"done","by":"time","room_id":"` + lobby + `","created_at":1800000000456,"until":1800000000123,"matched":3,
	"senders":[{"user_id":"` + ann + `","matched":3,"joined_at":1800000000000,"newcomer":true,"sample_event_ids":["$1","$2","$gone"]},
	{"user_id":"` + bob + `","matched":0}]}`

// confirmed answers yes to a preview, and returns the request that follows.
func confirmed(t *testing.T, options RedactOptions, preview string) gjson.Result {
	t.Helper()
	requests := make(chan []byte, 1)
	client := scripted(t, answer(200, preview), func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		requests <- body
		answer(202, sweepJSON("done", 4))(w, r)
	})
	terminal, _ := screen("y\n")
	require.NoError(t, client.Redact(t.Context(), terminal, options))
	return gjson.ParseBytes(<-requests)
}

func TestWhatIsConfirmedIsWhatIsSent(t *testing.T) {
	const since, until = "2020-01-01T00:00:00Z", "2020-01-02T00:00:00Z"
	const common = `"room_id":"` + lobby + `","since":1577836800000`
	const named = `"by":"sender","user_ids":["` + ann + `","` + bob + `"],` + common
	room, pattern := []string{lobby}, []string{lobby, "@*:spam.example*"}
	for want, options := range map[string]RedactOptions{
		`"by":"time","newcomers":true,"until":1800000000123,"previewed_at":1800000000456,` + common: {Targets: room, Newcomers: true},
		named + `,"ban":true`:                       {Targets: room, Newcomers: true, Ban: true},
		named + `,"ban":true,"until":1577923200000`: {Targets: room, Newcomers: true, Ban: true, Until: until},
		named + `,"ban":true,"contains":"coins"`:    {Targets: room, Contains: "coins", Ban: true},
		named + `,"ban":true,"types":["m.sticker"]`: {Targets: pattern, Type: []string{"m.sticker"}, Ban: true},
		named + `,"until":1800000000123`:            {Targets: pattern, Until: when(exactTime(1800000000123))},
		`"by":"sender","user_globs":["@*"],"until":1800000000123,"previewed_at":1800000000456,` + common: {Targets: []string{lobby, "@*"}},
	} {
		options.Since = since
		assert.JSONEq(t, "{"+want+"}", confirmed(t, options, raidPreview).Raw)
	}
}

func TestAPatternThatBansEverywhereIsPreviewedAsTheNamesThatAreSent(t *testing.T) {
	client := scripted(t, answer(200, raidPreview), func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		assert.JSONEq(t, `{"by":"sender","scope":"global","user_ids":["`+ann+`","`+bob+`"],"ban":true,"dry_run":true}`, string(body))
		answer(200, `{"state":"done","banned":7,"matched":3}`)(w, r)
	})
	terminal, out := screen("n\n")
	require.Error(t, client.Redact(t.Context(), terminal, RedactOptions{Targets: []string{"@*:spam.example*"}, Ban: true}))
	assert.Contains(t, out.String(), "Make 7 bans and redact 3 events?")
}

func TestNoOneIsBannedWhomThePreviewDidNotShow(t *testing.T) {
	client := scripted(t, answer(200, `{"state":"done","rooms":[{"unseen":["Older history was not read."]}]}`), answer(500, ""))
	terminal, out := screen("y\n")
	require.NoError(t, client.Redact(t.Context(), terminal, RedactOptions{Targets: []string{lobby, "@*:spam.example"}, Ban: true}))
	assert.Contains(t, out.String(), "Nothing was changed")

	client = scripted(t, answer(200, `{"state":"done","matched":3}`), answer(500, ""))
	options := RedactOptions{Targets: []string{lobby}, Since: "1h", Newcomers: true, Ban: true}
	require.ErrorContains(t, client.Redact(t.Context(), terminal, options), "did not say whom")
}

func TestABanWithNothingToRedactStillAsks(t *testing.T) {
	preview := `{"state":"done","ban":true,"banned":2,"invites_withdrawn":1,"rooms":[{"room_id":"!a","banned":2,"invites_withdrawn":1}]}`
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
	options := RedactOptions{Targets: []string{lobby, ann, bob, "@typo:spam.example", spammer, "@*:spam.example", "@*:typo.example"}, Except: []string{spammer}}
	for _, asJSON := range []bool{false, true} {
		for _, options.DryRun = range []bool{false, true} {
			options.Yes = !options.DryRun
			var results, notes strings.Builder
			client := scriptedBeside(t, answer(200, `{"chunk":[{"type":"m.room.member","state_key":"`+ann+`"}]}`), answer(200, raidPreview))
			require.NoError(t, client.Redact(t.Context(), Terminal{Out: &results, Err: &notes, JSON: asJSON}, options))
			all := results.String() + notes.String()
			assert.Contains(t, all, "@typo:spam.example matches no one")
			assert.Contains(t, all, "@*:typo.example matches no one")
			assert.Equal(t, 2, strings.Count(all, "matches no one"), all)
			assert.Equal(t, asJSON, json.Valid([]byte(results.String())))
		}
	}
}

func TestAPreviewThatIsHeldToNamesSaysWhatElseTheNamesTake(t *testing.T) {
	preview := strings.Replace(raidPreview, `"matched":3,`, `"matched":3,"banned":2,"uncertain":7,"rooms":[{"uncertain":7,
		"uncertain_senders":[{"user_id":"`+ann+`","uncertain":2},{"user_id":"@unlisted:example.org","uncertain":5}]}],`, 1)
	shown := func(options RedactOptions) string {
		options.Targets, options.Since, options.Contains = []string{lobby}, "1h", "coins"
		terminal, out := screen("n\n")
		require.Error(t, scripted(t, answer(200, preview)).Redact(t.Context(), terminal, options))
		return out.String()
	}
	held := shown(RedactOptions{Ban: true})
	assert.Contains(t, held, "redact 3 events, and up to 2 of the uncertain?")
	assert.Contains(t, held, "with what they send meanwhile")
	assert.NotContains(t, held, " until ", "the request has no end")
	assert.NotContains(t, shown(RedactOptions{Ban: true, Until: "1m"}), "meanwhile")
	assert.NotContains(t, shown(RedactOptions{}), "up to")
}

func TestAnExceptionThatMatchesNoOneSaysSo(t *testing.T) {
	const silent, typo = "@silent:example.org", "@anne:spam.example"
	members := func(w http.ResponseWriter, _ *http.Request) { answer(200, `{"joined":{"`+silent+`":{}}}`)(w, nil) }
	sweeps := func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if gjson.GetBytes(body, "except_user_ids").Exists() {
			answer(200, `{"state":"done","matched":1,"senders":[{"user_id":"`+bob+`","matched":1}]}`)(w, r)
			return
		}
		assert.True(t, gjson.GetBytes(body, "dry_run").Bool(), "no sweep runs without its exceptions")
		answer(200, raidPreview)(w, r)
	}
	for _, options := range []RedactOptions{{}, {DryRun: true}, {Yes: true}} {
		options.Targets, options.Since, options.Newcomers, options.Except = []string{lobby}, "1h", true, []string{ann, silent, typo, "@sil*:*", "@*:SPAM.example"}
		terminal, out := screen("y\n")
		require.NoError(t, scriptedBeside(t, members, sweeps).Redact(t.Context(), terminal, options))
		assert.Contains(t, out.String(), "--except "+typo+" matches no one")
		assert.Equal(t, 1, strings.Count(out.String(), "matches no one"), out.String())
	}
}
