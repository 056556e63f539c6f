package privatepg

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
)

const pollInterval = 25 * time.Millisecond

var errLocked = errors.New("locked")

// lockFolder takes a lock that the kernel drops when the last process holding the returned file has
// gone, so no kill leaves it stale. While it waits, it calls whileLocked.
func lockFolder(ctx context.Context, path string, patience time.Duration, whileLocked func()) (*os.File, error) {
	folder, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	deadline := time.Now().Add(patience)
	for {
		err := syscall.Flock(int(folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		switch {
		case err == nil:
			return folder, nil
		case !errors.Is(err, syscall.EWOULDBLOCK):
			err = fmt.Errorf("lock %s: %w", path, err)
		case time.Now().After(deadline):
			err = errLocked
		default:
			whileLocked()
			err = pause(ctx, pollInterval)
		}
		if err != nil {
			_ = folder.Close()
			return nil, err
		}
	}
}

func pause(ctx context.Context, length time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(length):
		return nil
	}
}
