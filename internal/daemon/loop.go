package daemon

import (
	"context"
	"net/netip"
	"os"
	"syscall"
	"time"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/internal/kernel/netstate"
	"pimd/internal/kernel/rawsock"
	"pimd/internal/router"
	"pimd/internal/service/systemd"
	"pimd/mroute"
)

// stepBudget is how long a step takes in events before timers and Hellos have their turn.
const stepBudget = 10 * time.Millisecond

var sendFailed = report.NewFault("socket_send_failed", "the kernel did not take a PIM or MLD message")

func (k kernel) Route(addr netip.Addr) (mroute.RPF, error) { return k.net.Lookup(addr) }

// serve has the sockets' readers step the core themselves. Handing a message to
// the loop would wake a second thread, which takes longer than answering it.
func (d *daemon) serve() error {
	pim := batchHandler(d, d.router.ReceivePIM)
	return d.sockets.Serve(rawsock.Handlers{Hellos: pim, Control: pim, Registers: pim, MLD: batchHandler(d, d.router.ReceiveMLD)})
}

// loop steps the core for all else. It returns the signal that ended it, if
// one did, and from then on the core is its caller's.
func (d *daemon) loop(ctx context.Context, signals <-chan os.Signal) os.Signal {
	defer d.withLock(func() { d.ended = true })
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	hangups := make(chan struct{}, 1)
	go d.reloadAt(ctx, hangups)
	go d.reassureSystemd(ctx)
	upcalls := batchHandler(d, d.upcall)
	for {
		select {
		case batch := <-d.plane.Upcalls():
			for len(batch) > 0 {
				batch = batch[upcalls(batch):]
			}
		case change := <-d.net.Changes():
			d.withLock(func() { d.step(func() { d.follow(change) }) })
		case found := <-d.writes.dumps:
			d.withLock(func() { d.reconcile(found) })
		case <-d.bfdNews:
			d.withLock(func() { d.step(d.hearBFD) })
		case <-d.wakeUp.C:
			d.withLock(d.runTimers)
		case sig := <-signals:
			if sig != syscall.SIGHUP {
				return sig
			}
			select {
			case hangups <- struct{}{}:
			default:
			}
		case <-ctx.Done():
			return nil
		}
	}
}

// reassureSystemd pings the watchdog while the core answers. A message may block, so it is sent without the lock.
func (d *daemon) reassureSystemd(ctx context.Context) {
	d.tell(systemd.Ready())
	interval := systemd.WatchdogInterval()
	for interval > 0 && sleep(ctx, interval) == nil && d.withLock(func() {}) {
		d.tell(systemd.Ping())
	}
}

// runTimers is the step for the core's timers, and for housekeeping.
func (d *daemon) runTimers() {
	d.wakeUp.at = timer.Off
	d.step(func() {
		if d.housekeepingDue.Due(d.now()) {
			d.housekeeping()
		}
	})
}

// batchHandler takes one step, with as much of a batch as that has time for: an event can ask for thousands of route look-ups.
func batchHandler[Event any](d *daemon, handle func(Event)) func([]Event) int {
	return func(batch []Event) (taken int) {
		some := func() {
			for until := d.now().Add(stepBudget); taken < len(batch) && (taken == 0 || d.now() < until); taken++ {
				handle(batch[taken])
			}
		}
		if !d.withLock(func() { d.step(some) }) {
			return len(batch)
		}
		return taken
	}
}

// step gives the core some events and carries out what it asks for.
func (d *daemon) step(events func()) {
	d.router.Advance(d.now())
	events()
	d.regroupLinks()
	d.carryOut(d.router.Settle())
}

func (d *daemon) carryOut(out router.Output) {
	for _, change := range out.Changes {
		d.write(change)
	}
	for _, data := range out.Data {
		d.check(relayFailed, d.plane.Send(data.Packet, data.Out, data.Local), report.About{})
	}
	d.send(d.sockets.SendPIM, out.PIM)
	d.send(d.sockets.SendMLD, out.MLD)
	d.followNeighbors(out.Events)
	d.publish(out.Events)
	d.wakeUp.set(timer.Earliest(d.router.Next(), d.housekeepingDue), d.now())
}

func (d *daemon) send(socket func([]mroute.Packet) (int, error), packets []mroute.Packet) {
	if len(packets) == 0 {
		return
	}
	if failed, err := socket(packets); failed > 0 {
		d.router.Recorder().Add(sendFailed, uint64(failed), report.About{})
		d.logLimiter.errors[sendFailed] = err
	}
}

func (d *daemon) follow(change netstate.Change) {
	for _, index := range change.Removed {
		d.removeLink(index)
	}
	for _, l := range change.Links {
		d.setLink(l)
	}
	if change.Gap {
		d.check(linkRefused, d.sockets.Rejoin(), report.About{})
	}
	for _, prefix := range change.Prefixes {
		d.router.RoutesChanged(prefix)
	}
	if change.AllRoutes {
		d.router.AllRoutesChanged()
	}
}

// housekeepingInterval is short enough that forwarding never lapses under a live daemon.
func housekeepingInterval(cfg *config.Config) time.Duration {
	return min(time.Second, cfg.Restart.Lapse/4)
}

func (d *daemon) housekeeping() {
	d.retryLinks()
	d.logLinkProblems()
	d.maintainPlane()
	d.tracer.maintain()
	d.checkHost()
	d.countDrops()
	d.hearBFD()
	d.watchNeighbors()
	d.countKernelDrops()
	d.logFaults()
	d.housekeepingDue = d.now().Add(housekeepingInterval(d.cfg))
}
