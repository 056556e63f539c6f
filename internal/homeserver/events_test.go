package homeserver

import (
	"net/http"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

func (f *fake) takeQueries(key string) (values []string) {
	for _, r := range f.take() {
		values = append(values, r.URL.Query().Get(key))
	}
	return values
}

// tooLargeAbove announces a reply that is too large for any page of more than the given number of events.
func tooLargeAbove(fits int) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if limit, _ := strconv.Atoi(r.URL.Query().Get("limit")); limit > fits {
			w.Header().Set("Content-Length", strconv.Itoa(maxReply+1))
			return
		}
		reply(200, `{"chunk":[{"event_id":"$e","sender":"@s"}]}`)(w, r)
	}
}

func TestPageThatIsTooLargeIsAskedForAgainSmaller(t *testing.T) {
	for _, tc := range []struct {
		name   string
		answer http.HandlerFunc
		limits []string
		fails  bool
	}{
		{"it fits", tooLargeAbove(1000), []string{"1000"}, false},
		{"a smaller one fits", tooLargeAbove(50), []string{"1000", "200", "40"}, false},
		{"not even one event fits", tooLargeAbove(0), []string{"1000", "200", "40", "8", "1"}, true},
		{"another failure", reply(500, `{"errcode":"M_UNKNOWN"}`), []string{"1000"}, true},
	} {
		t.Run(tc.name, func(t *testing.T) {
			f := newFake(t, tc.answer)
			for name, read := range map[string]func() (Page, error){
				"Messages":  func() (Page, error) { return f.caller.Messages(t.Context(), room, Walk{Limit: 1000}) },
				"Relations": func() (Page, error) { return f.caller.Relations(t.Context(), room, "$parent", "") },
			} {
				page, err := read()
				assert.Equal(t, tc.fails, err != nil, "%s: %v", name, err)
				assert.Equal(t, tc.fails, len(page.Events) == 0, name)
				assert.Equal(t, tc.limits, f.takeQueries("limit"), name)
			}
		})
	}
}

func TestWalkAsksOnlyForWhatItSets(t *testing.T) {
	f := newFake(t, reply(200, `{"chunk":[]}`))
	for _, tc := range []struct {
		walk          Walk
		query, filter string
	}{
		{Walk{Limit: 5}, "dir=b&limit=5", ""},
		{Walk{Limit: 5, From: "a", To: "b"}, "dir=b&from=a&limit=5&to=b", ""},
		{Walk{Limit: 5, From: "a", Forward: true}, "dir=f&from=a&limit=5", ""},
		{Walk{Limit: 5, Sender: moderator}, "dir=b&limit=5", `{"limit":5,"senders":["@moderator:home.test"]}`},
		{Walk{Limit: 5, Links: true}, "dir=b&limit=5", `{"event_format":"federation","limit":5}`},
	} {
		require.NoError(t, errorOf(f.caller.Messages(t.Context(), room, tc.walk)))
		requests := f.take()
		require.Len(t, requests, 1)
		query := requests[0].URL.Query()
		assert.Equal(t, tc.filter, query.Get("filter"))
		query.Del("filter")
		assert.Equal(t, tc.query, query.Encode())
	}
}

func TestWalkForLinksLosesNoEventsWhateverTheHomeserverMakesOfIt(t *testing.T) {
	const plain = `{"event_id":"$e","sender":"@s"}`
	for _, tc := range []struct {
		name, filtered string
		links          map[id.EventID]facts.Link
		requests       int
	}{
		{"links with IDs", `{"event_id":"$e","sender":"@s","depth":5,"prev_events":["$p"]}`, map[id.EventID]facts.Link{"$e": {Depth: 5, Prev: []id.EventID{"$p"}}}, 1},
		{"links without IDs", `{"sender":"@s","depth":5,"prev_events":["$p"]}`, nil, 2},
		{"the format is ignored", plain, nil, 1},
	} {
		t.Run(tc.name, func(t *testing.T) {
			f := newFake(t, func(w http.ResponseWriter, r *http.Request) {
				event := plain
				if r.URL.Query().Has("filter") {
					event = tc.filtered
				}
				reply(200, `{"chunk":[`+event+`]}`)(w, r)
			})
			page, err := f.caller.Messages(t.Context(), room, Walk{Limit: 5, Links: true})
			require.NoError(t, err)
			assert.Equal(t, Page{Events: []facts.Event{{ID: "$e", RoomID: room, Sender: "@s"}}, Links: tc.links}, page)
			assert.Len(t, f.take(), tc.requests)
		})
	}
}
