package duration

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const day = 24 * time.Hour

func TestDaysWeeksAndYearsMixWithShorterUnits(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "0d": 0, "700ms": 700 * time.Millisecond, "1.5h": 90 * time.Minute, "2160h": 90 * day,
		"90d": 90 * day, "2w": 14 * day, "1y": 365 * day, "1.5d": 36 * time.Hour, ".5w": 84 * time.Hour,
		"1w2d3h4m5s": 9*day + 3*time.Hour + 4*time.Minute + 5*time.Second, "12h1d": 36 * time.Hour, "-1d": -day, "007d": 7 * day,
	} {
		got, err := Parse(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, got, text)
	}
}

func TestWhatIsUnclearOrTooLongIsRefused(t *testing.T) {
	for _, text := range []string{
		"", "d", ".d", "90", "1d12", "1dd", "1ds", "30days", "1day", "1 d", "1D", "1M", "1mo", "1.2.3d", "1e3d", "1,5d", "1d-1h", "٣d",
		"293y", "200y200y", "99999999999999999999w",
	} {
		_, err := Parse(text)
		assert.Error(t, err, text)
	}
}
