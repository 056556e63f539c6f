package e2e

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// requireIndexed looks in the database, because a sweep would find the events in the room's history too.
func (s *scene) requireIndexed(events ...id.EventID) {
	s.t.Helper()
	ctx := s.t.Context()
	conn, err := pgx.Connect(ctx, s.redactd.DatabaseURL())
	require.NoError(s.t, err)
	defer func() { require.NoError(s.t, conn.Close(ctx)) }()
	var indexed int
	require.NoError(s.t, conn.QueryRow(ctx, `SELECT count(*) FROM events WHERE event_id = ANY($1)`, events).Scan(&indexed))
	require.Equal(s.t, len(events), indexed)
}

func TestTransactionOf100LargestMemberEventsIsIndexedAndBlocksNoLaterPush(t *testing.T) {
	s := dedicatedScene(t, testserver.Options{}).install().open(nil)
	s.Settle()
	replace := func(i int) id.EventID {
		return s.spammer.SetState(s.room, "m.room.member", s.spammer.ID.String(),
			object{"membership": "join", "displayname": fmt.Sprint("name ", i), "padding": strings.Repeat("x", 63000)})
	}

	// While Synapse waits for the answer to one transaction, it gathers the next.
	s.Gate.Stall()
	members := []id.EventID{replace(0)}
	s.Home.AwaitQueued(t)
	for i := range 100 {
		members = append(members, replace(i+1))
	}
	s.Home.AwaitQueued(t)
	s.Gate.Open()

	var full testserver.Transaction
	testserver.Until(t, func() error {
		all := s.Gate.Transactions()
		i := slices.IndexFunc(all, func(txn testserver.Transaction) bool { return txn.Events == 100 })
		if i < 0 {
			return errors.New("no transaction of 100 events has come")
		}
		full = all[i]
		return nil
	})
	t.Logf("%+v", full)
	require.Greater(t, full.Bytes, 18_900_000, "each event carries the one before it twice")
	require.Equal(t, http.StatusOK, full.Status)
	s.requireIndexed(members...)

	later := s.flood(1)
	s.Settle()
	s.requireIndexed(later...)
}

func TestHugeAndDeepPartsOfATransactionHoldUpNoEvent(t *testing.T) {
	s := newScene(t)
	spam := s.unpushed(3)
	huge, deep := `"`+strings.Repeat("x", 20<<20)+`"`, nested(1<<20)
	message := func(eventID id.EventID, content string) string {
		return fmt.Sprintf(`{"content":%s,"event_id":%q,"room_id":%q,"sender":%q,"type":"m.room.message"}`, content, eventID, s.room, s.spammer.ID)
	}

	s.redactd.Client(s.redactd.HSToken).Must(http.MethodPut, "/_matrix/app/v1/transactions/1", fmt.Sprintf(
		`{"de.sorunome.msc2409.to_device":[%s],"ephemeral":[%s],"events":[%s,%s,%s]}`,
		huge, deep, message(spam[0], `{"body":`+huge+`}`), message(spam[1], deep), message(spam[2], `{}`)))

	require.Equal(t, batch{Total: 3}, s.redactUser(0))
	s.requireRedactedOnce(spam...)
}

func TestRepeatedKeysAndInvalidTextInATransactionHoldUpNoEvent(t *testing.T) {
	s := newScene(t)
	spam := s.unpushed(4)
	bystander := s.member("bystander")
	innocent := s.landed(bystander.Send(s.room, "hello"))
	message := func(eventID id.EventID, more string) string {
		return fmt.Sprintf(`{"event_id":%q,"room_id":%q,"sender":%q,"type":"m.room.message",%s}`, eventID, s.room, s.spammer.ID, more)
	}
	const invalid = "\xff\xc3\x00" + `\u0000\ud800`

	s.redactd.Client(s.redactd.HSToken).Must(http.MethodPut, "/_matrix/app/v1/transactions/1", `{"`+invalid+`":0,"events":[`+strings.Join([]string{
		message(spam[0], `"type":"`+invalid+`"`),
		message(spam[1], `"content":{"m.relates_to":{"rel_type":"`+invalid+`","event_id":"`+invalid+`"}}`),
		message("$overridden", fmt.Sprintf(`"event_id":%q`, spam[2])),
		message(innocent[0], fmt.Sprintf(`"sender":%q`, bystander.ID)),
	}, ",")+`],"events":[`+message(spam[3], `"content":{}`)+`]}`)

	require.Equal(t, batch{Total: 4}, s.redactUser(0))
	s.requireRedactedOnce(spam...)
	s.requireUntouched(innocent...)
}

func TestSlowTransactionOutlastsTheLimitsOnClientsAndHoldsUpNoOther(t *testing.T) {
	s := newScene(t)
	body, homeserver := io.Pipe()
	defer homeserver.Close()
	replied := make(chan testserver.Reply, 1)
	client := s.redactd.Client(s.redactd.HSToken)
	go func() { replied <- client.Do(http.MethodPut, "/_matrix/app/v1/transactions/slow", body) }()
	var slow []id.EventID
	for n, separator := 0, `{"events":[`; n < 150; n, separator = n+1, "," {
		slow = append(slow, id.EventID(fmt.Sprint("$slow", n)))
		_, err := fmt.Fprintf(homeserver, `%s{"event_id":%q,"room_id":%q,"sender":%q}`, separator, slow[n], s.room, s.spammer.ID)
		require.NoError(t, err)
	}

	meanwhile := s.flood(1)
	s.Settle()
	s.requireIndexed(meanwhile...)

	// A client that began later, and is as silent, is cut off.
	idle, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(s.redactd.URL, "http://"))
	require.NoError(t, err)
	defer idle.Close()
	require.NoError(t, idle.SetDeadline(time.Now().Add(testserver.Patience)))
	_, err = io.ReadAll(idle)
	require.NoError(t, err)

	_, err = io.WriteString(homeserver, `]}`)
	require.NoError(t, errors.Join(err, homeserver.Close()))
	require.NoError(t, (<-replied).Failure())
	s.requireIndexed(slow...)
}
