package facts

import (
	"html"
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"
)

var (
	mediaLink = regexp.MustCompile(`mxc://[A-Za-z0-9.:\[\]-]+/[A-Za-z0-9_-]+`)
	quoteTag  = regexp.MustCompile(`(?is)<mx-reply>.*</mx-reply>`)
)

// Media lists every file that an event's content links to, wherever in it, but for what a reply quotes.
func Media(event gjson.Result) []id.ContentURI {
	var found []id.ContentURI
	var search func(key, value gjson.Result) bool
	search = func(key, value gjson.Result) bool {
		if value.IsObject() || value.IsArray() {
			value.ForEach(search)
		}
		text := value.Str
		if key.Str == "formatted_body" {
			text = html.UnescapeString(quoteTag.ReplaceAllString(text, ""))
		}
		for _, link := range mediaLink.FindAllString(key.Str+" "+text, -1) {
			if uri, err := id.ParseContentURI(strings.Clone(link)); err == nil && uri.IsValid() && strings.Trim(uri.Homeserver, ".") != "" && !slices.Contains(found, uri) {
				found = append(found, uri)
			}
		}
		return true
	}
	if content := Fields(event)["content"]; content.IsObject() {
		content.ForEach(search)
	}
	return found
}
