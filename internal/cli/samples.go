package cli

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"
	"golang.org/x/sync/errgroup"
	"maunium.net/go/mautrix"
)

const (
	// With more senders than this, each gets one sample, so that the preview stays readable.
	fewSenders = 10
	// maxSampled, sampleFetchers and sampleTime bound what a preview asks of the homeserver.
	maxSampled     = 300
	sampleFetchers = 6
	sampleTime     = 10 * time.Second

	sampleRunes = 60
	notFetched  = "(not fetched)"
)

// samples returns a few of each sender's events in words, by user ID. They are read from the homeserver with the
// user's own token, so they show nothing that a client would not.
func (c *Client) samples(ctx context.Context, room string, senders []sender) map[string][]string {
	ctx, cancel := context.WithTimeout(ctx, sampleTime)
	defer cancel()
	// A bystander is likelier among those who are not new, so they come first.
	senders = slices.Concat(
		slices.DeleteFunc(slices.Clone(senders), func(s sender) bool { return s.Newcomer }),
		slices.DeleteFunc(slices.Clone(senders), func(s sender) bool { return !s.Newcomer }))
	var fetchers errgroup.Group
	fetchers.SetLimit(sampleFetchers)
	samples := map[string][]string{}
	for _, s := range senders {
		events := s.SampleEventIDs
		if len(events) == 0 {
			continue
		}
		if len(senders) > fewSenders {
			events = events[:1]
		}
		if len(samples) >= maxSampled {
			samples[s.UserID] = []string{notFetched}
			continue
		}
		texts := make([]string, len(events))
		samples[s.UserID] = texts
		for i, event := range events {
			fetchers.Go(func() error {
				texts[i] = c.sample(ctx, room, event)
				return nil
			})
		}
	}
	_ = fetchers.Wait() // A failure is shown in the sample's place.
	return samples
}

func (c *Client) sample(ctx context.Context, room, event string) string {
	content, err := c.matrix.MakeRequest(ctx, http.MethodGet, c.matrix.BuildClientURL("v3", "rooms", room, "event", event), nil, nil)
	switch {
	case errors.Is(err, mautrix.MNotFound), errors.Is(err, mautrix.MForbidden):
		return "(soft-failed, or hidden from you)"
	case err != nil:
		return notFetched
	}
	return describeEvent(gjson.ParseBytes(content))
}

// describeEvent puts an event on one short line. All that its sender chose is in quotes, and any field may be of any type.
func describeEvent(event gjson.Result) string {
	content := event.Get("content")
	text := func(path string) string { return content.Get(path).Str }
	var kind string
	words := text("body")
	switch eventType := event.Get("type").Str; eventType {
	case "":
		return notFetched
	case "m.room.encrypted":
		return "(encrypted)"
	case "m.reaction":
		kind, words = "reaction", text(`m\.relates_to.key`)
	case "m.sticker":
		kind = "sticker"
	case "m.room.member":
		if kind, words = "name", text("displayname"); text("reason") != "" {
			kind, words = "membership reason", text("reason")
		}
	case "m.room.message":
		kind = map[string]string{"m.image": "image", "m.video": "video", "m.audio": "audio", "m.file": "file"}[text("msgtype")]
		if edited := text(`m\.new_content.body`); edited != "" && text(`m\.relates_to.rel_type`) == "m.replace" {
			kind, words = "edit", edited
		}
	default:
		kind, words = "type "+excerpt(eventType), cmp.Or(words, text("reason"))
	}
	switch {
	case strings.TrimSpace(words) == "":
		return "(" + cmp.Or(kind, "message") + ", no text)"
	case kind == "":
		return excerpt(words)
	}
	return "(" + kind + ") " + excerpt(words)
}

func excerpt(text string) string {
	runes := []rune(printable(strings.Join(strings.Fields(text), " ")))
	if len(runes) > sampleRunes {
		runes = append(runes[:sampleRunes-1], '…')
	}
	return `"` + strings.ReplaceAll(string(runes), `"`, `\"`) + `"`
}
