package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"strconv"
	"strings"
	"sync"

	"github.com/rs/zerolog"
	"github.com/tidwall/gjson"
	"maunium.net/go/mautrix"
	"maunium.net/go/mautrix/id"

	"redactd/internal/facts"
	"redactd/internal/homeserver"
)

// features are added to /versions. None has a .stable flag until its MSC is merged.
var features = []string{"org.matrix.msc4194", "org.matrix.msc3912", "org.matrix.msc4293"}

// newProxy streams requests to the homeserver with the caller's own credentials, and never with redactd's.
func (s *server) newProxy() httputil.ReverseProxy {
	return httputil.ReverseProxy{
		Transport:  homeserver.NewTransport(),
		BufferPool: &buffers{},
		// Its messages would hold addresses.
		ErrorLog: log.New(io.Discard, "", 0),
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(s.homeserver)
			r.Out.Host, r.Out.URL.RawQuery = r.In.Host, r.In.URL.RawQuery
			// Synapse believes the first address, so it gets only the one that redactd believes.
			trusted := s.Config.Server.TrustedProxies
			if address, _ := clientAddress(r.In, trusted); address.IsValid() {
				r.Out.Header.Set("X-Forwarded-For", address.String())
			}
			r.Out.Header.Del("X-Real-Ip")
			r.Out.Header.Set(homeserver.SentHeader, "1")
			// The scheme only shapes the client's own redirects, so it is passed on from any peer.
			if scheme := r.In.Header.Get("X-Forwarded-Proto"); scheme == "https" {
				r.Out.Header.Set("X-Forwarded-Proto", scheme)
			} else {
				r.Out.Header.Set("X-Forwarded-Proto", "http")
			}
		},
		ErrorHandler: func(w http.ResponseWriter, r *http.Request, err error) {
			if r.Context().Err() != nil {
				writeError(w, r, context.Canceled)
				return
			}
			zerolog.Ctx(r.Context()).Debug().Err(err).Msg("A request could not be passed through")
			writeError(w, r, mautrix.MUnknown.WithMessage("The homeserver could not be reached").WithStatus(http.StatusBadGateway))
		},
	}
}

// refuseLoops ends a request that would otherwise go round until the reverse proxy has no connection left.
func refuseLoops(next http.Handler) http.Handler {
	// Anyone can send the header, so this is logged by whichever call of redactd's is told it, and not here.
	const advice = "homeserver.url leads back to redactd: set it to the homeserver's own listener, not to the proxy in front of it"
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get(homeserver.SentHeader) == "" {
			next.ServeHTTP(w, r)
			return
		}
		writeJSON(w, http.StatusLoopDetected, map[string]string{"errcode": "M_UNKNOWN", "error": advice})
	})
}

func (s *server) passThrough(w http.ResponseWriter, r *http.Request) {
	if strings.HasSuffix(r.URL.Path, "/sync") || strings.HasSuffix(r.URL.Path, "/events") {
		// A long poll loses nothing by being cut, and would hold up a shutdown.
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		defer context.AfterFunc(s.Stopping, cancel)()
		r = r.WithContext(ctx)
	}
	s.proxy.ServeHTTP(w, r)
}

// passThroughWith lets inspect see, and replace, the body of a successful JSON reply.
func (s *server) passThroughWith(w http.ResponseWriter, r *http.Request, inspect func(reply gjson.Result) ([]byte, error)) {
	r.Header.Del("Accept-Encoding")
	proxy := s.proxy
	proxy.ModifyResponse = func(response *http.Response) error {
		if response.StatusCode != http.StatusOK {
			return nil
		}
		data, err := io.ReadAll(io.LimitReader(response.Body, 1<<20))
		if err = errors.Join(err, response.Body.Close()); err != nil {
			return err
		}
		reply, err := facts.Object(data, maxNesting)
		if err == nil {
			data, err = inspect(reply)
		}
		response.Body = io.NopCloser(bytes.NewReader(data))
		response.ContentLength = int64(len(data))
		response.Header.Set("Content-Length", strconv.Itoa(len(data)))
		return err
	}
	proxy.ServeHTTP(w, r)
}

// https://spec.matrix.org/v1.16/client-server-api/#get_matrixclientversions
func (s *server) versions(w http.ResponseWriter, r *http.Request) {
	r.Header.Del("If-None-Match")
	s.passThroughWith(w, r, func(reply gjson.Result) ([]byte, error) {
		members := rawMembers(facts.Fields(reply))
		unstable := rawMembers(facts.Fields(reply.Get("unstable_features")))
		for _, feature := range features {
			unstable[feature] = true
		}
		members["unstable_features"] = unstable
		return json.Marshal(members)
	})
}

func rawMembers(fields map[string]gjson.Result) map[string]any {
	members := make(map[string]any, len(fields))
	for key, value := range fields {
		members[key] = json.RawMessage(value.Raw)
	}
	return members
}

// send passes an event through and, if addresses are on, records where it came from before the sender hears of it.
func (s *server) send(w http.ResponseWriter, r *http.Request, route clientRoute) {
	_, own := clientAddress(r, s.Config.Server.TrustedProxies)
	if !s.Config.Addresses.Enabled || !own {
		s.passThrough(w, r)
		return
	}
	s.passThroughWith(w, r, func(reply gjson.Result) ([]byte, error) {
		creds, err := s.credentials(r)
		if event := id.EventID(reply.Get("event_id").Str); err == nil && event != "" {
			err = s.Engine.RecordAddress(r.Context(), creds, route.room, event)
		}
		if err != nil {
			zerolog.Ctx(r.Context()).Warn().Err(err).Msg("A sender's address was not recorded")
		}
		return []byte(reply.Raw), nil
	})
}

// buffers spares the proxy an allocation of 32 KiB for each reply.
type buffers struct{ pool sync.Pool }

const bufferSize = 32 << 10

func (b *buffers) Get() []byte {
	if buffer, ok := b.pool.Get().(*[bufferSize]byte); ok {
		return buffer[:]
	}
	return make([]byte, bufferSize)
}

func (b *buffers) Put(buffer []byte) { b.pool.Put((*[bufferSize]byte)(buffer)) }
