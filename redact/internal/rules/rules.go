// Package rules holds the engine's decisions as pure functions over plain values, each in a file named for it.
package rules

import (
	"strings"

	"maunium.net/go/mautrix/id"
)

// ServerOf returns the server that a user belongs to.
func ServerOf(user id.UserID) string {
	_, server, _ := strings.Cut(string(user), ":")
	return server
}

// Server is the homeserver's name.
type Server string

// Has reports whether a user is local.
func (s Server) Has(user id.UserID) bool { return ServerOf(user) == string(s) }
