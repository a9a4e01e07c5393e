// Package daemon runs the router against the real kernel. It owns the
// sockets, the clock, the signals and systemd, and lets one at a time step the core.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"
	"time"

	"go.uber.org/zap"

	"pimd/config"
	"pimd/internal/api/server"
	"pimd/internal/base/timer"
	"pimd/internal/daemon/bfdloop"
	"pimd/internal/daemon/metrics"
	"pimd/internal/kernel/netstate"
	"pimd/internal/kernel/rawsock"
	"pimd/internal/router"
	"pimd/internal/service/logging"
	"pimd/internal/service/systemd"
	"pimd/mroute"
)

// RestartSignal ends the process but not its forwarding, for a successor to adopt.
const RestartSignal = syscall.SIGUSR2

// Options say what to run.
type Options struct {
	Source  Source
	Version string
}

type daemon struct {
	Options
	cfg     *config.Config
	log     *logging.Logger
	started time.Time

	net         *netstate.State
	sockets     *rawsock.Sockets
	plane       plane
	planeName   config.Dataplane
	planeReason string
	closers     []io.Closer
	reloading   sync.Mutex // keeps an older file from being applied over a newer

	core            lock // guards cfg, the plane and all that follows; see withLock
	ended           bool
	router          *router.Router
	links           map[mroute.IfIndex]*link
	writes          writes
	host            hostState
	logLimiter      logLimiter
	tracer          *tracer
	watchers        map[*watcher]struct{}
	wakeUp          *wakeUp
	housekeepingDue timer.Time
	bfd             *bfdloop.Loop // nil unless an interface has BFD
	bfdNews         chan struct{}
}

// Run routes until ctx ends or a signal says to stop.
func Run(ctx context.Context, options Options) error {
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP, RestartSignal)
	defer signal.Stop(signals)

	cfg, warnings, err := options.Source.Load()
	if err != nil {
		return err
	}
	log, err := logging.New(os.Stderr, cfg.Log.Format, cfg.Log.Level)
	if err != nil {
		return err
	}
	defer func() { _ = log.Sync() }()
	d := &daemon{
		Options: options, cfg: cfg, log: log, started: time.Now(),
		links: map[mroute.IfIndex]*link{}, writes: newWrites(), logLimiter: newLogLimiter(),
		watchers: map[*watcher]struct{}{}, wakeUp: newWakeUp(), core: newLock(),
		bfdNews: make(chan struct{}, 1),
	}
	d.warn(warnings)
	defer d.close()
	// Clients that connect meanwhile wait for the lock.
	d.withLock(func() {
		err = d.start()
		d.ended = err != nil
	})
	if err != nil {
		return err
	}
	if d.loop(ctx, signals) == RestartSignal {
		d.log.Info("leaving the kernel forwarding for a restart")
		d.handOverBFD()
		return d.plane.Detach()
	}
	return d.stop()
}

func (d *daemon) start() error {
	links, err := d.open()
	if err != nil {
		return err
	}
	if err := d.openPlane(links); err != nil {
		return err
	}
	left, err := d.plane.Entries()
	if err != nil {
		return errors.Join(fmt.Errorf("reading the kernel's entries: %w", err), d.plane.Detach())
	}
	d.router, err = router.New(d.cfg, kernel{d.net, d.sockets, d.plane}, rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())))
	if err != nil {
		return errors.Join(err, d.plane.Detach())
	}
	// Neither the lapse nor systemd may run out meanwhile. An entry takes a few microseconds.
	adoption := time.Duration(len(left)) * 100 * time.Microsecond
	d.configurePlane(adoption)
	d.tell(systemd.Extend(adoption))
	sortEntries(left) // the core inserts and settles them in this order
	d.tracer = newTracer(d)
	d.closers = append(d.closers, d.tracer)
	d.tracer.maintain()
	d.housekeepingDue = d.now().Add(housekeepingInterval(d.cfg))
	d.step(func() {
		for _, l := range links {
			d.setLink(l)
		}
		d.regroupLinks()
		d.router.Adopt(left)
	})
	d.configurePlane(0)
	d.router.SetBFD(d.bfdSessions)
	d.watchNeighbors()
	if err := d.plane.Sweep(); err != nil {
		d.log.Warn("cannot remove what an earlier process left", zap.Error(err))
	}
	d.log.Info("started", zap.String("version", d.Version), zap.Int("interfaces", d.router.Status().Interfaces),
		zap.Bool("rp", d.cfg.RP.Enabled), zap.Int("adopted_entries", len(left)))
	d.checkHost()
	if err := d.serve(); err != nil {
		return errors.Join(err, d.plane.Detach())
	}
	return nil
}

func (d *daemon) configureSockets() {
	d.sockets.ExpectJoins(min(d.cfg.Limits.Routes, d.cfg.Limits.RoutesPerInterface))
}

// open opens all but the data plane, which comes last so that a failure here
// leaves an earlier process's forwarding alone.
func (d *daemon) open() (links []mroute.Link, err error) {
	if d.net, err = netstate.Open(netstate.Options{VRF: d.cfg.VRF}); err != nil {
		return nil, err
	}
	d.closers = append(d.closers, d.net)
	if d.sockets, err = rawsock.Open(rawsock.Options{VRF: d.cfg.VRF}); err != nil {
		return nil, err
	}
	d.closers = append(d.closers, d.sockets)
	d.configureSockets()
	if err := d.net.SetRPF(d.cfg.RPF); err != nil {
		return nil, err
	}
	control, err := server.Listen(d.cfg.ControlSocket, backend{d})
	if err != nil {
		return nil, err
	}
	d.closers = append(d.closers, control)
	if addr := d.cfg.Metrics.Listen; addr.IsValid() {
		endpoint, err := metrics.Listen(addr, backend{d}, func(err error) {
			d.log.Error("metrics.listen is in use; routing without metrics until it is free", zap.Error(err))
		})
		if err != nil {
			return nil, err
		}
		d.closers = append(d.closers, endpoint)
	}
	return d.net.Links()
}

// stop says goodbye and leaves nothing in the kernel.
func (d *daemon) stop() error {
	// A neighbor that saw the last Hello first would discard the Prunes.
	const prunesFirst = 100 * time.Millisecond
	d.log.Info("stopping")
	d.tell(systemd.Stopping())
	d.router.Advance(d.now())
	out, goodbyes := d.router.Shutdown()
	if d.send(d.sockets.SendPIM, out.PIM); len(out.PIM) > 0 {
		time.Sleep(prunesFirst)
	}
	d.send(d.sockets.SendPIM, goodbyes)
	d.stopBFD(nil)
	d.send(d.sockets.SendMLD, out.MLD)
	d.tell(systemd.Remove(storeName))
	return d.plane.Close()
}

func (d *daemon) close() {
	for _, c := range slices.Backward(d.closers) {
		if err := c.Close(); err != nil {
			d.log.Warn("closing", zap.Error(err))
		}
	}
}

// now is the core's time, which starts above zero.
func (d *daemon) now() timer.Time { return timer.Time(time.Since(d.started) + time.Second) }

func (d *daemon) warn(warnings []string) {
	for _, w := range warnings {
		d.log.Warn(w)
	}
}

// tell takes the result of a message to systemd.
func (d *daemon) tell(err error) {
	if err != nil {
		d.log.Warn("cannot notify systemd", zap.Error(err))
	}
}

// kernel answers the core's questions.
type kernel struct {
	net     *netstate.State
	sockets *rawsock.Sockets
	mroute.Plane
}

func (k kernel) SourceFor(dst netip.Addr) netip.Addr { return k.sockets.SourceFor(dst) }
