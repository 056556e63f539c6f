package appservice

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	mautrixappservice "maunium.net/go/mautrix/appservice"
	"maunium.net/go/mautrix/id"
)

func TestNamespaceIsAnchoredOnlyAtItsStart(t *testing.T) {
	var registration mautrixappservice.Registration
	registration.Namespaces.UserIDs = mautrixappservice.NamespaceList{{Regex: `@mod|@admin`}, {Regex: `@bot:home\.test$`}}
	covers, err := Namespace(&registration)
	require.NoError(t, err)
	for user, want := range map[id.UserID]bool{
		"@moderator:home.test": true, "@admin:home.test": true, "@bot:home.test": true,
		"@x@admin:home.test": false, "@bot:home.test.remote.test": false, "@bystander:home.test": false,
	} {
		assert.Equal(t, want, covers(user), user)
	}
}
