package facts

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/tidwall/gjson"
)

func TestAuthEventsShowAMemberEventThatNamesNoneBeforeItToHaveOne(t *testing.T) {
	for _, tc := range []struct {
		room, sender, content string
		ofFirst               int
	}{
		{"!old:a", "@u:a", `"membership":"join"`, 3},
		{"!v12", "@u:a", `"membership":"join"`, 2},
		{"!v12", "@u:a", `"membership":"knock"`, 2},
		{"!v12", "@u:a", `"membership":"join","join_authorised_via_users_server":"@m:a"`, 3},
		{"!old:a", "@m:a", `"membership":"invite"`, 4},
		{"!old:a", "@m:a", `"membership":"invite","third_party_invite":{}`, 5},
		{"!old:a", "@m:a", `"membership":"ban"`, 3},
	} {
		for extra, want := range []string{"", string(Unnamed)} {
			e, _ := Parse(gjson.Parse(fmt.Sprintf(`{"event_id":"$e","room_id":%q,"sender":%q,"type":"m.room.member","state_key":"@u:a","content":{%s},"auth_events":["$a"%s]}`,
				tc.room, tc.sender, tc.content, strings.Repeat(`,"$b"`, tc.ofFirst+extra-1))), "")
			assert.EqualValues(t, want, e.Replaces, "%+v and %d more", tc, extra)
		}
	}
}

func TestOnlyAReplyThatRepeatsWordsQuotes(t *testing.T) {
	const reply = `"m.relates_to":{"m.in_reply_to":{"event_id":"$spam"}}`
	for content, want := range map[string]string{
		`"body":"> pills\n\nno",` + reply:                                     "$spam",
		`"formatted_body":"<mx-reply><blockquote>pills","body":"no",` + reply: "$spam",
		`"body":"no",` + reply:                                                "",
		`"body":"> pills"`:                                                    "",
	} {
		e, _ := Parse(gjson.Parse(`{"content":{`+content+`}}`), "")
		assert.EqualValues(t, want, e.Quotes, content)
	}
}

func TestAnEventThatIsServedEmptiedHasNoReadableText(t *testing.T) {
	assert.False(t, ReadText(gjson.Parse(`{"type":"m.room.message","content":{}}`)).Readable)
	assert.True(t, ReadText(gjson.Parse(`{"type":"m.room.message","content":{},"unsigned":{"redacted_because":{"type":"m.room.redaction"}}}`)).Readable)
}
