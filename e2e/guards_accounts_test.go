package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

func (s *scene) lock(user *testserver.User) {
	s.t.Helper()
	require.NoError(s.t, s.Home.Admin(http.MethodPut, testserver.Path("/_synapse/admin/v2/users/%s", user.ID), object{"locked": true}).Failure())
}

func (s *scene) suspend(user *testserver.User) {
	s.t.Helper()
	require.NoError(s.t, s.Home.Admin(http.MethodPut, testserver.Path("/_synapse/admin/v1/suspend/%s", user.ID), object{"suspend": true}).Failure())
}

func (s *scene) shadowBan(user *testserver.User) {
	s.t.Helper()
	require.NoError(s.t, s.Home.Admin(http.MethodPost, testserver.Path("/_synapse/admin/v1/users/%s/shadow_ban", user.ID), object{}).Failure())
}

// empower gives a member the power to ban and to redact others.
func (s *scene) empower(user *testserver.User) *testserver.User {
	s.t.Helper()
	s.moderator.SetPower(s.room, user.ID, 50)
	return user
}

// awaitQuiet waits for every sweep that the room's events have asked for.
func (s *scene) awaitQuiet() {
	s.t.Helper()
	s.Settle()
	for _, sweepID := range s.listedSweeps(s.moderator, "?state=running") {
		s.sweepEnded(s.moderator, sweepID)
	}
}

func withAndWithoutAdminToken(t *testing.T, test func(t *testing.T, s *scene, admin bool)) {
	t.Helper()
	t.Parallel()
	for name, admin := range map[string]bool{"with an admin token": true, "without": false} {
		t.Run(name, func(t *testing.T) {
			s, with := emptyScene(t), settings{}
			if admin {
				with = s.WithAdminToken()
			}
			test(t, s.install(with).open(nil), admin)
		})
	}
}

func TestGuestsAndLockedAccountsAreTurnedAwayWhateverTheirPower(t *testing.T) {
	withAndWithoutAdminToken(t, func(t *testing.T, s *scene, _ bool) {
		s.moderator.SetState(s.room, "m.room.guest_access", "", object{"guest_access": "can_join"})
		guest, locked := s.empower(s.Guest()), s.empower(s.member("locked"))
		guest.Join(s.room)
		s.lock(locked)
		spam := s.flood(1)

		requireAllErrors(t, s.everyEntry(guest, spam[0], ""), http.StatusForbidden, "M_GUEST_ACCESS_FORBIDDEN")
		requireAllErrors(t, s.everyEntry(locked, spam[0], ""), http.StatusUnauthorized, "M_USER_LOCKED")
		for _, path := range []string{sweepsPath, auditPath, "/_redactd/v1/activity"} {
			requireError(t, guest.Via(s.redactd).Do(http.MethodGet, path, nil), http.StatusForbidden, "M_GUEST_ACCESS_FORBIDDEN")
			requireError(t, locked.Via(s.redactd).Do(http.MethodGet, path, nil), http.StatusUnauthorized, "M_USER_LOCKED")
		}

		s.requireUntouched(spam...)
		s.requireOwnTokensUsedOnlyFor()
	})
}

func TestSuspendedModeratorRedactsTheirOwnEventsAndNoOthers(t *testing.T) {
	withAndWithoutAdminToken(t, func(t *testing.T, s *scene, admin bool) {
		suspended := s.empower(s.member("suspended"))
		spam, own := s.flood(2), suspended.Send(s.room, "regretted")
		s.suspend(suspended)

		for entry, reply := range s.everyEntry(suspended, spam[0], "") {
			// Without an admin token, a sweep learns of it only when its first redaction is refused.
			if admin || entry != "sweep" && entry != "dry run" {
				require.Equal(t, http.StatusForbidden, reply.Status, "%s: %s", entry, reply)
			}
		}
		s.awaitQuiet()
		s.requireUntouched(spam...)
		require.Empty(t, s.listedSweeps(s.moderator, "?state=done"))

		requireDone(t, s.runSweep(suspended, object{"by": "sender", "room_id": s.room, "user_id": suspended.ID}), tally{Matched: 1, Redacted: 1, Skipped: 1})
		s.requireRedactedOnce(own)
		require.Equal(t, batch{Total: 2}, s.redactUser(0), "the refusals keep no one else from the spam")
	})
}

func TestShadowBannedModeratorsSweepsAreStoppedOnlyByAnAdminToken(t *testing.T) {
	withAndWithoutAdminToken(t, func(t *testing.T, s *scene, admin bool) {
		banned := s.empower(s.member("shadow-banned"))
		parent := s.flood(1)[0]
		spam := []id.EventID{parent, s.spammer.React(s.room, parent, "x")}
		s.shadowBan(banned)

		// What goes with their own token is answered as if it had worked, and starts nothing.
		banned.Via(s.redactd).Redact(s.room, parent, object{"with_rel_types": []string{"*"}})
		s.awaitQuiet()
		s.requireUntouched(spam...)
		require.Empty(t, s.auditLog(s.moderator, "?outcome=redacted"))

		if !admin {
			// docs/security.md states this gap.
			require.Equal(t, batch{Total: 2}, s.redactUserAs(banned, 0))
			s.requireRedactedBy(banned.ID, spam...)
			return
		}
		requireRefusal(t, s.postRedactUser(banned, "", nil), "REDACT_FORBIDDEN")
		requireRefusal(t, s.postSweep(banned, s.spammerHere()), "REDACT_FORBIDDEN")
		// Synapse lets a shadow-banned user's bans through.
		banned.BanWithFlag(s.room, s.spammer.ID)
		s.awaitQuiet()
		s.requireUntouched(spam...)
	})
}

func TestShadowBannedModeratorOutsideTheNamespaceIsNotCreditedWithRedactions(t *testing.T) {
	s := newScene(t)
	banned := s.empower(s.Outsider("shadow-banned"))
	banned.Join(s.room)
	spam := s.flood(2)
	s.shadowBan(banned)

	requireRefusal(t, s.postRedactUser(banned, "", nil), "REDACT_FORBIDDEN")

	require.Equal(t, batch{Total: 2}, s.redactUser(0))
	s.requireExactAudit(spam...)
}

func TestLockPlacedAfterABanStopsItsSweepOnlyWithAnAdminToken(t *testing.T) {
	withAndWithoutAdminToken(t, func(t *testing.T, s *scene, admin bool) {
		locked := s.empower(s.member("locked"))
		spam := s.flood(2)
		s.Gate.Stall()
		locked.BanWithFlag(s.room, s.spammer.ID)

		s.lock(locked)
		s.Gate.Open()

		if !admin {
			// docs/security.md states this gap.
			s.requireExactSweep(spam...)
			return
		}
		report := s.sweepEnded(s.moderator, s.onlySweep())
		require.Equal(t, "forbidden", report.in(s.room).ReasonCode, report.raw)
		require.False(t, report.Watching)
		s.requireUntouched(spam...)
	})
}
