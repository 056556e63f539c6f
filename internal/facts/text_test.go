package facts

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/tidwall/gjson"
)

func TestTextIsWhatTheSenderWroteAndNotWhatTheyQuoted(t *testing.T) {
	const reply = `"m.relates_to":{"m.in_reply_to":{"event_id":"$a"}}`
	for content, want := range map[string]Text{
		`{"body":"> their words\nyes"}`:                        {Parts: []string{"yes"}, Quotes: []string{"> their words\n"}},
		`{"body":"> <@a:b> spam\n> more\n\nno",` + reply + `}`: {Parts: []string{"\nno"}},
		`{"body":"> only this",` + reply + `}`:                 {Parts: []string{"> only this"}},
		`{"formatted_body":"<mx-reply>spam<mx-reply>x</mx-reply>y</mx-reply>a<b>b</b>&amp;<a href='c'>d</a>"}`:     {Parts: []string{"ab&d\nc"}},
		`{"formatted_body":"<blockquote>spam</blockquote><a href='https://matrix.to/#/@bob:spam.test'>Bob</a>"}`:   {Parts: []string{"Bob"}, Quotes: []string{"spam"}},
		`{"body":" * > spam\nno","m.new_content":{"body":"no"}}`:                                                   {Parts: []string{"no", "no"}, Quotes: []string{" * > spam\n"}},
		`{"m.poll":{"question":{"m.text":[{"body":"q"}]},"answers":[{"m.id":"1","org.matrix.msc1767.text":"a"}]}}`: {Parts: []string{"q", "a"}},
		`{"m.relates_to":{"key":"boo"}}`:      {Parts: []string{"boo"}},
		`{"displayname":"ad","reason":"ad2"}`: {Parts: []string{"ad", "ad2"}},
		`{"body":["odd"],"formatted_body":1}`: {},
	} {
		want.Readable = true
		assert.Equal(t, want, ReadText(gjson.Parse(`{"type":"m.room.message","content":`+content+`}`)), content)
	}
	assert.False(t, ReadText(gjson.Parse(`{"type":"m.room.encrypted","content":{"body":"x"}}`)).Readable)
	assert.False(t, ReadText(gjson.Parse(`{"content":{},"unsigned":{"redacted_because":{"type":"m.room.member"}}}`)).Readable)
}
