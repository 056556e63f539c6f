package console

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"path"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func fetch(method, target string, header http.Header) *httptest.ResponseRecorder {
	request := httptest.NewRequest(method, target, http.NoBody)
	request.Header = header
	reply := httptest.NewRecorder()
	Handler().ServeHTTP(reply, request)
	return reply
}

func TestThePageAndEverythingItLoadsAreServedAndNothingElseIsEmbedded(t *testing.T) {
	reference := regexp.MustCompile(`(?m)(?:^import .* from |<(?:link|script) .*(?:href|src)=)"([^"]+)"`)
	reached := map[string]bool{}
	var visit func(name string)
	visit = func(name string) {
		if reached[name] {
			return
		}
		reached[name] = true
		reply := fetch(http.MethodGet, prefix+name, nil)
		require.Equal(t, http.StatusOK, reply.Code, name)
		for _, match := range reference.FindAllStringSubmatch(reply.Body.String(), -1) {
			visit(path.Join(path.Dir(name), match[1]))
		}
	}
	visit("index.html")

	require.NoError(t, fs.WalkDir(web, "web", func(name string, entry fs.DirEntry, err error) error {
		assert.True(t, entry.IsDir() || reached[strings.TrimPrefix(name, "web/")], "nothing loads %s", name)
		return err
	}))
}

func TestEachPathGetsItsStatusAndTypeUnderTheStrictPolicy(t *testing.T) {
	for _, c := range []struct {
		method, target string
		status         int
		contentType    string
	}{
		{"GET", "/_redactd/", 200, "text/html"},
		{"HEAD", "/_redactd/?state=1&loginToken=2", 200, "text/html"},
		{"GET", "/_redactd/js/main.js", 200, "text/javascript"},
		{"GET", "/_redactd/css/theme.css", 200, "text/css"},
		{"GET", "/_redactd/icon.svg", 200, "image/svg+xml"},
		{"GET", "/_redactd", 301, "text/html"},
		{"GET", "/_redactd/js/", 404, "text/plain"},
		{"GET", "/_redactd/js/../index.html", 404, "text/plain"},
		{"GET", "/_redactd/../console.go", 404, "text/plain"},
		{"GET", "/index.html", 404, "text/plain"},
		{"POST", "/_redactd/", 405, "text/plain"},
	} {
		t.Run(c.method+" "+c.target, func(t *testing.T) {
			reply := fetch(c.method, c.target, nil)
			assert.Equal(t, c.status, reply.Code)
			assert.Contains(t, reply.Header().Get("Content-Type"), c.contentType)

			policy := reply.Header().Get("Content-Security-Policy")
			assert.Contains(t, policy, "default-src 'none'")
			assert.Contains(t, policy, "frame-ancestors 'none'")
			assert.NotRegexp(t, `unsafe-|\*|https?:|data:`, policy)
			assert.Equal(t, "DENY", reply.Header().Get("X-Frame-Options"))
			assert.Equal(t, "nosniff", reply.Header().Get("X-Content-Type-Options"))
			assert.Equal(t, "no-referrer", reply.Header().Get("Referrer-Policy"))
		})
	}
}

func TestABrowserKeepsAFileOnlyWhileItIsUnchanged(t *testing.T) {
	first := fetch(http.MethodGet, prefix+"js/main.js", nil)
	assert.Equal(t, "no-cache", first.Header().Get("Cache-Control"))

	cached := http.Header{"If-None-Match": {first.Header().Get("ETag")}}
	assert.Equal(t, http.StatusNotModified, fetch(http.MethodGet, prefix+"js/main.js", cached).Code)
	assert.Equal(t, http.StatusOK, fetch(http.MethodGet, prefix+"js/links.js", cached).Code)
}
