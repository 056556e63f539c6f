package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/internal/testing/testserver"
)

const (
	stableRelTypes   = "with_rel_types"
	unstableRelTypes = "org.matrix.msc3912.with_relations"
)

// redactWith redacts an event through redactd, with its children of the given types.
func (s *scene) redactWith(caller *testserver.User, parent id.EventID, relTypes ...string) {
	s.t.Helper()
	caller.Via(s.redactd).Redact(s.room, parent, object{stableRelTypes: relTypes})
}

func (s *scene) putRedaction(caller *testserver.User, target id.EventID, txn string, body object) testserver.Reply {
	return caller.Via(s.redactd).Do(http.MethodPut, testserver.Path("/_matrix/client/v3/rooms/%s/redact/%s/%s", s.room, target, txn), body)
}

// relate sends a message with any relation.
func (s *scene) relate(sender *testserver.User, relType string, parent id.EventID) id.EventID {
	s.t.Helper()
	return sender.SendEvent(s.room, "m.room.message", object{"msgtype": "m.text", "body": relType, "m.relates_to": relation(relType, parent)})
}

func relation(relType string, parent id.EventID) object {
	return object{"rel_type": relType, "event_id": parent}
}

func TestMSC3912TakesTheListedTypesUnderEitherKey(t *testing.T) {
	s := newScene(t)
	var want []id.EventID
	for _, key := range []string{stableRelTypes, unstableRelTypes} {
		parent := s.spammer.Send(s.room, key)
		edit, reply := s.spammer.Edit(s.room, parent, "edited"), s.relate(s.spammer, "m.thread", parent)
		s.landed(s.spammer.React(s.room, parent, "x"))

		redaction := s.moderator.Via(s.redactd).Redact(s.room, parent, object{key: []string{"m.replace", "m.thread"}, "reason": "spam"})

		redactions := s.requireRedactedOnce(parent, edit, reply)
		require.Equal(t, redaction, redactions[0].ID, "the reply names the parent's redaction")
		for _, event := range redactions {
			require.Equal(t, s.moderator.ID, event.Sender)
			content := event.Get("content").Value().(map[string]any)
			delete(content, "redacts")
			require.Equal(t, map[string]any{"reason": "spam"}, content)
		}
		require.Equal(t, s.moderator.Token, s.Proxy.Requests(testserver.RedactionsOf(parent))[0].Token())
		require.Equal(t, s.redactd.ASToken, s.Proxy.Requests(testserver.RedactionsOf(edit))[0].Token())
		want = append(want, parent, edit, reply)
	}
	s.requireOnlyRedacted(want...)
}

func TestMSC3912TakesOnlyTheNamedEventWithoutAList(t *testing.T) {
	s := newScene(t)
	var parents []id.EventID
	for _, body := range []object{{}, {stableRelTypes: []string{}}, {unstableRelTypes: []string{}}} {
		parent := s.flood(1)[0]
		s.landed(s.spammer.Edit(s.room, parent, "edited"))
		s.moderator.Via(s.redactd).Redact(s.room, parent, body)
		parents = append(parents, parent)
	}

	s.requireOnlyRedacted(parents...)
	for _, redaction := range s.requireRedactedOnce(parents...) {
		require.NotContains(t, redaction.Get("content").Raw, "with_rel")
	}
}

func TestMSC3912RefusesAListOfTheWrongTypeBeforeRedactingAnything(t *testing.T) {
	s := newScene(t)
	parent := s.flood(1)[0]
	for _, key := range []string{stableRelTypes, unstableRelTypes} {
		for _, list := range []any{"*", true, 1, object{"*": true}, []any{"*", 1}, []any{nil}, [][]string{{"*"}}, make([]string, 65)} {
			reply := s.putRedaction(s.moderator, parent, "txn", object{key: list})
			requireError(t, reply, http.StatusBadRequest, "M_BAD_JSON")
			require.Contains(t, reply.Get("error").Str, key)
		}
	}
	s.requireOnlyRedacted()
}

func TestMSC3912StarTakesEveryValidDirectChildAndNothingElse(t *testing.T) {
	s := newScene(t)
	parent := s.flood(1)[0]
	edit, reply := s.spammer.Edit(s.room, parent, "edited"), s.relate(s.moderator, "m.thread", parent)
	children := []id.EventID{
		edit, reply, s.moderator.React(s.room, parent, "x"),
		s.relate(s.spammer, "m.reference", parent), s.relate(s.spammer, "org.example.custom", parent),
	}
	// Grandchildren, and a rich reply, which is no relation.
	s.spammer.Edit(s.room, edit, "an edit of an edit")
	s.spammer.React(s.room, reply, "x")
	s.spammer.SendEvent(s.room, "m.room.message", object{"msgtype": "m.text", "body": "re", "m.relates_to": object{"m.in_reply_to": object{"event_id": parent}}})
	// Edits that are invalid by their sender, their type, their lack of new content and their state key.
	replacement := object{"m.new_content": object{"body": "new"}, "m.relates_to": relation("m.replace", parent)}
	s.moderator.Edit(s.room, parent, "someone else's edit")
	s.spammer.SendEvent(s.room, "org.example.other", replacement)
	s.relate(s.spammer, "m.replace", parent)
	s.landed(s.moderator.SetState(s.room, "m.room.topic", "", object{"topic": "state stays", "m.relates_to": relation("m.reference", parent)}))

	s.redactWith(s.moderator, parent, "m.thread", "*")

	s.requireOnlyRedacted(append(children, parent)...)
}

func TestMSC3912TakesNeitherAParentNorTheInvalidChildrenOfAnEdit(t *testing.T) {
	s := newScene(t)
	edit := s.spammer.Edit(s.room, s.flood(1)[0], "edited")
	s.spammer.Edit(s.room, edit, "an edit of an edit")
	s.landed(s.spammer.React(s.room, edit, "x"))

	s.redactWith(s.moderator, edit, "*")

	s.requireOnlyRedacted(edit)
}

func TestRelationsThatOnlyAnotherServerWouldSendAreNotChildren(t *testing.T) {
	s := newScene(t)
	other := s.moderator.CreateRoom(s.spammer)
	reply := s.relate(s.spammer, "m.thread", s.flood(1)[0])
	s.Settle()
	// Synapse refuses all of these from its own clients, and passes them on from federation.
	require.NoError(t, s.redactd.Push(
		s.handMade("$other-room", object{"room_id": other, "content": object{"m.relates_to": relation("m.reference", reply)}}),
		s.handMade("$nested-thread", object{"content": object{"m.relates_to": relation("m.thread", reply)}}),
		s.handMade("$no-key", object{"type": "m.reaction", "content": object{"m.relates_to": relation("m.annotation", reply)}}),
	).Failure())

	s.redactWith(s.moderator, reply, "*")

	s.requireOnlyRedacted(reply)
	require.Len(t, s.Proxy.Requests(testserver.Redactions), 1)
}

func TestMSC3912SkipsOthersChildrenForAnAuthorWithoutPower(t *testing.T) {
	s := newScene(t)
	parent := s.flood(1)[0]
	own := s.spammer.React(s.room, parent, "x")
	s.landed(s.moderator.React(s.room, parent, "x"))

	s.redactWith(s.spammer, parent, "m.annotation")

	s.requireOnlyRedacted(parent, own)
	s.requireRedactedBy(s.spammer.ID, parent, own)
}

func TestMSC3912ReadsRelationsInEncryptedRooms(t *testing.T) {
	s := newScene(t)
	s.moderator.SetState(s.room, "m.room.encryption", "", object{"algorithm": "m.megolm.v1.aes-sha2"})
	encrypted := func(sender *testserver.User, clear object) id.EventID {
		return sender.SendEvent(s.room, "m.room.encrypted", plus(object{"algorithm": "m.megolm.v1.aes-sha2", "ciphertext": "opaque"}, clear))
	}
	parent := encrypted(s.spammer, nil)
	edit := encrypted(s.spammer, object{"m.relates_to": relation("m.replace", parent)})
	reply := encrypted(s.moderator, object{"m.relates_to": relation("m.thread", parent)})
	s.landed(encrypted(s.moderator, object{"m.relates_to": relation("m.replace", parent)}))

	s.redactWith(s.moderator, parent, "*")

	s.requireOnlyRedacted(parent, edit, reply)
}

func TestMSC3912FindsChildrenFromBeforeTheInstall(t *testing.T) {
	s := emptyScene(t).open(nil)
	family := func() []id.EventID {
		parent := s.flood(1)[0]
		return s.landed(parent, s.spammer.Edit(s.room, parent, "edited"), s.moderator.React(s.room, parent, "x"))
	}
	intact, orphaned := family(), family()
	// The homeserver no longer lists the edits of a redacted event.
	s.landed(s.moderator.Redact(s.room, orphaned[0], nil))
	s.flood(8) // More than a catch-up reads at first.
	s.install()

	s.redactWith(s.moderator, intact[0], "*")
	s.requireRedactedOnce(intact...)
	s.redactWith(s.moderator, orphaned[0], "*")
	s.requireRedactedOnce(orphaned[1:]...)
}

func TestMSC3912UsesTheOwnTokenOfARequesterOutsideTheNamespace(t *testing.T) {
	s := emptyScene(t)
	s.moderator = s.Outsider("moderator")
	parent := s.install().open(nil).flood(1)[0]
	edit := s.landed(s.spammer.Edit(s.room, parent, "edited"))[0]

	s.redactWith(s.moderator, parent, "*")

	s.requireOnlyRedacted(parent, edit)
	require.Equal(t, s.moderator.Token, s.Proxy.Requests(testserver.RedactionsOf(edit))[0].Token())
}

func TestRelationsAreRedactedInEveryRoomVersion(t *testing.T) {
	s := emptyScene(t).install()
	s.moderator = s.User("moderator")
	for version := 1; version <= 12; version++ {
		room := s.elsewhere(s.moderator.CreateRoomVersion(version))
		parent := s.moderator.Send(room.room, "typo")
		edit := s.moderator.Edit(room.room, parent, "edited")

		room.redactWith(s.moderator, parent, "m.replace")

		room.requireRedactedOnce(parent, edit)
	}
}

func TestAMessageWith120EditsGets121Redactions(t *testing.T) {
	t.Parallel()
	for _, version := range []string{"10", "11", "12"} {
		t.Run("v"+version, func(t *testing.T) {
			s := emptyScene(t).open(object{"room_version": version})
			family := s.flood(1)
			for i := range 120 {
				family = append(family, s.spammer.Edit(s.room, family[0], fmt.Sprint("edit ", i)))
			}

			// Installed only now, so that the edits have to be listed, past the homeserver's usual page.
			s.install().redactWith(s.moderator, family[0], "m.replace")

			s.requireOnlyRedacted(family...)
		})
	}
}
