package api

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
)

type routeKind int

const (
	routeOther routeKind = iota
	routeVersions
	routeRedactUser
	routeRedact
	routeSendRedaction
	routeSend
	routeBan
	routeKick
)

// clientRoute is what a path of the client API asks for.
type clientRoute struct {
	kind routeKind
	room id.RoomID
	// subject is the event or user that the path names.
	subject string
	txn     string
}

// classify reads a path the way homeservers do: split first, then decode each segment once. It takes any prefix
// before /rooms/ for a version, and an empty transaction ID for one, so that no alias slips past policy and audit.
func classify(method, escapedPath string) clientRoute {
	segments := decodedSegments(strings.TrimPrefix(escapedPath, "/_matrix/client/"))
	if len(segments) == 1 && segments[0] == "versions" && method == http.MethodGet {
		return clientRoute{kind: routeVersions}
	}
	// Only "api/v1" and "unstable/<feature>" are two segments long.
	at := slices.Index(segments, "rooms")
	if at != 1 && (at != 2 || segments[0] != "api" && segments[0] != "unstable") || len(segments) < at+3 {
		return clientRoute{}
	}
	version, action, rest := strings.Join(segments[:at], "/"), segments[at+2], segments[at+3:]
	route := clientRoute{room: id.RoomID(segments[at+1])}
	// endsAfter reports whether the path has n more segments for a POST, or those and a transaction ID for a PUT.
	endsAfter := func(n int) bool {
		if method == http.MethodPut && len(rest) == n+1 {
			route.txn = rest[n]
			return true
		}
		return method == http.MethodPost && len(rest) == n
	}
	switch {
	case action == "redact" && len(rest) == 2 && rest[0] == "user" && (version == "v1" || version == "unstable/org.matrix.msc4194"):
		route.kind, route.subject = routeRedactUser, rest[1]
	case action == "redact" && endsAfter(1):
		route.kind, route.subject = routeRedact, rest[0]
	case action == "ban" && endsAfter(0):
		route.kind = routeBan
	case action == "kick" && endsAfter(0):
		route.kind = routeKick
	case action == "send" && endsAfter(1), action == "state" && method == http.MethodPut && len(rest) > 0:
		if route.kind = routeSend; rest[0] == facts.TypeRedaction {
			route.kind = routeSendRedaction
		}
	default:
		return clientRoute{}
	}
	return route
}

// refuseDotSegments keeps a proxy between redactd and the homeserver from resolving a path to one that redactd would not pass on.
func refuseDotSegments(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if hasDotSegment(r.URL.EscapedPath()) || leavesItsAPI(r.URL.Path) && classify(r.Method, r.URL.EscapedPath()).kind != routeRedactUser {
			writeError(w, r, mautrix.MInvalidParam.WithMessage(`A path may not have a "." or ".." segment`))
			return
		}
		next.ServeHTTP(w, r)
	})
}

// hasDotSegment also counts one that ends at an escaped slash. No ID begins that way.
func hasDotSegment(escapedPath string) bool {
	return slices.ContainsFunc(decodedSegments(escapedPath), func(segment string) bool {
		start, _, _ := strings.Cut(segment, "/")
		return start == "." || start == ".."
	})
}

// leavesItsAPI reports whether dots between escaped slashes could climb out of the first two segments.
// Lesser ones are let through, as "@a/../b:server" is a user ID that a spammer can register.
func leavesItsAPI(decodedPath string) bool {
	depth := 0
	for segment := range strings.SplitSeq(decodedPath, "/") {
		switch segment {
		case "", ".":
		case "..":
			if depth--; depth < 2 {
				return true
			}
		default:
			depth++
		}
	}
	return false
}

func decodedSegments(escapedPath string) []string {
	segments := strings.Split(escapedPath, "/")
	for i, segment := range segments {
		if decoded, err := url.PathUnescape(segment); err == nil {
			segments[i] = decoded
		}
	}
	return segments
}
