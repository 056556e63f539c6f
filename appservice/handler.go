// Package appservice takes what the homeserver pushes, and reads and writes the registration.
package appservice

import (
	"bytes"
	"context"
	"crypto/subtle"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/rs/zerolog"
	"go.mau.fi/util/exhttp"
	"maunium.net/go/mautrix"

	"redactd/internal/facts"
)

const (
	// maxTransaction is more than twice what 100 events of the largest size take.
	maxTransaction = 16 << 20
	ingestTimeout  = 30 * time.Second
)

// Ingester takes pushed events, and returns once they are safely stored.
type Ingester interface {
	Ingest(ctx context.Context, events []facts.Event) error
}

// NewHandler serves what the homeserver calls, below /_matrix/app.
// https://spec.matrix.org/v1.16/application-service-api/#homeserver---application-service-api
func NewHandler(homeserverToken string, ingester Ingester) http.Handler {
	router := chi.NewRouter()
	router.Use(requireToken(homeserverToken))
	router.Put("/v1/transactions/{txn}", func(w http.ResponseWriter, r *http.Request) {
		if failure := transaction(w, r, ingester); failure != nil {
			failure.Write(w)
			return
		}
		acknowledge(w, r)
	})
	router.Post("/v1/ping", acknowledge)
	// Synapse holds up every appservice until a query is answered, so these ask nothing of anyone.
	notFound := func(w http.ResponseWriter, _ *http.Request) {
		mautrix.MNotFound.WithMessage("redactd creates no users or rooms").Write(w)
	}
	router.Get("/v1/users/*", notFound)
	router.Get("/v1/rooms/*", notFound)
	return router
}

func acknowledge(w http.ResponseWriter, _ *http.Request) {
	exhttp.WriteEmptyJSONResponse(w, http.StatusOK)
}

func requireToken(want string) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			token, inHeader := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
			if !inHeader {
				token = r.URL.Query().Get("access_token")
			}
			switch {
			case token == "":
				mautrix.MMissingToken.WithMessage("Missing hs_token").Write(w)
			case subtle.ConstantTimeCompare([]byte(token), []byte(want)) != 1:
				mautrix.MForbidden.WithMessage("That is not the hs_token of redactd's registration").Write(w)
			default:
				next.ServeHTTP(w, r)
			}
		})
	}
}

// transaction ignores the transaction's ID, which can repeat with other contents. Events are deduplicated by their own.
func transaction(w http.ResponseWriter, r *http.Request, ingester Ingester) *mautrix.RespError {
	log := zerolog.Ctx(r.Context())
	data := bytes.NewBuffer(make([]byte, 0, min(max(r.ContentLength, 0), maxTransaction)+bytes.MinRead))
	_, err := data.ReadFrom(http.MaxBytesReader(w, r.Body, maxTransaction))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		log.Error().Msg("A transaction over 16 MiB was refused")
		return new(mautrix.MTooLarge.WithMessage("The transaction is larger than 16 MiB"))
	}
	var events []facts.Event
	var dropped int
	if err == nil {
		events, dropped, err = parseTransaction(data.Bytes())
	}
	if err != nil {
		return new(mautrix.MNotJSON.WithMessage("The transaction cannot be read: %v", err))
	}
	if dropped > 0 {
		log.Warn().Int("count", dropped).Msg("Events with no usable ID, room or sender were left out")
	}
	ctx, cancel := context.WithTimeout(r.Context(), ingestTimeout)
	defer cancel()
	if err := ingester.Ingest(ctx, events); err != nil {
		log.Error().Err(err).Msg("A transaction was not stored; the homeserver will send it again")
		return new(mautrix.MUnknown.WithMessage("The transaction could not be stored").WithStatus(http.StatusServiceUnavailable))
	}
	return nil
}

// parseTransaction reads each event by itself, so that an odd one holds up no other.
func parseTransaction(data []byte) (events []facts.Event, dropped int, err error) {
	body, err := facts.Object(data, facts.EventNesting)
	if err != nil {
		return nil, 0, err
	}
	list := body.Get("events").Array()
	events = make([]facts.Event, 0, len(list))
	for _, raw := range list {
		if event, ok := facts.Parse(raw, ""); ok {
			events = append(events, event)
		} else {
			dropped++
		}
	}
	return events, dropped, nil
}
