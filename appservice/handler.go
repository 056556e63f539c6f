// Package appservice takes what the homeserver pushes, and reads and writes the registration.
package appservice

import (
	"context"
	"crypto/subtle"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/rs/zerolog"
	"github.com/tidwall/gjson"
	"go.mau.fi/util/exhttp"
	"maunium.net/go/mautrix"

	"redactd/appservice/internal/transaction"
	"redactd/internal/facts"
)

const (
	// maxTransaction only ends a body that never would: a homeserver repeats a refused transaction for ever, and
	// pushes nothing after it. 100 events, each with two copies of the content that it replaced and a redaction,
	// make 25 MiB. But Synapse bounds a remote invite only by the largest request that it takes, 50 MiB by
	// default, and 100 of those make 5 GiB.
	maxTransaction = 64 << 30
	// maxBatch is the most events in one call of Ingest: all of a transaction from Synapse.
	maxBatch = 100
	// ingestTimeout is for each batch, so that neither a slow upload nor a long transaction uses it up.
	ingestTimeout = 30 * time.Second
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
		if failure := receive(r.Context(), http.MaxBytesReader(w, r.Body, maxTransaction), ingester); failure != nil {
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

// receive ignores the transaction's ID, which can repeat with other contents. Events are deduplicated by their
// own, so it does no harm that the first batches of a transaction that fails are stored.
func receive(ctx context.Context, body io.Reader, ingester Ingester) *mautrix.RespError {
	log := zerolog.Ctx(ctx)
	var batch []facts.Event
	var dropped int
	var storeErr error
	flush := func() error {
		ctx, cancel := context.WithTimeout(ctx, ingestTimeout)
		defer cancel()
		storeErr, batch = ingester.Ingest(ctx, batch), nil
		return storeErr
	}
	err := transaction.Read(body, func(raw gjson.Result) error {
		event, usable := facts.Parse(raw, "")
		if !usable {
			dropped++
			return nil
		}
		if len(batch) == maxBatch {
			if err := flush(); err != nil {
				return err
			}
		}
		batch = append(batch, event)
		return nil
	})
	if err == nil {
		err = flush()
	}
	if dropped > 0 {
		log.Warn().Int("count", dropped).Msg("Events with no usable ID, room or sender were left out")
	}
	switch _, tooLarge := errors.AsType[*http.MaxBytesError](err); {
	case storeErr != nil:
		log.Error().Err(err).Msg("A transaction was not stored; the homeserver will send it again")
		return new(mautrix.MUnknown.WithMessage("The transaction could not be stored").WithStatus(http.StatusServiceUnavailable))
	case tooLarge:
		log.Error().Msg("A transaction was refused for its size")
		return new(mautrix.MTooLarge.WithMessage("The transaction is larger than %d GiB", maxTransaction>>30))
	case err != nil:
		log.Warn().Err(err).Msg("A transaction could not be read")
		return new(mautrix.MNotJSON.WithMessage("The transaction cannot be read: %v", err))
	}
	return nil
}
