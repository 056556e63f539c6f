package facts

import (
	"slices"

	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"
)

// Media lists the files that an event's content attaches, those of an edit's new content included.
// Images inside formatted text are left out: they are mostly shared emoji.
func Media(event gjson.Result) []id.ContentURI {
	content := Fields(Fields(event)["content"])
	var found []id.ContentURI
	for _, part := range []map[string]gjson.Result{content, Fields(content["m.new_content"])} {
		info := Fields(part["info"])
		for _, link := range []gjson.Result{
			part["url"], part["avatar_url"], Fields(part["file"])["url"],
			info["thumbnail_url"], Fields(info["thumbnail_file"])["url"],
		} {
			if uri, err := id.ParseContentURI(link.Str); err == nil && uri.IsValid() && !slices.Contains(found, uri) {
				found = append(found, uri)
			}
		}
	}
	return found
}
