package facts

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"
)

func TestLinkIsReadOnlyFromTheFederationFormat(t *testing.T) {
	for _, tc := range []struct {
		name, json string
		want       Link
	}{
		{"two predecessors", `{"depth":5,"prev_events":["$a","$b"]}`, Link{Depth: 5, Prev: []id.EventID{"$a", "$b"}}},
		{"room version 1", `{"depth":5,"prev_events":[["$a:home.test",{"sha256":"x"}]]}`, Link{Depth: 5, Prev: []id.EventID{"$a:home.test"}}},
		{"a room's creation", `{"depth":1,"prev_events":[]}`, Link{Depth: 1}},
		{"odd predecessors", `{"depth":5,"prev_events":[7,null,"",[],{},"$a"]}`, Link{Depth: 5, Prev: []id.EventID{"$a"}}},
		{"a depth that would look unknown", `{"depth":0,"prev_events":[]}`, Link{Depth: 1}},
		{"a depth too large to hold", `{"depth":1e99,"prev_events":[]}`, Link{Depth: 1 << 62}},
		{"the client format", `{"content":{"depth":5,"prev_events":["$a"]}}`, Link{}},
		{"a depth of the wrong type", `{"depth":"5","prev_events":["$a"]}`, Link{}},
		{"predecessors of the wrong type", `{"depth":5,"prev_events":"$a"}`, Link{}},
	} {
		link, ok := ParseLink(gjson.Parse(tc.json))
		assert.Equal(t, tc.want, link, tc.name)
		assert.Equal(t, tc.want.Depth != 0, ok, tc.name)
	}
}
