package rules

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.mau.fi/util/glob"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

func TestNamesMatchWholeIDsAndTakeOnlyStarAndQuestionMarkAsWildcards(t *testing.T) {
	names := NewNames([]id.UserID{"@st*r:a.test"}, []string{"@*:spam.test", "@bot?:b.test", "@[x]*+:c.test"})
	for user, want := range map[id.UserID]bool{
		"@st*r:a.test": true, "@star:a.test": false,
		"@a:spam.test": true, "@a:spam.test.org": false, "@a:notspam.test": false, "@a:spamxtest": false,
		"@bot1:b.test": true, "@bot:b.test": false, "@bot12:b.test": false,
		"@[x]y+:c.test": true, "@xy:c.test": false,
	} {
		assert.Equal(t, want, names.Match(user), user)
	}
}

func TestPatternFitsWhomItWouldAsARegularExpression(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	word := func(letters string) (text string) {
		for range random.IntN(7) {
			text += string([]rune(letters)[random.IntN(len([]rune(letters)))])
		}
		return text
	}
	for range 5000 {
		pattern, user := word("aAé:**??"), word("aaÉé:*")
		compiled, err := glob.CompileRegex(pattern)
		require.NoError(t, err)
		require.Equal(t, compiled.Match(user), Fits(id.UserID(user), pattern), "%q and %q", user, pattern)
	}
}

func TestLongestListOfPatternsTakesLittleMemory(t *testing.T) {
	patterns := make([]id.UserID, 5000)
	for i := range patterns {
		patterns[i] = id.UserID(fmt.Sprintf("@%s%d:a", strings.Repeat("a?b*", 58), i))
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	assert.False(t, NewExceptions(patterns).Match("@someone:a"))
	runtime.ReadMemStats(&after)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(2<<20))
}

func TestPatternOfWildcardsAloneMatchesEveryone(t *testing.T) {
	for pattern, want := range map[string]bool{"*": true, "@*:*": true, "@?*:*.*": true, "@*:a": false, "@a*": false} {
		assert.Equal(t, want, MatchesEveryone(pattern), pattern)
	}
}

func TestPhraseIsFoundInAnyCaseAndSpellingOfAccents(t *testing.T) {
	for text, want := range map[string]Placement{"a CAFÉ STRASSE b": Inside, "cafe\u0301 straße": Inside, "cafe straße": Outside, "": Outside} {
		assert.Equal(t, want, NewPhrase("Café Straße").Place(facts.Text{Parts: []string{"x", text}, Readable: true}), text)
	}
	assert.Equal(t, Quoted, NewPhrase("x").Place(facts.Text{Quotes: []string{"x"}, Readable: true}))
	assert.Equal(t, Unreadable, NewPhrase("x").Place(facts.Text{}))
}
