package facts

import (
	"slices"
	"strings"

	"github.com/tidwall/gjson"
	"golang.org/x/net/html"
)

// Text is what an event says, for a search. It is never stored.
type Text struct {
	// Parts are its body, its formatted body, a name or a reaction's key, and so on.
	Parts []string
	// Quotes are what it sets off as someone else's words, beside words of its own.
	Quotes []string
	// Readable is false for an event that is encrypted, hidden in place, or emptied with its account.
	Readable bool
}

var (
	textKeys = []string{"body", "org.matrix.msc1767.text"}
	// nestedKeys hold text further down: polls, and extensible events.
	nestedKeys = []string{"m.text", "m.poll", "org.matrix.msc3381.poll.start", "org.matrix.msc1767.message"}
)

// ReadText leaves out what a reply repeats of the message before it.
// https://spec.matrix.org/v1.12/client-server-api/#stripping-the-fallback
func ReadText(raw gjson.Result) Text {
	event, _ := Parse(raw, "")
	content := field(raw, "content")
	// An erased user's events are served emptied, with no word of why.
	emptied := event.StateKey == nil && event.Type != TypeRedaction && !event.Redacted && len(Fields(content)) == 0
	text := Text{Readable: event.Type != TypeEncrypted && !event.Hidden && !emptied}
	relation := field(content, "m.relates_to")
	text.add(field(relation, "key").Str, "")
	for _, version := range []gjson.Result{content, field(content, "m.new_content")} {
		fields := Fields(version)
		own, quoted := splitBody(fields["body"].Str)
		if field(relation, "m.in_reply_to").Exists() && strings.TrimSpace(own) != "" {
			quoted = ""
		}
		text.add(own, quoted)
		text.add(splitHTML(fields["formatted_body"].Str))
		for _, key := range []string{"filename", "displayname", "reason", "name", "topic", "org.matrix.msc1767.text"} {
			text.add(fields[key].Str, "")
		}
		for _, key := range nestedKeys {
			text.addNested(gjson.Result{Str: "body"}, fields[key])
		}
	}
	return text
}

// add takes a quote that is all there is for the sender's own words.
func (t *Text) add(own, quoted string) {
	if strings.TrimSpace(own) == "" {
		own, quoted = quoted, ""
	}
	if own != "" {
		t.Parts = append(t.Parts, own)
	}
	if quoted != "" {
		t.Quotes = append(t.Quotes, quoted)
	}
}

func (t *Text) addNested(key, value gjson.Result) bool {
	if value.IsObject() || value.IsArray() {
		value.ForEach(t.addNested)
	} else if slices.Contains(textKeys, key.Str) {
		t.add(value.Str, "")
	}
	return true
}

func splitBody(body string) (own, quoted string) {
	var parts [2]strings.Builder
	for line := range strings.Lines(body) {
		// An edit's body begins with a star.
		if strings.HasPrefix(strings.TrimLeft(line, " *"), ">") {
			parts[1].WriteString(line)
		} else {
			parts[0].WriteString(line)
		}
	}
	return parts[0].String(), parts[1].String()
}

// splitHTML returns the text that is shown, followed by where its links lead. A mention is no link.
func splitHTML(markup string) (own, quoted string) {
	var text, links [2]strings.Builder
	depth := map[string]int{}
	for tokens := html.NewTokenizer(strings.NewReader(markup)); tokens.Next() != html.ErrorToken; {
		token, part := tokens.Token(), min(depth["blockquote"], 1)
		switch isQuote := token.Data == "mx-reply" || token.Data == "blockquote"; {
		case isQuote && token.Type == html.StartTagToken:
			depth[token.Data]++
		case isQuote && token.Type == html.EndTagToken:
			depth[token.Data] = max(depth[token.Data]-1, 0)
		case depth["mx-reply"] > 0:
		case token.Type == html.TextToken:
			text[part].WriteString(token.Data)
		default:
			for _, attribute := range token.Attr {
				if attribute.Key == "href" && !isMention(attribute.Val) {
					links[part].WriteString("\n" + attribute.Val)
				}
			}
		}
	}
	return text[0].String() + links[0].String(), text[1].String() + links[1].String()
}

func isMention(link string) bool {
	return slices.ContainsFunc([]string{"https://matrix.to/#/@", "https://matrix.to/#/%40", "matrix:u/"}, func(prefix string) bool { return strings.HasPrefix(link, prefix) })
}
