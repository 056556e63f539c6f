// Package lane bounds how much of one kind of work runs at once.
package lane

import (
	"context"
	"sync"
	"time"
)

// Lane has a fixed number of places, which are given out in the order asked for.
type Lane struct {
	places   chan struct{}
	patience time.Duration
}

// New returns a lane. With a patience above zero, work that takes longer loses its place and goes on
// outside: it is waiting for something, and must not hold up what could be done meanwhile.
func New(size int, patience time.Duration) *Lane {
	return &Lane{places: make(chan struct{}, size), patience: patience}
}

// Place is one that is held.
type Place struct {
	// Waited says that the lane was full.
	Waited bool
	// Leave gives the place back. A repeat does nothing.
	Leave func()
}

// Enter waits for a place.
func (l *Lane) Enter(ctx context.Context) (place Place, err error) {
	select {
	case l.places <- struct{}{}:
	default:
		place.Waited = true
		select {
		case l.places <- struct{}{}:
		case <-ctx.Done():
			return Place{}, context.Cause(ctx)
		}
	}
	free := sync.OnceFunc(func() { <-l.places })
	if place.Leave = free; l.patience > 0 {
		timer := time.AfterFunc(l.patience, free)
		place.Leave = func() {
			timer.Stop()
			free()
		}
	}
	return place, nil
}

// ByKey is a lane for each key. It keeps none that is idle.
type ByKey[K comparable] struct {
	size     int
	patience time.Duration

	mu    sync.Mutex
	lanes map[K]*shared
}

type shared struct {
	*Lane
	users int
}

// NewByKey returns lanes that are each as New makes them.
func NewByKey[K comparable](size int, patience time.Duration) *ByKey[K] {
	return &ByKey[K]{size: size, patience: patience, lanes: map[K]*shared{}}
}

// Enter waits for a place in a key's lane.
func (b *ByKey[K]) Enter(ctx context.Context, key K) (Place, error) {
	b.mu.Lock()
	l := b.lanes[key]
	if l == nil {
		l = &shared{Lane: New(b.size, b.patience)}
		b.lanes[key] = l
	}
	l.users++
	b.mu.Unlock()
	forget := func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		if l.users--; l.users == 0 {
			delete(b.lanes, key)
		}
	}
	place, err := l.Enter(ctx)
	if err != nil {
		forget()
		return place, err
	}
	return Place{Waited: place.Waited, Leave: sync.OnceFunc(func() {
		place.Leave()
		forget()
	})}, nil
}
