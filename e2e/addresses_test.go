package e2e

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

// These addresses are reserved for documentation. They appear only in a header; nothing connects to them.
const (
	raiderAddress = "203.0.113.7"
	otherAddress  = "198.51.100.9"
)

var behindProxy = settings{"addresses.enabled": "true", "server.trusted_proxies": "127.0.0.1/32"}

// sendFrom sends a message through redactd, as a proxy would forward it.
func (s *scene) sendFrom(user *testserver.User, forwardedFor string) id.EventID {
	s.t.Helper()
	return user.Via(s.redactd).WithHeader("X-Forwarded-For", forwardedFor).Flood(s.room, 1)[0]
}

func (s *scene) addressOf(event id.EventID) object {
	return object{"by": "address", "room_id": s.room, "event_id": event}
}

func (s *scene) storedAddresses() (n int) {
	s.t.Helper()
	conn, err := pgx.Connect(s.t.Context(), s.redactd.DatabaseURL())
	require.NoError(s.t, err)
	defer func() { require.NoError(s.t, conn.Close(s.t.Context())) }()
	require.NoError(s.t, conn.QueryRow(s.t.Context(), "SELECT count(*) FROM addresses").Scan(&n))
	return n
}

func TestAnAddressIsSweptInARoomThenEverywhereThenWithItsSender(t *testing.T) {
	s, operator := newOperatorScene(t, behindProxy, settings{"log.level": "trace"})
	puppet, bystander := s.member("puppet"), s.member("bystander")
	otherRoom := s.elsewhere(s.moderator.CreateRoom(puppet))
	// Whatever a client writes to the left of the proxy's own entry is not believed.
	here := []id.EventID{s.sendFrom(s.spammer, raiderAddress), s.sendFrom(puppet, otherAddress+", "+raiderAddress)}
	innocent := s.sendFrom(bystander, raiderAddress+", "+otherAddress)
	there, unrouted := otherRoom.sendFrom(puppet, raiderAddress), s.flood(1)

	preview := s.previewSweep(operator, s.addressOf(here[0]))
	require.Equal(t, map[id.UserID]int{s.spammer.ID: 1, puppet.ID: 1}, preview.bySender(), preview.raw)
	report := s.runSweep(operator, s.addressOf(here[0]))
	requireDone(t, report, tally{Matched: 2, Redacted: 2})
	s.requireRedactedOnce(here...)
	otherRoom.requireUntouched(there)

	requireDone(t, s.runSweep(operator, object{"by": "address", "scope": "global", "user_id": s.spammer.ID}), tally{Matched: 1, Redacted: 1})
	otherRoom.requireRedactedOnce(there)
	s.requireUntouched(unrouted...)

	both := append(unrouted, s.sendFrom(puppet, raiderAddress))
	requireDone(t, s.runSweep(operator, plus(s.addressOf(here[0]), object{"by": "sender_or_address"})), tally{Matched: 2, Redacted: 2, Skipped: 2})
	s.requireRedactedOnce(both...)
	s.requireUntouched(innocent)

	said := preview.raw + report.raw + operator.Via(s.redactd).Must(http.MethodGet, auditPath, nil).String() + s.redactd.Logs()
	for _, address := range []string{raiderAddress, otherAddress} {
		require.NotContains(t, said, address)
		require.Empty(t, s.tablesHolding(address))
		require.Empty(t, s.tablesHolding(fmt.Sprintf("%x", netip.MustParseAddr(address).AsSlice())))
	}
}

func TestIPv6AddressesAreGroupedByTheirNetwork(t *testing.T) {
	s, operator := newOperatorScene(t, behindProxy)
	puppet, bystander := s.member("puppet"), s.member("bystander")
	first := s.sendFrom(s.spammer, "2001:db8:0:1::1")
	s.sendFrom(puppet, "2001:db8:0:1:ffff::2")
	s.sendFrom(bystander, "2001:db8:0:2::1")
	require.Equal(t, map[id.UserID]int{s.spammer.ID: 1, puppet.ID: 1}, s.previewSweep(operator, s.addressOf(first)).bySender())

	// IPv4 addresses in IPv6 form all share one /64, and must not be lumped together.
	mapped := s.sendFrom(s.spammer, "::ffff:"+raiderAddress)
	s.sendFrom(puppet, raiderAddress)
	s.sendFrom(bystander, "::ffff:"+otherAddress)
	require.Equal(t, map[id.UserID]int{s.spammer.ID: 1, puppet.ID: 1}, s.previewSweep(operator, s.addressOf(mapped)).bySender())
}

func TestModeratorsAddressesAreNeitherKeptNorSwept(t *testing.T) {
	s, operator := newOperatorScene(t, behindProxy)
	operator.Join(s.room)
	promoted := s.member("promoted")
	protected := []id.EventID{s.sendFrom(s.moderator, raiderAddress), s.sendFrom(operator, raiderAddress)}
	protected = append(protected, s.sendFrom(promoted, raiderAddress))
	spam := s.sendFrom(s.spammer, raiderAddress)
	s.moderator.SetPower(s.room, promoted.ID, 50)

	requireRefusal(t, s.postSweep(s.moderator, s.addressOf(spam)), "REDACT_FORBIDDEN")
	requireRefusal(t, s.postSweep(s.moderator, plus(s.addressOf(spam), object{"by": "sender_or_address", "dry_run": true})), "REDACT_FORBIDDEN")
	requireDone(t, s.runSweep(operator, s.addressOf(spam)), tally{Matched: 1, Redacted: 1, Skipped: 1})
	s.requireRedactedOnce(spam)
	s.requireUntouched(protected...)
	require.Equal(t, 2, s.storedAddresses(), "the spammer's, and the one from before the promotion")
}

func TestNoAddressIsKeptByDefaultOrFromAnUntrustedProxy(t *testing.T) {
	s, operator := newOperatorScene(t, settings{"server.trusted_proxies": "127.0.0.1/32"})
	whileOff := s.sendFrom(s.spammer, raiderAddress)
	refusal := s.postSweep(operator, s.addressOf(whileOff))
	require.Contains(t, []int{400, 403}, refusal.Status, "%s", refusal)
	require.Contains(t, refusal.Get("error").Str, "addresses.enabled")

	s.redactd.Set(settings{"addresses.enabled": "true", "server.trusted_proxies": "192.0.2.0/24"})
	s.redactd.Restart()
	spam := slices.Concat([]id.EventID{s.sendFrom(s.spammer, raiderAddress)}, s.spammer.Via(s.redactd).Flood(s.room, 1))
	s.redactd.Restart()
	require.Zero(t, s.storedAddresses())
	// Taking nothing must not pass for having cleared the address.
	requireRefusal(t, s.postSweep(operator, s.addressOf(spam[0])), "INVALID_TARGET")
	s.requireUntouched(spam...)
}

func TestAnAddressIsForgottenAfterItsTTL(t *testing.T) {
	s, operator := newOperatorScene(t, behindProxy, settings{"addresses.ttl": "2s"})
	spam := s.sendFrom(s.spammer, raiderAddress)
	require.Equal(t, 1, s.storedAddresses())

	testserver.Until(t, func() error {
		if n := s.storedAddresses(); n > 0 {
			return fmt.Errorf("%d addresses are still stored", n)
		}
		return nil
	})
	requireRefusal(t, s.postSweep(operator, s.addressOf(spam)), "INVALID_TARGET")
	requireDone(t, s.runSweep(operator, plus(s.addressOf(spam), object{"by": "sender_or_address"})), tally{Matched: 1, Redacted: 1, Skipped: 1})
}
