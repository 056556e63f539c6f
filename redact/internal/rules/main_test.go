package rules

import "maunium.net/go/mautrix/id"

const (
	founder   id.UserID = "@founder:home.test"
	moderator id.UserID = "@moderator:home.test"
	operator  id.UserID = "@operator:home.test"
	bystander id.UserID = "@bystander:home.test"
	spammer   id.UserID = "@spammer:remote.test"

	testRoom id.RoomID = "!room:home.test"
)
