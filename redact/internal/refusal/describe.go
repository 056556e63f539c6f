package refusal

import (
	"context"
	"errors"
	"fmt"

	"redactd/internal/homeserver"
	"redactd/store"
)

// Describe names a failure's cause for a user, without the addresses and queries that the error itself may hold.
func Describe(err error) string {
	if limited, ok := errors.AsType[*RateLimited](err); ok {
		return limited.Message
	}
	switch upstream, fromHomeserver := errors.AsType[*homeserver.Error](err); {
	case errors.Is(err, context.DeadlineExceeded) && fromHomeserver:
		return fmt.Sprintf("The homeserver took too long (%s); try again", upstream.Call)
	case errors.Is(err, context.DeadlineExceeded):
		return "The homeserver or the database took too long; try again"
	case errors.Is(err, context.Canceled):
		return "The request was cut off, by its caller or by a shutdown; try again"
	case fromHomeserver && upstream.Status != 0:
		return fmt.Sprintf("The homeserver failed (%s: HTTP %d); redactd's log has the details", upstream.Call, upstream.Status)
	case fromHomeserver:
		return fmt.Sprintf("The homeserver failed or could not be reached (%s); redactd's log has the details", upstream.Call)
	case store.IsFailure(err):
		return "redactd's database failed or could not be reached; its log has the details"
	}
	return "redactd failed; its log has the details"
}
