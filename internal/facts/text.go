package facts

import (
	"strings"

	"github.com/tidwall/gjson"
	"golang.org/x/net/html"
)

// Text is what an event says, for a search. It is never stored.
type Text struct {
	// Parts are its body, its formatted body, a name or a reaction's key, and so on.
	Parts []string
	// Readable is false for an event that is encrypted, or hidden in place.
	Readable bool
}

// ReadText leaves out what a reply quotes, which someone else wrote.
// https://spec.matrix.org/v1.12/client-server-api/#stripping-the-fallback
func ReadText(raw gjson.Result) Text {
	event, _ := Parse(raw, "")
	text := Text{Readable: event.Type != TypeEncrypted && !event.Hidden}
	content := field(raw, "content")
	relation := field(content, "m.relates_to")
	// An edit of a reply does not say that it is one.
	quotes := field(relation, "m.in_reply_to").Exists() || event.RelType == RelEdit
	add := func(part string) {
		if part != "" {
			text.Parts = append(text.Parts, part)
		}
	}
	add(field(relation, "key").Str)
	for _, version := range []gjson.Result{content, field(content, "m.new_content")} {
		fields := Fields(version)
		body := fields["body"].Str
		if quotes {
			body = withoutQuote(body)
		}
		add(body)
		add(shownText(fields["formatted_body"].Str))
		for _, key := range []string{"filename", "displayname", "reason", "name", "topic", "org.matrix.msc1767.text"} {
			add(fields[key].Str)
		}
	}
	return text
}

func withoutQuote(body string) string {
	body = strings.TrimPrefix(strings.TrimPrefix(body, " "), "* ")
	for strings.HasPrefix(body, ">") {
		_, body, _ = strings.Cut(body, "\n")
	}
	return body
}

// shownText is the text of HTML, followed by where its links lead.
func shownText(markup string) string {
	var text, links strings.Builder
	quoted := 0
	for tokens := html.NewTokenizer(strings.NewReader(markup)); tokens.Next() != html.ErrorToken; {
		switch token := tokens.Token(); {
		case token.Data == "mx-reply" && token.Type == html.StartTagToken:
			quoted++
		case token.Data == "mx-reply" && token.Type == html.EndTagToken:
			quoted = max(quoted-1, 0)
		case quoted > 0:
		case token.Type == html.TextToken:
			text.WriteString(token.Data)
		default:
			for _, attribute := range token.Attr {
				if attribute.Key == "href" {
					links.WriteString("\n" + attribute.Val)
				}
			}
		}
	}
	return text.String() + links.String()
}
