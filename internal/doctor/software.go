package doctor

import (
	"context"
	"fmt"
	"net/http"
	"time"
)

// identifyTimeout keeps a homeserver that hangs from holding up the check of the registration.
const identifyTimeout = 3 * time.Second

const (
	continuwuity = "continuwuity"
	tuwunel      = "tuwunel"
)

// identify finds out whether the homeserver is continuwuity or tuwunel. Unlike the engine, it has to tell before the
// homeserver knows the appservice. Why there is no answer is for checkHomeserver to say.
func (e *examination) identify(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, identifyTimeout)
	defer cancel()
	for _, software := range [][2]string{{"/_tuwunel", tuwunel}, {"/_continuwuity", continuwuity}, {"/_conduwuit", continuwuity}} {
		if r, _ := probe(ctx, http.MethodGet, e.config.Homeserver.URL+software[0]+"/server_version", "", ""); r.body.Get("name").Exists() {
			e.conduit = software[1]
			return
		}
	}
}

// register says how continuwuity and tuwunel are given a registration.
func (e *examination) register() string {
	return fmt.Sprintf("send `!admin appservices register` to %s's admin room, with the text of %s in a code block below it",
		e.conduit, e.config.Appservice.Registration)
}

// reload says how to make the homeserver use redactd's registration in place of the one that it has.
func (e *examination) reload() string {
	switch e.conduit {
	case "":
		return "give the homeserver " + e.config.Appservice.Registration + " and restart it"
	case tuwunel:
		// It refuses an ID that it knows, although its help says that it replaces the registration.
		return "remove the old registration with `!admin appservices unregister ID`, and " + e.register()
	}
	return e.register()
}

// thenReload follows a step that changes redactd's registration.
func (e *examination) thenReload() string { return "then " + e.reload() + ", and restart redactd" }

func (e *examination) staleFix() string {
	return "The homeserver has loaded a different registration. To replace it, " + e.reload() + "."
}

func (e *examination) unknownTokenFix() string {
	if e.conduit == "" {
		return "Add " + e.config.Appservice.Registration + " to the homeserver's appservices (app_service_config_files in Synapse) " +
			"and restart it. If it has a copy, make the two the same."
	}
	return "To register redactd, " + e.register() + ". If `!admin appservices list` shows it already, unregister that first."
}

func (e *examination) replayFix() string {
	if e.conduit == "" {
		return "Wait, as Synapse takes about 20 minutes for a million events, or skip it: see docs/pushes.md#skip-the-replay."
	}
	return "Wait, and run doctor again to see the figure fall."
}

func (e *examination) stallFix() string {
	const first = "If the ping check failed, mend that first. Send a message in any room: "
	switch e.conduit {
	case "":
		return first + "after a restart, Synapse pushes only once there is a new event. If a worker is named in " +
			"notify_appservices_from_worker, see that it runs. After an outage of redactd it waits up to 9 minutes to try again, " +
			"and loses nothing; docs/workers.md says how to end that wait. Otherwise, look for push_bulk in Synapse's log."
	case tuwunel:
		return first + "tuwunel tries again at a new event or a ping. Otherwise, look for the word appservice in its log."
	}
	return first + "continuwuity tries again at a new event, but only after a pause that grows by sender_retry_backoff_base " +
		"with each failure. A ping does not end that pause; restarting continuwuity does. Otherwise, look for the word appservice in its log."
}
