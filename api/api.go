// Package api serves clients: it authenticates, parses, calls the engine and replies.
// What is not redactd's own it passes through to the homeserver.
package api

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/rs/zerolog"
	"maunium.net/go/mautrix"

	"redactd/internal/config"
	"redactd/internal/console"
	"redactd/internal/lane"
	"redactd/redact"
)

// Options is what the routes are made of.
type Options struct {
	Config *config.Config
	Engine *redact.Engine
	// Appservice serves /_matrix/app.
	Appservice http.Handler
	// Stopping ends when the server shuts down, which ends the long polls that it is passing through.
	Stopping context.Context
}

type server struct {
	Options
	homeserver *url.URL
	proxy      httputil.ReverseProxy
	large      *lane.Lane
	largeOf    *lane.ByKey[string]
}

// New returns the handler for redactd's one listener.
func New(options Options) (http.Handler, error) {
	homeserver, err := url.Parse(options.Config.Homeserver.URL)
	if err != nil {
		return nil, fmt.Errorf("homeserver.url: %w", err)
	}
	s := &server{Options: options, homeserver: homeserver, large: lane.New(largeAtOnce, 0), largeOf: lane.NewByKey[string](1, 0)}
	s.proxy = s.newProxy()

	router := chi.NewRouter()
	router.Use(markAsOurs, refuseLoops, refuseDotSegments)
	router.NotFound(func(w http.ResponseWriter, r *http.Request) {
		writeError(w, r, mautrix.MUnrecognized.WithMessage("Unrecognized request").WithStatus(http.StatusNotFound))
	})
	router.MethodNotAllowed(methodNotAllowed)

	router.Get("/healthz", func(w http.ResponseWriter, _ *http.Request) { writeJSON(w, http.StatusOK, struct{}{}) })
	router.Get("/readyz", s.ready)
	router.Mount("/_matrix/app", options.Appservice)
	router.HandleFunc("/_matrix/client/*", s.client)
	router.HandleFunc("/_matrix/media/*", s.passThrough)
	router.HandleFunc("/_synapse/client/*", s.passThrough)
	router.HandleFunc("/_synapse/admin/*", s.synapseAdmin)

	router.Route("/_redactd/v1", func(v1 chi.Router) {
		v1.Use(answerPreflight)
		v1.Post("/sweeps", s.authenticatedUpTo(maxSweepBody, s.startSweep))
		v1.Get("/sweeps", s.authenticated(s.listSweeps))
		v1.Get("/sweeps/{id}", s.authenticated(s.oneSweep(s.Engine.Sweep)))
		v1.Delete("/sweeps/{id}", s.authenticated(s.oneSweep(s.Engine.CancelSweep)))
		v1.Get("/audit", s.authenticated(s.listAudit))
		v1.Get("/activity", s.authenticated(s.activity))
		v1.Get("/pushes", s.authenticated(s.pushes))
		v1.Get("/me", s.authenticated(s.me))
	})
	router.Handle("/_redactd/*", console.Handler())
	router.Handle("/_redactd", http.RedirectHandler("/_redactd/", http.StatusMovedPermanently))
	return router, nil
}

// markAsOurs lets `redactd doctor` see which paths a reverse proxy routes here.
func markAsOurs(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Redactd", "1")
		next.ServeHTTP(w, r)
	})
}

func methodNotAllowed(w http.ResponseWriter, r *http.Request) {
	writeError(w, r, mautrix.MUnrecognized.WithMessage("That method is not allowed here").WithStatus(http.StatusMethodNotAllowed))
}

func (s *server) ready(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), 3*time.Second)
	defer cancel()
	if err := s.Engine.Ready(ctx); err != nil {
		zerolog.Ctx(ctx).Debug().Err(err).Msg("Not ready")
		writeJSON(w, http.StatusServiceUnavailable, map[string]string{"errcode": "M_UNKNOWN", "error": redact.Describe(err)})
		return
	}
	writeJSON(w, http.StatusOK, struct{}{})
}

// client sorts the client API into what redactd handles and what it passes through.
func (s *server) client(w http.ResponseWriter, r *http.Request) {
	route := classify(r.Method, r.URL.EscapedPath())
	with := func(handle func(*http.Request, *redact.Caller, clientRoute) (any, error)) http.Handler {
		return s.authenticated(func(r *http.Request, caller *redact.Caller) (any, error) { return handle(r, caller, route) })
	}
	switch route.kind {
	case routeVersions:
		s.versions(w, r)
	case routeRedactUser:
		if r.Method != http.MethodPost && r.Method != http.MethodOptions {
			methodNotAllowed(w, r)
			return
		}
		answerPreflight(with(s.redactUser)).ServeHTTP(w, r)
	case routeRedact, routeSendRedaction:
		with(s.redactEvent).ServeHTTP(w, r)
	case routeBan, routeKick:
		s.ban(w, r, route)
	case routeSend:
		s.send(w, r, route)
	default:
		s.passThrough(w, r)
	}
}
