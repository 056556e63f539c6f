package appservice

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

type ingester struct {
	events  []id.EventID
	batches []int
	err     error
}

func (i *ingester) Ingest(_ context.Context, events []facts.Event) error {
	for _, event := range events {
		i.events = append(i.events, event.ID)
	}
	i.batches = append(i.batches, len(events))
	return i.err
}

func (i *ingester) serve(method, target, authorization, body string) (status int, errcode string) {
	request, reply := httptest.NewRequest(method, target, strings.NewReader(body)), httptest.NewRecorder()
	if authorization != "" {
		request.Header.Set("Authorization", authorization)
	}
	NewHandler("secret", i).ServeHTTP(reply, request)
	return reply.Code, gjson.Get(reply.Body.String(), "errcode").Str
}

func pushed(eventID, content string) string {
	return fmt.Sprintf(`{"event_id":%q,"room_id":"!r","sender":"@spammer:remote.test","content":%s}`, eventID, content)
}

func transactionOf(events ...string) string { return `{"events":[` + strings.Join(events, ",") + `]}` }

func TestOnlyTheHomeserversTokenIsHeard(t *testing.T) {
	for _, tc := range []struct {
		query, header string
		status        int
	}{
		{"", "Bearer secret", 200},
		{"?access_token=secret", "", 200},
		{"", "", 401},
		{"", "Bearer ", 401},
		{"", "secret", 401},
		{"", "Bearer secre", 403},
		{"?access_token=secrets", "", 403},
		{"?access_token=secret", "Bearer wrong", 403},
	} {
		var i ingester
		status, _ := i.serve(http.MethodPut, "/v1/transactions/1"+tc.query, tc.header, transactionOf(pushed("$a", "{}")))
		assert.Equal(t, tc.status, status, "%+v", tc)
		assert.Equal(t, tc.status == 200, len(i.events) == 1, "%+v", tc)
		status, _ = i.serve(http.MethodPost, "/v1/ping"+tc.query, tc.header, "{}")
		assert.Equal(t, tc.status, status, "ping %+v", tc)
	}
}

func TestTransactionIsAcknowledgedOnlyOnceStored(t *testing.T) {
	deepest := strings.Repeat("[", 32<<10) + strings.Repeat("]", 32<<10)
	largest := pushed("$a", `"`+strings.Repeat("x", 64<<10)+`"`)
	for _, tc := range []struct {
		name, body string
		failure    error
		status     int
		errcode    string
		stored     int
	}{
		{"no events", `{}`, nil, 200, "", 0},
		{"odd events among good ones", transactionOf(pushed("$a", "7"), `null`, `{"event_id":1}`, pushed("$b", deepest), pushed("$c", "1e999")), nil, 200, "", 3},
		{"100 events of the largest size", transactionOf(strings.Repeat(largest+",", 99) + largest), nil, 200, "", 100},
		{"a database failure", transactionOf(pushed("$a", "{}")), errors.New("down"), 503, "M_UNKNOWN", 1},
		{"cut short", `{"events":[` + pushed("$a", "{}"), nil, 400, "M_NOT_JSON", 0},
		{"a huge event among good ones", transactionOf(largest, pushed("$b", `"`+strings.Repeat("x", 17<<20)+`"`), largest), nil, 200, "", 3},
		{"an event nested a million deep", transactionOf(pushed("$a", strings.Repeat("[", 1<<20)+strings.Repeat("]", 1<<20)), largest), nil, 200, "", 2},
		{"a database failure in the first batch", transactionOf(slices.Repeat([]string{pushed("$a", "{}")}, 250)...), errors.New("down"), 503, "M_UNKNOWN", 100},
	} {
		t.Run(tc.name, func(t *testing.T) {
			i := ingester{err: tc.failure}
			status, errcode := i.serve(http.MethodPut, "/v1/transactions/1", "Bearer secret", tc.body)
			assert.Equal(t, tc.status, status)
			assert.Equal(t, tc.errcode, errcode)
			assert.Len(t, i.events, tc.stored)
		})
	}
}

func TestEventsAreIngestedInOrderAndAHundredAtATime(t *testing.T) {
	for count, batches := range map[int][]int{1: {1}, 100: {100}, 101: {100, 1}, 300: {100, 100, 100}} {
		var events []string
		var want []id.EventID
		for n := range count {
			want = append(want, id.EventID(fmt.Sprint("$", n)))
			events = append(events, pushed(want[n].String(), "{}"))
		}
		var i ingester
		status, _ := i.serve(http.MethodPut, "/v1/transactions/1", "Bearer secret", transactionOf(events...))
		assert.Equal(t, 200, status)
		assert.Equal(t, batches, i.batches)
		assert.Equal(t, want, i.events)
	}
}

// timedIngester fails as a database does when its caller's time has run out.
type timedIngester struct{ ingester }

func (i *timedIngester) Ingest(ctx context.Context, events []facts.Event) error {
	return errors.Join(ctx.Err(), i.ingester.Ingest(ctx, events))
}

func TestSlowBodyUsesUpNoTimeOfTheDatabase(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		body, homeserver := io.Pipe()
		go func() {
			for part := range strings.SplitAfterSeq(transactionOf(slices.Repeat([]string{pushed("$a", "{}")}, 250)...), ",") {
				time.Sleep(ingestTimeout)
				_, _ = io.WriteString(homeserver, part)
			}
			_ = homeserver.Close()
		}()
		var i timedIngester
		assert.Nil(t, receive(t.Context(), body, &i))
		assert.Len(t, i.events, 250)
		_ = body.Close()
	})
}

func TestBodyPastTheLimitIsRefusedAsTooLarge(t *testing.T) {
	body := http.MaxBytesReader(nil, io.NopCloser(strings.NewReader(transactionOf(pushed("$a", "{}")))), 20)
	failure := receive(t.Context(), body, new(ingester))
	require.NotNil(t, failure)
	assert.Equal(t, 413, failure.StatusCode)
	assert.Contains(t, failure.Err, "64 GiB")
}

func TestRepeatedTransactionIDIsStillRead(t *testing.T) {
	var i ingester
	for _, event := range []string{"$a", "$b"} {
		i.serve(http.MethodPut, "/v1/transactions/1", "Bearer secret", transactionOf(pushed(event, "{}")))
	}
	assert.Equal(t, []id.EventID{"$a", "$b"}, i.events)
}

func TestQueriesFindNoUsersOrRooms(t *testing.T) {
	for _, path := range []string{"/v1/users/%40a%2Fb%3Ahome.test", "/v1/users/@a/b:home.test", "/v1/rooms/%23room%3Ahome.test"} {
		status, errcode := new(ingester).serve(http.MethodGet, path, "Bearer secret", "")
		assert.Equal(t, 404, status, path)
		assert.Equal(t, "M_NOT_FOUND", errcode, path)
	}
}

func FuzzTransaction(f *testing.F) {
	for _, seed := range []string{
		`null`, `"]}"`, `[[{"events":[]}]]`, `-0.1e+5`, `{"event_id":"\ud800","room_id":"\u0000","sender":"\\"}`, `{"event_id":`, `1]}`,
		pushed("$odd", `{"m.relates_to":{"rel_type":[],"event_id":"\"}"}}`), transactionOf(pushed("$a", "{}"), "7"),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, odd string) {
		if failure := receive(t.Context(), strings.NewReader(odd), new(ingester)); failure != nil {
			require.False(t, json.Valid([]byte(odd)) && gjson.Parse(odd).IsObject(), "an object was refused: %v", failure)
		}
		if !json.Valid([]byte(odd)) {
			return
		}
		var i ingester
		body := transactionOf(pushed("$first", odd), odd, pushed("$last", "{}"))
		require.Nil(t, receive(t.Context(), strings.NewReader(body), &i), "an odd event held up the others")
		require.Contains(t, []int{2, 3}, len(i.events))
		require.EqualValues(t, "$first", i.events[0])
		require.EqualValues(t, "$last", i.events[len(i.events)-1])
	})
}
