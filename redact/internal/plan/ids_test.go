package plan

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix/id"

	"redactd/redact/internal/refusal"
)

func TestIDsAreOpaqueApartFromSigilAndLength(t *testing.T) {
	long := strings.Repeat("a", 254)
	for _, tc := range []struct {
		kind       string
		check      func(string) error
		valid, bad []string
	}{
		{
			"room", func(text string) error { return CheckRoomID(id.RoomID(text)) },
			[]string{"!room:home.test", "!31hneApxJ_1o-63DmFrpeqnkFfWppnzWso1JvH3ogLM", "!a/b?c#d%:home.test", "!" + long},
			[]string{"", "!", "#alias:home.test", " !room:home.test", "!a" + long, "!a\x00:home.test", "!\xff:home.test"},
		},
		{
			"event", func(text string) error { return CheckEventID(id.EventID(text)) },
			[]string{"$1:home.test", "$acR1l0raoZnm60CBwAVgqbZqoO/mYU81xysh1u7XcJk", "$a+b", "$" + long},
			[]string{"", "$", "event", "!room:home.test", "$a" + long, "$" + strings.Repeat("é", 128), "$a\x00"},
		},
		{
			"user", func(text string) error { return CheckUserID(id.UserID(text)) },
			[]string{"@a:home.test", "@a:[::1]:8448", "@Üb er/../?#%'\":home.test", "@:home.test"},
			[]string{"", "@", "@name", "@name:", "name:home.test", "@" + long + ":home.test", "@a\x00:home.test"},
		},
	} {
		for _, text := range tc.valid {
			assert.NoError(t, tc.check(text), "%q", text)
		}
		for _, text := range tc.bad {
			refusal := refusal.In(tc.check(text))
			require.NotNil(t, refusal, "%q", text)
			assert.EqualValues(t, "INVALID_TARGET", refusal.Code)
			assert.Contains(t, refusal.Message, tc.kind+" ID")
		}
	}
}
