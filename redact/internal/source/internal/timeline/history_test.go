package timeline

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"redactd/store"
)

// streamOnly is an index that has nothing but its stream.
type streamOnly struct {
	Index
	stream store.Stream
}

func (s streamOnly) ReadStream(context.Context) (store.Stream, error) { return s.stream, nil }

func TestLongSweepIsNotBehindOnceWhatItAwaitedHasBeenPushed(t *testing.T) {
	began := time.Now().Add(-time.Minute).UnixMilli()
	awaiting := store.Stream{Awaited: "$ban", AwaitedAt: began}
	for now, want := range map[store.Stream]bool{{}: false, awaiting: true} {
		h := &History{timeline: New(streamOnly{stream: now}, "home.test"), stream: awaiting, streamAt: began}
		assert.Equal(t, want, h.IsBehind(t.Context()))
	}
}
