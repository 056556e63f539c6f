// Package console serves the moderators' page. The page is static: it reaches redactd and the
// homeserver only through their public APIs, with the moderator's own token.
package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"path"
	"strings"
	"time"
)

const prefix = "/_redactd/"

// contentPolicy lets the page run only its own files and talk only to its own origin. Trusted Types
// with no policy make every way of turning a string into markup throw, so a name stays text even if a
// later change forgets that it must.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
	"connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
	"require-trusted-types-for 'script'; trusted-types 'none'"

//go:embed web
var web embed.FS

// contentTypes is our own list because the system's MIME table varies, and browsers refuse a module
// that has the wrong type.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// Handler serves the page at /_redactd/ and its assets below it. It expects the full request path.
func Handler() http.Handler {
	return http.HandlerFunc(serve)
}

func serve(w http.ResponseWriter, r *http.Request) {
	setSecurityHeaders(w.Header())
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "The console only answers GET and HEAD.", http.StatusMethodNotAllowed)
		return
	}
	if r.URL.Path+"/" == prefix {
		http.Redirect(w, r, prefix, http.StatusMovedPermanently)
		return
	}
	name, inside := strings.CutPrefix(r.URL.Path, prefix)
	if name == "" {
		name = "index.html"
	}
	contentType, known := contentTypes[path.Ext(name)]
	body, err := web.ReadFile("web/" + name)
	if !inside || !known || err != nil {
		http.Error(w, "No such page. The console is at "+prefix, http.StatusNotFound)
		return
	}
	w.Header().Set("Content-Type", contentType)
	// Revalidating every file keeps a browser from mixing the modules of two releases.
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(body)))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(body))
}

func setSecurityHeaders(header http.Header) {
	header.Set("Content-Security-Policy", contentPolicy)
	header.Set("X-Frame-Options", "DENY")
	header.Set("X-Content-Type-Options", "nosniff")
	// The address holds a login token for a moment after single sign-on.
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
}
