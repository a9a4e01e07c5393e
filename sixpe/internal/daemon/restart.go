package daemon

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"go.uber.org/zap"

	"pimd/internal/service/control"
	"pimd/sixpe/internal/kernel"
)

// restartSignal ends the daemon, and leaves the kernel forwarding.
const restartSignal = syscall.SIGUSR2

// ErrRestart is how Run ends after restartSignal.
var ErrRestart = errors.New("stopped for a restart")

// adopt keeps what an earlier process left in the kernel until the peers have
// sent their routes again (RFC 4724 section 4.1).
func (d *daemon) adopt(ctx context.Context) error {
	found, err := d.fib.Adopt()
	if err != nil || !found {
		return err
	}
	d.anchors = d.fib.Anchors()
	d.deferUntil = time.Now().Add(d.config.RestartTime / 2)
	d.log.Info("restarting; the kernel's routes stay until the peers have sent theirs", zap.Int("routes", len(d.fib.Stale())))
	return d.speaker.BeginRestart(ctx)
}

func (d *daemon) restarting() bool { return !d.deferUntil.IsZero() }

// restartIsOver must be asked before the changes are taken, so that they hold all that the peers sent.
func (d *daemon) restartIsOver() bool {
	if !d.restarting() {
		return false
	}
	awaited := d.speaker.Awaited()
	if time.Now().Before(d.deferUntil) {
		return len(awaited) == 0
	}
	d.log.Warn("no longer waiting for these peers' routes", zap.Stringers("peers", awaited))
	return true
}

// Clean removes what a daemon that is gone has left in the kernel.
func Clean(socket string) error {
	// Holding the socket also keeps a daemon from starting meanwhile.
	server, err := control.Listen(socket, nil)
	if errors.Is(err, control.ErrInUse) {
		return fmt.Errorf("a daemon runs at %s; SIGTERM makes it clean up", socket)
	} else if err != nil {
		return err
	}
	defer server.Close()
	k, err := kernel.Open()
	if err != nil {
		return err
	}
	defer k.Close()
	return kernel.NewFIB(k).Clear()
}
