package facts

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/tidwall/gjson"
)

func TestMediaListsEachAttachedFileOnce(t *testing.T) {
	for _, tc := range []struct{ name, content, want string }{
		{"an image and its thumbnail", `{"url":"mxc://s/a","info":{"thumbnail_url":"mxc://s/b"}}`, "mxc://s/a mxc://s/b"},
		{"encrypted files", `{"file":{"url":"mxc://s/a"},"info":{"thumbnail_file":{"url":"mxc://s/b"}}}`, "mxc://s/a mxc://s/b"},
		{"an avatar", `{"avatar_url":"mxc://s:8448/a"}`, "mxc://s:8448/a"},
		{"an edit", `{"url":"mxc://s/a","m.new_content":{"url":"mxc://s/b","info":{"thumbnail_url":"mxc://s/a"}}}`, "mxc://s/a mxc://s/b"},
		{"text", `{"body":"see mxc://s/a.","formatted_body":"<img src=\"mxc:&#47;/s/b\">"}`, "mxc://s/a mxc://s/b"},
		{"a quote", `{"formatted_body":"<mx-reply><img src='mxc://s/a'></mx-reply>no"}`, ""},
		{"anywhere else", `{"m.relates_to":{"key":"mxc:\/\/s\/a"},"x":[{"mxc://s/b":["mxc://s:1/c"]}]}`, "mxc://s/a mxc://s/b mxc://s:1/c"},
		{"links that are no media", `{"url":"https://s/a","avatar_url":"mxc://s/","file":{"url":"mxc:///a"}}`, ""},
		{"IDs that would leave their path", `{"url":"mxc://s/../a","avatar_url":"mxc://../a","file":{"url":"mxc://s/.."}}`, ""},
		{"wrong types", `{"url":1,"file":true,"info":[],"m.new_content":null}`, ""},
		{"no object", `"mxc://s/a"`, ""},
	} {
		var got []string
		for _, uri := range Media(gjson.Parse(`{"content":` + tc.content + `,"unsigned":{"prev_content":{"url":"mxc://s/old"}}}`)) {
			got = append(got, uri.String())
		}
		assert.ElementsMatch(t, strings.Fields(tc.want), got, tc.name)
	}
}
