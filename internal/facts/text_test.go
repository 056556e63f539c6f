package facts

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/tidwall/gjson"
)

func TestTextIsWhatTheSenderWroteAndNotWhatTheyQuoted(t *testing.T) {
	const reply = `"m.relates_to":{"m.in_reply_to":{"event_id":"$a"}}`
	for content, want := range map[string][]string{
		`{"body":"> my own quote\nyes"}`:                                                                                 {"> my own quote\nyes"},
		`{"body":"> <@a:b> spam\n> more\n\nno",` + reply + `}`:                                                           {"\nno"},
		`{"formatted_body":"<mx-reply>spam<mx-reply>x</mx-reply>y</mx-reply>a<b>b</b>&amp;<a href='c'>d</a>"}`:           {"ab&d\nc"},
		`{"body":" * > spam\nno","m.new_content":{"body":"no"},"m.relates_to":{"rel_type":"m.replace","event_id":"$a"}}`: {"no", "no"},
		`{"m.relates_to":{"key":"boo"}}`:                                                                                 {"boo"},
		`{"displayname":"ad","reason":"ad2"}`:                                                                            {"ad", "ad2"},
		`{"body":["odd"],"formatted_body":1}`:                                                                            nil,
	} {
		assert.Equal(t, Text{Parts: want, Readable: true}, ReadText(gjson.Parse(`{"type":"m.room.message","content":`+content+`}`)), content)
	}
	assert.False(t, ReadText(gjson.Parse(`{"type":"m.room.encrypted","content":{"body":"x"}}`)).Readable)
	assert.False(t, ReadText(gjson.Parse(`{"content":{},"unsigned":{"redacted_because":{"type":"m.room.member"}}}`)).Readable)
}
