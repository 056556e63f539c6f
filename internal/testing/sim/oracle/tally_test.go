package oracle_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/sim/oracle"
)

func TestADelugeIsJudgedButNotCounted(t *testing.T) {
	d := newDay()
	d.Deluge = map[string]bool{d.say(spammer).ID: true}
	d.redact(d.banned())
	require.Equal(t, []oracle.Rule{oracle.Complete}, d.broken())
	require.Equal(t, 1, oracle.Check(&d.History).Tally.Must)
}

func TestMoreSeedsShowASmallerRiseInOpenCases(t *testing.T) {
	for name, test := range map[string]struct {
		seeds, must, may int
		tooMany          bool
	}{
		"the usual share in a soak": {1000, 102_000, 22_000, false},
		"a fifth more in a soak":    {1000, 97_000, 27_000, true},
		"as much in a short run":    {32, 3100, 860, false},
		"twice as many in that":     {32, 2550, 1420, true},
		"one seed":                  {1, 46, 166, false},
	} {
		t.Run(name, func(t *testing.T) {
			share := oracle.Tally{Must: test.must, May: test.may}.OpenShare()
			require.Equal(t, test.tooMany, share > oracle.MostOpenShare(test.seeds))
		})
	}
}
