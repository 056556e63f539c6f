package e2e

import (
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// padded is a JSON object of exactly size bytes.
func padded(size int) string { return "{" + strings.Repeat(" ", size-2) + "}" }

// nested is a JSON object of the given depth.
func nested(depth int) string {
	return `{"deep":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) + `}`
}

func requireLimit(t *testing.T, reply testserver.Reply, status int, errcode, named string) {
	t.Helper()
	requireError(t, reply, status, errcode)
	require.Contains(t, reply.Get("error").Str, named)
}

func TestBodiesAreTakenUpToEachLimitAndRefusedByNamePastIt(t *testing.T) {
	s := newScene(t)
	spam := s.flood(1)
	moderator := s.moderator.Via(s.redactd)
	room := testserver.Path("/_matrix/client/v3/rooms/%s", s.room)
	redact := room + testserver.Path("/redact/%s", spam[0])
	longReason := object{"reason": strings.Repeat("x", 8<<10+1)}

	for _, path := range []string{s.redactUserPath(), redact, room + "/send/m.room.redaction", room + "/ban", room + "/kick", sweepsPath} {
		requireLimit(t, moderator.Do(http.MethodPost, path, padded(64<<10+1)), http.StatusRequestEntityTooLarge, "M_TOO_LARGE", "64 KiB")
		// With no length declared.
		requireLimit(t, moderator.Do(http.MethodPost, path, io.MultiReader(strings.NewReader(padded(64<<10+1)))), http.StatusRequestEntityTooLarge, "M_TOO_LARGE", "64 KiB")
	}
	for _, path := range []string{s.redactUserPath(), redact, sweepsPath} {
		for _, depth := range []int{33, 30000} {
			requireLimit(t, moderator.Do(http.MethodPost, path, nested(depth)), http.StatusBadRequest, "M_BAD_JSON", "nest")
		}
	}
	for _, key := range []string{"with_rel_types", "org.matrix.msc3912.with_relations"} {
		requireLimit(t, moderator.Do(http.MethodPost, redact, object{key: slices.Repeat([]string{"m.thread"}, 65)}), http.StatusBadRequest, "M_BAD_JSON", "64")
	}
	requireLimit(t, moderator.Do(http.MethodPost, s.redactUserPath(), longReason), http.StatusBadRequest, "M_BAD_JSON", "8192")
	requireLimit(t, moderator.Do(http.MethodPost, sweepsPath, plus(s.spammerHere(), longReason)), http.StatusBadRequest, "M_BAD_JSON", "8192")
	requireLimit(t, moderator.Do(http.MethodPost, redact, plus(longReason, object{"with_rel_types": []string{"*"}})), http.StatusBadRequest, "M_BAD_JSON", "8192")
	requireLimit(t, moderator.Do(http.MethodPost, room+"/redact/$"+strings.Repeat("x", 255), object{}), http.StatusBadRequest, "M_INVALID_PARAM", "255")
	require.Empty(t, s.Proxy.Requests(roomCalls), "a refusal costs the homeserver no more than naming the caller")

	moderator.Must(http.MethodPost, redact, object{"with_rel_types": slices.Repeat([]string{"m.thread"}, 64)})
	for _, body := range []any{padded(64 << 10), nested(32), object{"reason": strings.Repeat("\x01", 8<<10)}} {
		spam = append(spam, s.flood(1)...)
		moderator.Must(http.MethodPost, s.redactUserPath(), body)
	}
	s.requireRedactedOnce(spam...)
}

func TestSlowAndOversizedRequestsAreCutOffAndHoldUpNoOneElse(t *testing.T) {
	s := emptyScene(t).install()
	begin := func(request string) (answer func() string) {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(s.redactd.URL, "http://"))
		require.NoError(t, err)
		require.NoError(t, conn.SetDeadline(time.Now().Add(30*time.Second)))
		_, err = io.WriteString(conn, request)
		require.NoError(t, err)
		return func() string {
			reply, err := io.ReadAll(conn)
			require.NoError(t, errors.Join(err, conn.Close()), "redactd closes the connection")
			return string(reply)
		}
	}
	const head = "POST " + sweepsPath + " HTTP/1.1\r\nHost: redactd\r\n"
	began := time.Now()
	slowHeaders := begin(head)
	slowBody := begin(head + "Authorization: Bearer unchecked\r\nContent-Length: 100\r\n\r\n{")

	large := s.redactd.Client("").WithHeader("X-Padding", strings.Repeat("x", 70<<10)).Do(http.MethodGet, "/_matrix/client/v3/login", nil)
	require.Equal(t, http.StatusRequestHeaderFieldsTooLarge, large.Status, "%s", large)
	require.NoError(t, s.redactd.Do(http.MethodGet, "/readyz", nil).Failure())

	require.NotContains(t, slowHeaders(), " 200 ")
	require.Contains(t, slowBody(), "did not arrive whole within 10s")
	require.GreaterOrEqual(t, time.Since(began), 10*time.Second)
}

func TestSweepsPerCallerBindsEveryEntryOnEveryReplicaButNoBanAndNoOneElse(t *testing.T) {
	limit := settings{"limits.sweeps_per_caller": "2"}
	s := newScene(t, limit)
	replica := s.replica(limit)
	deputy := s.empower(s.member("deputy"))
	spam := s.flood(2)
	held := s.holdAfter(0)

	replies := make(chan testserver.Reply)
	scenes := slices.Repeat([]*scene{s, replica}, 3)
	for _, either := range scenes {
		go func() { replies <- either.postSweep(s.moderator, s.spammerHere()) }()
	}
	var statuses []int
	for range scenes {
		statuses = append(statuses, (<-replies).Status)
	}
	require.ElementsMatch(t, []int{202, 202, 429, 429, 429, 429}, statuses)
	requireRateLimited(t, s.postRedactUser(s.moderator, "", nil))
	redact := testserver.Path("/_matrix/client/v3/rooms/%s/redact/%s/1", s.room, spam[0])
	requireRateLimited(t, s.moderator.Via(s.redactd).Do(http.MethodPut, redact, object{"with_rel_types": []string{"*"}}))

	s.beginSweep(deputy, s.spammerHere())
	s.moderator.Via(s.redactd).BanWithFlag(s.room, s.spammer.ID)
	s.Settle()
	require.Len(t, s.listedSweeps(s.moderator, "?state=running"), 4)

	held.Remove()
	s.awaitQuiet()
	s.requireExactAudit(spam...)
	require.Equal(t, batch{}, s.redactUser(0))
}

func TestDryRunsAtOnceAreLimitedLikeSweeps(t *testing.T) {
	s := newScene(t, settings{"limits.sweeps_per_caller": "1"})
	dryRun := plus(s.spammerHere(), object{"dry_run": true})
	held := s.Proxy.Inject(historyReads, testserver.Hang)
	first := make(chan testserver.Reply, 1)
	go func() { first <- s.postSweep(s.moderator, dryRun) }()
	held.AwaitHits(1)

	requireRateLimited(t, s.postSweep(s.moderator, dryRun))

	held.Remove()
	require.NoError(t, (<-first).Failure())
	s.previewSweep(s.moderator, s.spammerHere())
}

func TestAFloodOfRefusalsStopsReachingTheAuditLogAfter500(t *testing.T) {
	s := newScene(t)
	// The proxy answers in Synapse's place, which is only quicker.
	identity := s.spammer.Must(http.MethodGet, "/_matrix/client/v3/account/whoami", nil)
	s.Proxy.Inject(func(r testserver.Request) bool { return r.Token() == s.spammer.Token }, testserver.Respond(http.StatusOK, string(identity.Body)))

	for range 550 {
		requireRefusal(t, s.postSweep(s.spammer, object{"by": "whim", "room_id": s.room}), "INVALID_TARGET")
	}

	next := s.moderator.Via(s.redactd).Must(http.MethodGet, auditPath+"?limit=499", nil).Get("next").Str
	require.NotEmpty(t, next)
	require.Less(t, len(s.auditLog(s.moderator, "?limit=500&from="+next)), 25, "one more is allowed every 10 s")
}

func TestARefusalStoresLittleOfWhatItsCallerWrote(t *testing.T) {
	s := newScene(t)
	path := testserver.Path("/_matrix/client/v3/rooms/%s/redact/%s/1", s.room, "$"+strings.Repeat("x", 30<<10))

	requireRefusal(t, s.User("stranger").Via(s.redactd).Do(http.MethodPut, path, object{"reason": strings.Repeat("x", 60<<10)}), "INVALID_TARGET")

	entries := s.auditLog(s.moderator, "")
	require.Len(t, entries, 1)
	require.Less(t, len(entries[0].Reason)+len(entries[0].EventID), 2<<10)
}
