package doctor

import (
	"context"
	"fmt"
	"net/http"
	"time"
)

// secondLook is longer than redactd goes on reporting a replay after its last push.
const secondLook = 6 * time.Second

// checkPushes finds what the ping cannot: a homeserver answers pings while its pushes are hours late, or have stopped.
func (e *examination) checkPushes(ctx context.Context) Result {
	switch {
	case !e.serving:
		return needs("service")
	case !e.accepted:
		return needs("homeserver")
	}
	result, mayPass := e.lookAtPushes(ctx)
	if mayPass {
		select {
		case <-time.After(e.secondLook):
			result, _ = e.lookAtPushes(ctx)
		case <-ctx.Done():
		}
	}
	return result
}

// lookAtPushes also says whether a failure may pass by itself: a short replay ends, and the ping has just
// ended the homeserver's backoff, if it reached the process that pushes.
func (e *examination) lookAtPushes(ctx context.Context) (result Result, mayPass bool) {
	const logFix = "See redactd's log, and run doctor again."
	r, err := probe(ctx, http.MethodGet, localURL(e.config.Server.Listen)+"/_redactd/v1/pushes", e.registration.AppToken, "")
	state, behind := r.body.Get("state").Str, span(r.body.Get("behind_ms").Int())
	switch {
	case err != nil:
		return failed("redactd did not say how far behind the pushes are: %v", err).fix(logFix), false
	case r.status == http.StatusNotFound:
		return warning("the redactd that is running is an earlier release, which does not measure pushes").fix("Restart redactd."), false
	case r.status == http.StatusUnauthorized:
		return failed("the redactd that is running does not know the registration's as_token (%s)", r).
			fix("Restart redactd, so that it reads %s.", e.config.Appservice.Registration), false
	case state == "current" && r.body.Get("last_push_at").Int() == 0:
		return ok("the pushes are up to date as far as can be told, but none has come yet; to be sure, send a message and run doctor again"), false
	case state == "current":
		return ok("the homeserver's pushes are up to date"), false
	case state == "draining":
		return warning("the homeserver is pushing a backlog, and is %s behind", behind).
			fix("Wait, and run doctor again to see the figure fall. Until then, late spam and bans that do not " +
				"pass through redactd are acted on late."), false
	case state == "replaying":
		return failed("the homeserver is replaying its history, is %s behind, and pushes nothing new until it is through", behind).
			fix("%s", e.replayFix()), true
	case state == "stalled":
		return failed("the homeserver has had events to push for %s, and none arrive", behind).
			fix("%s", e.stallFix()), true
	case r.status >= http.StatusInternalServerError && e.masOutage(ctx) != nil:
		// redactd measures with the admin token, which Synapse cannot check now.
		return Result{Status: Skipped, Detail: "they cannot be measured while Synapse cannot reach Matrix Authentication Service: see sign-in"}, false
	}
	return failed("redactd could not say how far behind the pushes are (%s)", r).fix(logFix), false
}

// span puts milliseconds in words. A replay can be years behind.
func span(ms int64) string {
	const day = 24 * 60 * 60 * 1000
	if ms >= 2*day {
		return fmt.Sprintf("%d days", ms/day)
	}
	return (time.Duration(ms) * time.Millisecond).Round(time.Second).String()
}
