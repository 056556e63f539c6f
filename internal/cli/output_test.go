package cli

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// hostile holds C0, DEL, C1, bidi and line-separator characters.
const hostile = "a\x1b[2J\a\r\n\t\x7f\u009b31m\u0085\u202e\u2066\u200f\u061c\u2028z"

func requireHarmless(t *testing.T, output string) {
	t.Helper()
	require.NotEmpty(t, output)
	require.False(t, strings.ContainsAny(output, "\x1b\a\r\t\x7f\u009b\u0085\u202e\u2066\u200f\u061c\u2028"), "%q", output)
	require.NotContains(t, output, "\n\\u0009", "the newline in the text started a line")
}

func TestControlCharactersAreSpelledOut(t *testing.T) {
	require.Equal(t, `a\u001b[2J\u0007\u000d\u000a\u0009\u007f\u009b31m\u0085\u202e\u2066\u200f\u061c\u2028z`, printable(hostile))
	require.Equal(t, "\ufffd31m", printable("\x9b31m"))
	const ordinary = "спам 广告 هرزنامه 👩\u200d💻 \\n"
	require.Equal(t, ordinary, printable(ordinary))
}

func TestJSONIsHarmlessAndMeansTheSame(t *testing.T) {
	var out strings.Builder
	require.NoError(t, sayJSON(&out, map[string]string{"reason": hostile + "\\\u009b"}))
	requireHarmless(t, out.String())
	var decoded map[string]string
	require.NoError(t, json.Unmarshal([]byte(out.String()), &decoded))
	require.Equal(t, hostile+"\\\u009b", decoded["reason"])
}

func TestProgressShowsTheShareAndTheTimeLeft(t *testing.T) {
	for _, tc := range []struct {
		counts counts
		before int
		want   string
	}{
		{counts{}, 0, "Looking for events..."},
		{counts{Matched: 100}, 0, "[------------------------] 0/100"},
		{counts{Matched: 100, Redacted: 25}, 0, "[######------------------] 25/100, about 30s left"},
		{counts{Matched: 100, Redacted: 48, Failed: 2}, 40, "[############------------] 50/100, 2 failed, about 50s left"},
		{counts{Matched: 2, Redacted: 3}, 0, "[########################] 2/2"},
	} {
		require.Equal(t, tc.want, progressLine(tc.counts, tc.before, 10*time.Second))
	}
}
