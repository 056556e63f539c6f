// Package doctor checks an installation from the outside and says how to fix what is wrong. No check
// sends an event or changes a room.
package doctor

import (
	"context"
	"fmt"
	"iter"
	"strings"
	"time"

	mautrixappservice "maunium.net/go/mautrix/appservice"

	"redactd/internal/config"
)

// checkTimeout keeps a server that hangs from hiding the checks after it.
const checkTimeout = 15 * time.Second

// Status is how a check went.
type Status string

// A warning is a limit of the setup that redactd works around or reports; a failure needs fixing.
const (
	OK      Status = "ok"
	Warning Status = "warning"
	Failed  Status = "failed"
	Skipped Status = "skipped"
)

// Result is the outcome of one check. Detail may quote a server, so it is not safe to print as it is.
type Result struct {
	Name   string `json:"name"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
	Fix    string `json:"fix,omitempty"`
}

// Options are the arguments of `redactd doctor`.
type Options struct {
	Config    string `short:"c" default:"config.yaml" placeholder:"FILE" help:"The configuration that redactd serves with."`
	PublicURL string `placeholder:"URL" help:"The homeserver address that clients use. Overrides server.public_url."`
	User      string `placeholder:"USER" help:"A local moderator whom redactd should be able to act for."`
}

// examination holds what earlier checks found out for later ones.
type examination struct {
	options      Options
	config       *config.Config
	registration *mautrixappservice.Registration
	// serving means that redactd is ready.
	serving bool
	// reachable means that the homeserver answers, and accepted that it also knows the appservice.
	reachable, accepted bool
	// adminWorks means that homeserver.admin_token does.
	adminWorks bool
	// synapse is Synapse's version, or empty for another homeserver.
	synapse string
	// conduit is "continuwuity" or "tuwunel", which both descend from Conduit, or empty for another homeserver.
	conduit string
	// mas means that Synapse leaves its accounts to Matrix Authentication Service.
	mas bool
	// secondLook is how long pushes that are stuck get to recover.
	secondLook time.Duration
}

type check struct {
	name string
	run  func(context.Context) Result
}

func (e *examination) checks() []check {
	return []check{
		{"config", e.checkConfig},
		{"database", e.checkDatabase},
		{"registration", e.checkRegistration},
		{"service", e.checkService},
		{"homeserver", e.checkHomeserver},
		{"ping", e.checkPing},
		{"pushes", e.checkPushes},
		{"act-as-user", e.checkActing},
		{"rate-limit", e.checkRateLimit},
		{"routing", e.checkRouting},
		{"sign-in", e.checkSignIn},
		{"soft-failed", e.checkSoftFailed},
		{"admin-token", e.checkAdminToken},
		{"media", e.checkMedia},
	}
}

// Run yields each check's result as soon as it is known.
func Run(ctx context.Context, options Options) iter.Seq[Result] {
	e := &examination{options: options, secondLook: secondLook}
	return func(yield func(Result) bool) {
		for _, check := range e.checks() {
			checkCtx, cancel := context.WithTimeout(ctx, checkTimeout)
			result := check.run(checkCtx)
			cancel()
			result.Name = check.name
			// Errors from the database driver and the YAML parser span lines.
			result.Detail = strings.Join(strings.Fields(result.Detail), " ")
			if ctx.Err() != nil || !yield(result) || e.config == nil {
				return
			}
		}
	}
}

func (e *examination) checkConfig(context.Context) Result {
	loaded, err := config.Load(e.options.Config)
	if err != nil {
		return failed("%v", err).fix("Correct the file, or name the right one with --config. `redactd init` writes a new one.")
	}
	e.config = loaded
	return ok("%s is valid", e.options.Config)
}

func ok(format string, args ...any) Result {
	return Result{Status: OK, Detail: fmt.Sprintf(format, args...)}
}

func warning(format string, args ...any) Result {
	return Result{Status: Warning, Detail: fmt.Sprintf(format, args...)}
}

func failed(format string, args ...any) Result {
	return Result{Status: Failed, Detail: fmt.Sprintf(format, args...)}
}

func needs(check string) Result {
	return Result{Status: Skipped, Detail: "needs the " + check + " check to pass"}
}

func (r Result) fix(format string, args ...any) Result {
	r.Fix = fmt.Sprintf(format, args...)
	return r
}
