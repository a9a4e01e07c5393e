package daemon

import (
	"context"
	"errors"
)

var errStopping = errors.New("the daemon is stopping")

// lock is a mutex for which a client can stop waiting. It serves those who wait
// in order, so no flood can starve another source of work.
type lock chan struct{}

func newLock() lock { return make(lock, 1) }

// withLock runs f with the core to itself, unless the daemon is stopping.
func (d *daemon) withLock(f func()) (ran bool) {
	return d.withLockUntil(context.Background(), f) == nil
}

func (d *daemon) withLockUntil(ctx context.Context, f func()) error {
	select {
	case d.core <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { <-d.core }()
	if d.ended {
		return errStopping
	}
	f()
	return nil
}

// ask runs a client's f between two steps, with the core's time brought up to date.
func (d *daemon) ask(ctx context.Context, f func()) error {
	return d.withLockUntil(ctx, func() {
		d.step(func() {})
		f()
	})
}
