package doctor

import (
	"context"
	"regexp"
	"slices"

	mautrixappservice "maunium.net/go/mautrix/appservice"

	"redactd/appservice"
)

func (e *examination) checkRegistration(ctx context.Context) Result {
	e.identify(ctx)
	path := e.config.Appservice.Registration
	registration, err := appservice.LoadRegistration(path)
	if err != nil {
		return failed("%v", err).fix("Set appservice.registration to the file that `redactd init` wrote, and correct it.")
	}
	e.registration = registration
	namespaces := registration.Namespaces
	exclusive := func(n mautrixappservice.Namespace) bool { return n.Exclusive }
	switch {
	case registration.URL == "":
		return failed("%s has no url, so the homeserver pushes no events", path).
			fix("Set url to where the homeserver reaches redactd, such as %s, %s.", localURL(e.config.Server.Listen), e.thenReload())
	case slices.ContainsFunc(namespaces.UserIDs, exclusive), slices.ContainsFunc(namespaces.RoomIDs, exclusive):
		return failed("%s has an exclusive namespace, which takes those names away from everyone else", path).
			fix("Set `exclusive: false` on every namespace, %s.", e.thenReload())
	case !e.coversEveryRoom():
		return failed("the rooms namespace in %s does not cover every room", path).fix("%s", e.roomsFix())
	}
	return ok("%s covers every room and claims no names", path)
}

func (e *examination) roomsFix() string {
	return "Under namespaces.rooms, put `{regex: '!.*', exclusive: false}`, " + e.thenReload() + "."
}

func (e *examination) coversEveryRoom() bool {
	// Remote rooms count too, and from version 12 a room ID has no server name.
	for _, room := range []string{"!a:" + e.config.Homeserver.ServerName, "!Z:remote.invalid", "!0_-"} {
		if !covers(e.registration.Namespaces.RoomIDs, room) {
			return false
		}
	}
	return true
}

// covers matches as Synapse does, anchored only at the start.
func covers(namespaces mautrixappservice.NamespaceList, identifier string) bool {
	return slices.ContainsFunc(namespaces, func(n mautrixappservice.Namespace) bool {
		matched, err := regexp.MatchString("^(?:"+n.Regex+")", identifier)
		return err == nil && matched
	})
}
