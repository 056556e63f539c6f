package e2e

import (
	"crypto/rand"
	"net/http"
	"path"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/testserver"
)

// uploadFile uploads content that is unique, because Synapse quarantines by hash too.
func uploadFile(user *testserver.User) string { return uploadContent(user, rand.Text()) }

func uploadContent(user *testserver.User, content string) string {
	reply := user.WithHeader("Content-Type", "text/plain").Must(http.MethodPost, "/_matrix/media/v3/upload", content)
	return reply.Get("content_uri").Str
}

func (s *scene) downloadStatus(uri string) int {
	return s.moderator.Do(http.MethodGet, "/_matrix/client/v1/media/download/"+strings.TrimPrefix(uri, "mxc://"), nil).Status
}

func (s *scene) sendImage(content object) {
	s.t.Helper()
	s.landed(s.spammer.SendEvent(s.room, "m.room.message", plus(content, object{"msgtype": "m.image", "body": rand.Text()})))
}

func TestQuarantineTakesTheSpammersUploadsOnlyWhenAsked(t *testing.T) {
	s := emptyScene(t)
	operator := s.installWithOperator(s.WithAdminToken())
	avatar := uploadFile(s.open(nil).member("bystander"))
	unasked, image, thumbnail := uploadFile(s.spammer), uploadFile(s.spammer), uploadFile(s.spammer)

	s.sendImage(object{"url": unasked})
	s.sendImage(object{"url": avatar})
	requireDone(t, s.runSweep(operator, s.spammerHere()), tally{Matched: 2, Redacted: 2, Skipped: 1})
	require.Equal(t, http.StatusOK, s.downloadStatus(unasked))

	s.sendImage(object{"url": image, "info": object{"thumbnail_url": thumbnail}})
	s.sendImage(object{"url": image})
	s.sendImage(object{"url": avatar})
	s.sendImage(object{"url": "mxc://../../nonsense"})
	request := plus(s.spammerHere(), object{"quarantine_media": true})
	requireRefusal(t, s.postSweep(s.moderator, request), "REDACT_FORBIDDEN")
	s.previewSweep(operator, request)
	require.Empty(t, s.Proxy.Requests(testserver.PathHas("/quarantine")))

	requireDone(t, s.runSweep(operator, request), tally{Matched: 4, Redacted: 4, Skipped: 3, Quarantined: 3})
	for uri, status := range map[string]int{image: 404, thumbnail: 404, avatar: 200, unasked: 404} {
		require.Equal(t, status, s.downloadStatus(uri), uri)
	}
	for _, request := range s.Proxy.Requests(testserver.PathHas("/_synapse/admin")) {
		require.Equal(t, s.Home.AdminToken, request.Token())
	}
}

func TestQuarantineSparesAnAvatarOfWhichTheSpammerUploadedACopy(t *testing.T) {
	s := emptyScene(t)
	operator := s.installWithOperator(s.WithAdminToken())
	bystander, picture := s.open(nil).member("bystander"), rand.Text()
	avatar := uploadContent(bystander, picture)
	bystander.SetState(s.room, "m.room.member", bystander.ID.String(), object{"membership": "join", "avatar_url": avatar})
	s.sendImage(object{"url": uploadContent(s.spammer, picture)})

	report := s.runSweep(operator, plus(s.spammerHere(), object{"quarantine_media": true}))
	require.Equal(t, 1, report.Redacted, report.raw)
	require.Equal(t, http.StatusOK, s.downloadStatus(avatar))
}

func TestQuarantineSparesWhatARemoteSpammerBorrowed(t *testing.T) {
	s := emptyScene(t)
	operator := s.installWithOperator(s.WithAdminToken())
	s.moderator = operator
	s.openFederated(nil)
	own, avatar, local := uploadFile(s.spammer), uploadFile(s.bystander), uploadFile(operator)
	s.landed(s.bystander.SetState(s.room, "m.room.member", s.bystander.ID.String(), object{"membership": "join", "avatar_url": avatar}))
	for _, uri := range []string{own, avatar, local} {
		s.sendImage(object{"url": uri})
		require.Equal(t, http.StatusOK, s.downloadStatus(uri))
	}

	report := s.runSweep(operator, plus(s.spammerHere(), object{"quarantine_media": true}))
	requireDone(t, report, tally{Matched: 3, Redacted: 3, Skipped: 1, Quarantined: 1})
	for uri, status := range map[string]int{own: 404, avatar: 200, local: 200} {
		require.Equal(t, status, s.downloadStatus(uri), uri)
	}
}

func TestQuarantineWithoutAnAdminTokenIsRefusedBeforeAnythingIsRedacted(t *testing.T) {
	s, operator := newOperatorScene(t)
	spam := s.flood(1)

	refusal := s.postSweep(operator, plus(s.spammerHere(), object{"quarantine_media": true}))
	require.Contains(t, []int{400, 403}, refusal.Status, "%s", refusal)
	require.Contains(t, refusal.Get("error").Str, "admin_token")
	s.requireUntouched(spam...)
}

func TestQuarantineAfterAFlaggedBanFindsFilesWhereverTheyWereLinked(t *testing.T) {
	s := emptyScene(t)
	operator := s.installWithOperator(s.WithAdminToken())
	s.open(nil)
	image, inline, borrowed, unsent := uploadFile(s.spammer), uploadFile(s.spammer), uploadFile(s.moderator), uploadFile(s.spammer)
	s.sendImage(object{"url": image})
	s.sendImage(object{"formatted_body": `<img src="` + inline + `"><img src="` + borrowed + `">`})
	s.moderator.BanWithFlag(s.room, s.spammer.ID)
	s.sweepEnded(s.moderator, s.onlySweep())

	requireDone(t, s.runSweep(operator, plus(s.spammerEverywhere(), object{"quarantine_media": true})), tally{Skipped: 1, Quarantined: 2})
	for uri, status := range map[string]int{image: 404, inline: 404, borrowed: 200, unsent: 200} {
		require.Equal(t, status, s.downloadStatus(uri), uri)
	}
}

func TestQuarantineCountsNoFileThatIsStillServed(t *testing.T) {
	s := emptyScene(t)
	s.moderator = s.installWithOperator(s.WithAdminToken())
	local := s.elsewhere(s.openFederated(nil).room)
	local.spammer = s.member("local")
	unfetched, protected := uploadFile(s.spammer), uploadFile(local.spammer)
	require.NoError(t, s.Home.Admin(http.MethodPost, "/_synapse/admin/v1/media/protect/"+path.Base(protected), object{}).Failure())

	for uri, sender := range map[string]*scene{unfetched: s, protected: local} {
		sender.sendImage(object{"url": uri})
		report := s.runSweep(s.moderator, plus(sender.spammerHere(), object{"quarantine_media": true}))
		requireDone(t, report, tally{Matched: 1, Redacted: 1, Skipped: 1})
		require.Contains(t, report.raw, "not covered")
		require.Contains(t, s.auditLog(s.moderator, "?outcome=failed")[0].Detail, uri)
	}
	require.Empty(t, s.Proxy.Requests(testserver.PathHas("/download")))
}

func TestQuarantineTakesAnAvatarThatOnlyRaidersWearThoughNoOneCanRedact(t *testing.T) {
	s := emptyScene(t)
	operator := s.installWithOperator(s.WithAdminToken())
	accomplice, picture := s.open(nil).member("accomplice"), uploadFile(s.spammer)
	accomplice.SetState(s.room, "m.room.member", accomplice.ID.String(), object{"membership": "join", "avatar_url": picture})
	s.sendImage(object{"url": picture})
	s.spammer.Leave(s.room)
	request := object{"quarantine_media": true}

	require.Contains(t, s.runSweep(operator, plus(s.spammerHere(), request)).raw, "not covered")
	require.Equal(t, http.StatusOK, s.downloadStatus(picture))
	s.runSweep(operator, plus(s.senders(object{"user_ids": []any{s.spammer.ID, accomplice.ID}}), request))
	require.Equal(t, http.StatusNotFound, s.downloadStatus(picture))
}
