package appservice

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

type ingester struct {
	events []id.EventID
	err    error
}

func (i *ingester) Ingest(_ context.Context, events []facts.Event) error {
	for _, event := range events {
		i.events = append(i.events, event.ID)
	}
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
		{"over 16 MiB", strings.Repeat(" ", 16<<20) + "{}", nil, 413, "M_TOO_LARGE", 0},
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
		if _, _, err := parseTransaction([]byte(odd)); err == nil && len(odd) < 10000 {
			require.True(t, json.Valid([]byte(odd)), "what is not JSON was read as a transaction")
		}
		if !json.Valid([]byte(odd)) {
			return
		}
		events, dropped, err := parseTransaction([]byte(transactionOf(pushed("$first", odd), odd, pushed("$last", "{}"))))
		require.NoError(t, err, "an odd event held up the others")
		require.Equal(t, 3, len(events)+dropped)
		require.LessOrEqual(t, dropped, 1)
		require.EqualValues(t, "$first", events[0].ID)
		require.EqualValues(t, "$last", events[len(events)-1].ID)
	})
}
