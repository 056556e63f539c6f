package api

import (
	"encoding/json"
	"errors"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"maunium.net/go/mautrix"

	"redactd/internal/config"
)

func errcodeOf(err error) string {
	matrix, _ := errors.AsType[mautrix.RespError](err)
	return matrix.ErrCode
}

func bodyOf(text string) *body {
	r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(text))
	if err := bufferBody(httptest.NewRecorder(), r); err != nil {
		return &body{err: err}
	}
	return readBody(r)
}

func TestBodyMustBeOneObjectWithinTheLimits(t *testing.T) {
	nested := func(depth int) string { return strings.Repeat(`{"a":`, depth) + "1" + strings.Repeat("}", depth) }
	for _, tc := range []struct{ name, text, errcode string }{
		{"empty", "", ""},
		{"64 KiB", strings.Repeat(" ", 64<<10-2) + "{}", ""},
		{"a byte more", strings.Repeat(" ", 64<<10-1) + "{}", "M_TOO_LARGE"},
		{"32 levels", nested(32), ""},
		{"33 levels", nested(33), "M_BAD_JSON"},
		{"a list", "[]", "M_BAD_JSON"},
		{"null", "null", "M_BAD_JSON"},
		{"cut short", `{"a":`, "M_NOT_JSON"},
		{"two objects", "{}{}", "M_NOT_JSON"},
	} {
		assert.Equal(t, tc.errcode, errcodeOf(bodyOf(tc.text).err), tc.name)
	}
}

func TestBodyThatBreaksOffIsNotTakenForAWholeOne(t *testing.T) {
	r := httptest.NewRequest(http.MethodPost, "/", io.MultiReader(strings.NewReader("{}"), iotest.ErrReader(io.ErrUnexpectedEOF)))
	assert.Equal(t, "M_NOT_JSON", errcodeOf(bufferBody(httptest.NewRecorder(), r)))
}

func TestBodyReadersRefuseTheWrongTypeByName(t *testing.T) {
	for _, tc := range []struct {
		key  string
		read func(*body) any
		good map[string]any
		bad  []string
	}{
		{"by", func(b *body) any { return b.text("by") }, map[string]any{`"a\"\u00e9"`: `a"é`, `null`: ""}, []string{`1`, `true`, `["a"]`}},
		{"dry_run", func(b *body) any { return b.flag("dry_run") }, map[string]any{`true`: true, `false`: false, `null`: false}, []string{`"true"`, `1`}},
		{
			"until", func(b *body) any { return b.time("until") },
			// An explicit 0 must not come to mean "no limit".
			map[string]any{`5`: int64(5), `0`: int64(1), `null`: int64(0), `9007199254740991`: int64(1<<53 - 1)},
			[]string{`-1`, `1.5`, `"5"`, `true`, `9007199254740992`},
		},
		{
			"reason", func(b *body) any { return b.reason() },
			map[string]any{`"a\u0000b"`: "a\uFFFDb", `"` + strings.Repeat("a", 8<<10) + `"`: strings.Repeat("a", 8<<10)},
			[]string{`{}`, `"` + strings.Repeat("a", 8<<10+1) + `"`},
		},
		{
			"with_rel_types", func(b *body) any { return len(takeRelTypes(b)) },
			map[string]any{`null`: 0, `[]`: 0, `[` + strings.Repeat(`"a",`, 63) + `"*"]`: 64},
			[]string{`"*"`, `{}`, `[1]`, `[null]`, `[["*"]]`, `[` + strings.Repeat(`"a",`, 64) + `"*"]`},
		},
	} {
		t.Run(tc.key, func(t *testing.T) {
			for value, want := range tc.good {
				b := bodyOf(`{"` + tc.key + `":` + value + `}`)
				assert.Equal(t, want, tc.read(b), "%.40s", value)
				assert.NoError(t, b.err, "%.40s", value)
			}
			for _, value := range tc.bad {
				b := bodyOf(`{"` + tc.key + `":` + value + `}`)
				tc.read(b)
				assert.Equal(t, "M_BAD_JSON", errcodeOf(b.err), "%.40s", value)
				assert.ErrorContains(t, b.err, tc.key)
			}
		})
	}
}

func TestForwardedRequestHasWhatWasCheckedAndNoRelationKeysOrToken(t *testing.T) {
	b := bodyOf(`{"redacts":"$first","redacts":"$last","big":9007199254740993,
		"with_rel_types":["m.thread"],"with_rel_typ\u0065s":["m.replace"],"org.matrix.msc3912.with_relations":["m.annotation"]}`)
	assert.Equal(t, "$last", b.text("redacts"))
	assert.ElementsMatch(t, []string{"m.replace", "m.annotation"}, takeRelTypes(b))

	request := b.forward(httptest.NewRequest(http.MethodPut, "/a%2Fb?access_token=secret&ts=5", nil))
	assert.Equal(t, "/a%2Fb", request.Path)
	assert.Equal(t, "ts=5", request.Query.Encode())
	sent, err := json.Marshal(request.Body)
	require.NoError(t, err)
	assert.Equal(t, `{"big":9007199254740993,"redacts":"$last"}`, string(sent))
}

func TestQueryNumberIsWholeAndLargeEnough(t *testing.T) {
	read := func(raw string) (int64, string) {
		q := readQuery(httptest.NewRequest(http.MethodGet, "/?"+raw, nil))
		value := q.number("limit", 25, 1)
		return value, errcodeOf(q.err)
	}
	for raw, want := range map[string]int64{"": 25, "limit=1": 1, "limit=99999999999999999999": math.MaxInt64} {
		value, errcode := read(raw)
		assert.Equal(t, want, value, raw)
		assert.Empty(t, errcode, raw)
	}
	for _, bad := range []string{"", "0", "-1", "1.5", "ten", "-99999999999999999999"} {
		_, errcode := read("limit=" + bad)
		assert.Equal(t, "M_INVALID_PARAM", errcode, bad)
	}
}

func TestCallerGivesExactlyOneWellFormedToken(t *testing.T) {
	s := &server{Options: Options{Config: new(config.Default())}}
	for _, tc := range []struct {
		query   string
		headers []string
		errcode string
	}{
		{"", []string{"Bearer secret"}, ""},
		{"", []string{"bearer secret"}, ""},
		{"access_token=secret", nil, ""},
		{"", nil, "M_MISSING_TOKEN"},
		{"", []string{"Basic secret"}, "M_MISSING_TOKEN"},
		{"", []string{"Bearer secret", "Bearer other"}, "M_MISSING_TOKEN"},
		{"access_token=other", []string{"Bearer secret"}, "M_MISSING_TOKEN"},
		{"access_token=secret&access_token=other", nil, "M_MISSING_TOKEN"},
		{"access_token=secret%0D%0A", nil, "M_UNKNOWN_TOKEN"},
	} {
		r := httptest.NewRequest(http.MethodGet, "/?"+tc.query, nil)
		r.Header["Authorization"] = tc.headers
		creds, err := s.credentials(r)
		assert.Equal(t, tc.errcode, errcodeOf(err), "%+v", tc)
		assert.True(t, err != nil || creds.Token == "secret", "%+v", tc)
	}
}
