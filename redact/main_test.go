package redact

import (
	"testing"

	"go.uber.org/goleak"
	"maunium.net/go/mautrix/id"
)

const (
	spammer  id.UserID = "@spammer:remote.test"
	testRoom id.RoomID = "!room:home.test"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }
