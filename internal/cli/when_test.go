package cli

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var noon = time.Date(2026, 1, 31, 12, 0, 0, 0, time.FixedZone("east", 3600))

func TestTimesAreAgesOrLocalDates(t *testing.T) {
	for text, ago := range map[when]time.Duration{
		"90s":                  90 * time.Second,
		" 2h ":                 2 * time.Hour,
		"7d":                   7 * 24 * time.Hour,
		"2w":                   14 * 24 * time.Hour,
		"1d12h":                36 * time.Hour,
		"2026-01-31":           12 * time.Hour,
		"2026-01-31T11:30":     30 * time.Minute,
		"2026-01-31 11:59:00":  time.Minute,
		"2026-01-31T10:00:00Z": time.Hour,
	} {
		got, err := parseSpan(text, "", noon)
		require.NoError(t, err, text)
		require.Equal(t, span{since: noon.Add(-ago).UnixMilli()}, got, text)
	}
}

func TestAnUntilBeforeTheEpochStillBoundsTheSpan(t *testing.T) {
	got, err := parseSpan("", "1970-01-01T00:00:00Z", noon)
	require.NoError(t, err)
	require.Equal(t, span{until: 1}, got)
}

func TestBadTimesNameTheirFlag(t *testing.T) {
	for _, tc := range [][3]when{
		{"yesterday", "", `--since "yesterday" is neither`},
		{"-2h", "", "--since"},
		{"120", "", "--since"},
		{"9999d2562047h", "", "--since"},
		{"", " ", "--until"},
		{"1h", "2h", "later than --until"},
		{"2026-02-01", "", "in the future"},
	} {
		_, err := parseSpan(tc[0], tc[1], noon)
		require.ErrorContains(t, err, string(tc[2]), tc)
	}
}
