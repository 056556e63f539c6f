package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

var allRelations = object{stableRelTypes: []string{"*"}}

// editedMessage is a message of the spammer's and its edit.
func (s *scene) editedMessage() (parent, edit id.EventID) {
	s.t.Helper()
	parent = s.flood(1)[0]
	return parent, s.landed(s.spammer.Edit(s.room, parent, "edited"))[0]
}

// crashDuring kills redactd while the fault holds the parent's redaction, and starts it again.
func (s *scene) crashDuring(fault testserver.Fault, parent id.EventID, reached func()) {
	s.t.Helper()
	held := s.Proxy.Inject(testserver.First(1, testserver.RedactionsOf(parent)), fault)
	answered := make(chan testserver.Reply, 1)
	go func() { answered <- s.putRedaction(s.moderator, parent, "txn", allRelations) }()
	held.AwaitHits(1)
	reached()
	s.redactd.Kill()
	require.Error(s.t, (<-answered).Err)
	s.redactd.Start()
}

func TestMSC3912RetrySendsNothingMore(t *testing.T) {
	s := newScene(t)
	parent, edit := s.editedMessage()
	first := s.putRedaction(s.moderator, parent, "txn", allRelations)
	require.NoError(t, first.Failure())
	s.requireOnlyRedacted(parent, edit)
	s.redactd.Restart()

	again := s.putRedaction(s.moderator, parent, "txn", allRelations)

	require.JSONEq(t, string(first.Body), string(again.Body))
	s.requireOnlyRedacted(parent, edit)
	require.Len(t, s.listedSweeps(s.moderator, ""), 1)
	require.ElementsMatch(t, []id.EventID{parent, edit}, s.auditedEvents(s.moderator, ""))
}

func TestMSC3912LosesNoChildInACrashAfterTheParent(t *testing.T) {
	s := emptyScene(t).open(nil)
	// From before the install, so that the edit is known only if it was listed before the parent went.
	parent, edit := s.editedMessage()

	s.install().crashDuring(testserver.HoldReply, parent, func() { s.requireRedactedOnce(parent) })

	s.requireOnlyRedacted(parent, edit)
}

func TestMSC3912TakesNoChildInACrashBeforeTheParentUntilTheRetry(t *testing.T) {
	s := newScene(t)
	parent, edit := s.editedMessage()

	s.crashDuring(testserver.Hang, parent, func() {})

	s.requireOnlyRedacted()
	require.Equal(t, "parent_not_redacted", s.latestSweep().in(s.room).ReasonCode)
	require.NoError(t, s.putRedaction(s.moderator, parent, "txn", allRelations).Failure())
	s.requireOnlyRedacted(parent, edit)
}

func TestMSC3912TakesTheChildrenWhenOnlyTheHomeserversReplyIsLost(t *testing.T) {
	s := newScene(t)
	parent, edit := s.editedMessage()
	s.Proxy.Inject(testserver.RedactionsOf(parent), testserver.DropReply)

	reply := s.putRedaction(s.moderator, parent, "txn", allRelations)

	require.GreaterOrEqual(t, reply.Status, http.StatusInternalServerError, "%s", reply)
	s.requireOnlyRedacted(parent, edit)
}

func TestMSC3912LeavesOwnChildrenOfAParentThatTheCallerMayNotRedact(t *testing.T) {
	s := newScene(t)
	parent := s.moderator.Send(s.room, "the rules")
	s.landed(s.spammer.React(s.room, parent, "x"))

	requireRefusal(t, s.putRedaction(s.spammer, parent, "txn", allRelations), "REDACT_FORBIDDEN")

	s.requireOnlyRedacted()
}

func TestChildrenStayWhenTheHomeserverRefusesOrOnlyPretendsToRedactTheParent(t *testing.T) {
	s := newScene(t)
	refused, _ := s.editedMessage()
	s.Home.RefuseRedaction(t, refused)
	requireError(t, s.putRedaction(s.moderator, refused, "refused", allRelations), http.StatusForbidden, "M_FORBIDDEN")

	parent, _ := s.editedMessage()
	require.NoError(t, s.Home.Admin(http.MethodPost, testserver.Path("/_synapse/admin/v1/users/%s/shadow_ban", s.spammer.ID), object{}).Failure())
	require.NoError(t, s.putRedaction(s.spammer, parent, "pretended", allRelations).Failure())

	s.requireOnlyRedacted()
}
