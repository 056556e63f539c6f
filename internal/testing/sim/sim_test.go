package sim_test

import (
	"cmp"
	"flag"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"redactd/internal/testing/sim"
	"redactd/internal/testing/sim/oracle"
	"redactd/internal/testing/testserver"
)

func TestMain(m *testing.M) {
	// A history mostly waits, so many are played at once. The command line still wins.
	if err := flag.Set("test.parallel", "16"); err != nil {
		panic(err)
	}
	testserver.Main(m)
}

func setting(t *testing.T, name, fallback string) uint64 {
	value, err := strconv.ParseUint(cmp.Or(os.Getenv(name), fallback), 10, 64)
	require.NoError(t, err, name)
	return value
}

func TestABadDayHarmsNothingAndMissesNothing(t *testing.T) {
	first, count := setting(t, "REDACTD_SIM_FIRST", "1"), setting(t, "REDACTD_SIM_SEEDS", "32")
	require.Positive(t, count, "REDACTD_SIM_SEEDS")
	cluster, err := sim.NewCluster(t.Context(), testserver.Database(t))
	require.NoError(t, err)

	var mu sync.Mutex
	var total oracle.Tally
	var played int
	t.Cleanup(func() {
		share, most := total.OpenShare(), oracle.MostOpenShare(played)
		t.Logf("%d seeds: %+v; %.1f%% were left open, of at most %.1f%%", played, total, 100*share, 100*most)
		if share > most {
			t.Error("The oracle leaves more events open than it did, so these seeds prove less.")
		}
	})
	for seed := first; seed < first+count; seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			outcome, err := sim.Play(t.Context(), cluster, seed)
			if err != nil || len(outcome.Findings) > 0 {
				t.Errorf("%s\n%s\nTo replay it:\n  REDACTD_SIM_FIRST=%d REDACTD_SIM_SEEDS=1 go test -count=5 ./internal/testing/sim -run BadDay",
					outcome.Story, summary(outcome.Findings, err), seed)
			} else if count == 1 {
				t.Log(outcome.Story)
			}
			mu.Lock()
			defer mu.Unlock()
			total, played = total.Plus(outcome.Tally), played+1
		})
	}
}

// summary gives the first finding of each rule and sweep.
func summary(findings []oracle.Finding, err error) string {
	var text strings.Builder
	if err != nil {
		fmt.Fprintf(&text, "FAULT %v\n", err)
	}
	for _, group := range oracle.Group(findings) {
		fmt.Fprintf(&text, "FAULT (%d) %s\n", len(group), group[0])
	}
	return text.String()
}
