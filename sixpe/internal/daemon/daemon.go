// Package daemon joins BGP, the decision core and the kernel, and owns the signals and the clock.
package daemon

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"go.uber.org/zap"

	"pimd/internal/service/control"
	"pimd/internal/service/logging"
	"pimd/internal/service/systemd"
	"pimd/sixpe/internal/bfd"
	"pimd/sixpe/internal/config"
	"pimd/sixpe/internal/kernel"
	"pimd/sixpe/internal/plan"
	"pimd/sixpe/internal/speaker"
)

const (
	// A burst of changes is gathered and settled at once. The wait grows with the time
	// that settling takes, or reading a large kernel table over and over would take all the CPU.
	minGatherTime, maxGatherTime = 20 * time.Millisecond, 300 * time.Millisecond
	// retryInterval is how often a refused route or an unanswered probe is tried again.
	retryInterval = 3 * time.Second
)

type daemon struct {
	file  string
	log   *logging.Logger
	woken chan struct{}

	mu         sync.Mutex // the control socket's handlers read what follows
	config     *config.Config
	kernel     *kernel.Kernel
	watcher    *kernel.Watcher
	adjacency  *kernel.Adjacency
	fib        *kernel.FIB
	planner    *plan.Planner
	speaker    *speaker.Speaker
	bfd        *bfd.Monitor
	anchors    map[netip.Prefix]plan.Anchor
	mustRead   bool      // the kernel must be read afresh
	deferUntil time.Time // when a restart stops waiting for peers
}

// Run is the daemon. It returns after SIGTERM or SIGINT, or when ctx ends.
// After SIGUSR2 it returns ErrRestart, and the process must end.
func Run(ctx context.Context, file string, logTo io.Writer) error {
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGTERM, os.Interrupt)
	defer stop()
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	restarts := make(chan os.Signal, 1)
	signal.Notify(restarts, restartSignal)
	defer signal.Stop(restarts)

	c, warnings, err := config.Load(file)
	if err != nil {
		return err
	}
	d := &daemon{file: file, config: c, woken: make(chan struct{}, 1), planner: plan.New()}
	if d.log, err = logging.New(logTo, c.Log.Format, c.Log.Level); err != nil {
		return err
	}
	defer func() { _ = d.log.Sync() }()
	d.warn(warnings)
	if d.kernel, err = kernel.Open(); err != nil {
		return err
	}
	defer d.kernel.Close()
	if err := d.kernel.Check(c.Label); err != nil {
		return err
	}
	if d.watcher, err = d.kernel.Watch(d.wake); err != nil {
		return err
	}
	defer d.watcher.Close()
	d.fib, d.adjacency = kernel.NewFIB(d.kernel), kernel.NewAdjacency(d.wake)
	return d.serve(ctx, hangups, restarts)
}

// serve takes the BGP port and the control socket before it touches a route, so a
// second daemon fails before it can take those of the first for leftovers.
func (d *daemon) serve(ctx context.Context, hangups, restarts <-chan os.Signal) (err error) {
	c := d.config
	if d.speaker, err = speaker.Start(c, d.log.Logger, d.wake); err != nil {
		return err
	}
	d.bfd = bfd.New(d.log.Logger, func(peer netip.Addr) { d.speaker.Reset(peer, "BFD is down") })
	server, err := control.Listen(c.ControlSocket, d.commands())
	if err != nil {
		d.speaker.Stop()
		return err
	}
	d.locked(func() {
		if err = d.adopt(ctx); err == nil {
			err = d.configure(ctx, c)
		}
	})
	if err == nil {
		d.log.Info("started", zap.Uint32("as", c.AS), zap.Stringer("router_id", c.RouterID), zap.Int("peers", len(c.Peers)))
		// The package's upgrade script knows by a status that this process takes SIGUSR2.
		d.notify(func() error { return systemd.Status("routing") })
		d.notify(systemd.Ready)
		err = d.loop(ctx, hangups, restarts)
	}
	d.notify(systemd.Stopping)
	d.locked(d.bfd.Close)
	closeErr := server.Close()
	// A start that fails leaves an earlier process's forwarding alone.
	if errors.Is(err, ErrRestart) || err != nil && d.restarting() {
		d.log.Info("leaving the kernel forwarding for a restart")
		return errors.Join(err, closeErr)
	}
	d.log.Info("stopping")
	d.speaker.Stop()
	return errors.Join(err, closeErr, d.fib.Clear())
}

func (d *daemon) loop(ctx context.Context, hangups, restarts <-chan os.Signal) error {
	retries := time.Tick(retryInterval)
	pings := time.Tick(systemd.WatchdogInterval())
	gatherTime := minGatherTime
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-restarts:
			return ErrRestart
		case <-pings:
			d.notify(systemd.Ping)
		case <-hangups:
			d.locked(func() { d.reload(ctx) })
		case <-retries:
			d.locked(func() { d.retry(ctx) })
			if len(d.woken) == 0 {
				gatherTime = minGatherTime // the burst is over
			}
		case <-d.woken:
			time.Sleep(gatherTime)
			start := time.Now()
			d.locked(func() { d.settle(ctx) })
			gatherTime = min(minGatherTime+3*time.Since(start), maxGatherTime)
		}
	}
}

func (d *daemon) locked(step func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	step()
}

func (d *daemon) wake() {
	select {
	case d.woken <- struct{}{}:
	default:
	}
}

func (d *daemon) notify(send func() error) {
	if err := send(); err != nil {
		d.log.Warn("cannot reach systemd", zap.Error(err))
	}
}

func (d *daemon) warn(warnings []string) {
	for _, warning := range warnings {
		d.log.Warn(warning)
	}
}
