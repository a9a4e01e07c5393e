package daemon

import (
	"context"
	"net/netip"
	"os"
	"syscall"
	"time"

	"pimd/internal/config"
	"pimd/internal/netstate"
	"pimd/internal/report"
	"pimd/internal/systemd"
	"pimd/internal/timer"
	"pimd/internal/topo"
)

const (
	// timerSlack lets timers that are due together share a step, and their Joins a packet.
	timerSlack = 4 * time.Millisecond
	// stepBudget is how long a step takes in events before timers and Hellos have their turn.
	stepBudget = 10 * time.Millisecond
)

var sendFailed = report.NewFault("socket_send_failed", "the kernel did not take a PIM or MLD message")

func (k kernel) Route(addr netip.Addr) (topo.Route, error) { return k.net.Lookup(addr) }

// loop is the one goroutine that touches the core. Each source of work comes
// in bounded batches and select is fair, so no flood can starve another source.
// It returns the signal that ended it, if one did.
func (d *daemon) loop(ctx context.Context, signals <-chan os.Signal) os.Signal {
	d.choresDue = time.NewTicker(choreInterval(d.cfg))
	defer d.choresDue.Stop()
	var watchdog <-chan time.Time
	if interval := systemd.WatchdogInterval(); interval > 0 {
		watchdog = time.Tick(interval)
	}
	alarm := alarm{Timer: time.NewTimer(time.Hour)}
	defer alarm.Stop()
	for {
		alarm.set(d.router.Next(), d.now())
		select {
		case batch := <-d.sockets.Hellos():
			d.step(func() { d.receiveHellos(batch) })
		case batch := <-d.sockets.Control():
			feed(d, batch, d.router.ReceivePIM)
		case batch := <-d.sockets.Registers():
			feed(d, batch, d.router.ReceivePIM)
		case batch := <-d.sockets.MLD():
			feed(d, batch, d.router.ReceiveMLD)
		case batch := <-d.plane.Upcalls():
			feed(d, batch, d.router.Upcall)
		case change := <-d.net.Changes():
			d.step(func() { d.follow(change) })
		case <-alarm.C:
			alarm.at = timer.Off
			d.step(func() {})
		case <-d.choresDue.C:
			d.step(d.chores)
		case found := <-d.writes.surveys:
			d.repair(found)
		case request := <-d.requests:
			d.step(func() {})
			request()
		case <-watchdog:
			d.tell(systemd.Ping())
		case sig := <-signals:
			if sig != syscall.SIGHUP {
				return sig
			}
			_, _ = d.reload(d.Source.Load()) // it has logged the outcome
		case <-ctx.Done():
			return nil
		}
	}
}

// alarm rings when the core's next timer is due.
type alarm struct {
	*time.Timer
	at timer.Time
}

// set leaves an earlier alarm alone: a needless step is cheaper than a new timer for each event.
func (a *alarm) set(next, now timer.Time) {
	if !next.Running() || a.at.Running() && a.at <= next {
		return
	}
	wait := next.Sub(now)
	if wait > 0 {
		wait += timerSlack
	}
	a.at = next
	a.Reset(wait)
}

// feed takes as many steps as a batch needs, since one can ask for thousands of
// route look-ups. Each begins with the Hellos that wait, lest a neighbor expire.
func feed[Event any](d *daemon, batch []Event, handle func(Event)) {
	for len(batch) > 0 {
		d.step(func() {
			for range len(d.sockets.Hellos()) {
				d.receiveHellos(<-d.sockets.Hellos())
			}
			for until := d.now().Add(stepBudget); len(batch) > 0 && d.now() < until; batch = batch[1:] {
				handle(batch[0])
			}
		})
	}
}

func (d *daemon) receiveHellos(batch []topo.Packet) {
	for _, p := range batch {
		d.router.ReceivePIM(p)
	}
}

// step gives the core some events and carries out what it asks for.
func (d *daemon) step(events func()) {
	d.router.Advance(d.now())
	events()
	out := d.router.Settle()
	for _, change := range out.Changes {
		d.write(change)
	}
	for _, data := range out.Data {
		d.check(relayFailed, d.plane.Send(data.Packet, data.Out, data.Local), report.About{})
	}
	d.send(d.sockets.SendPIM, out.PIM)
	d.send(d.sockets.SendMLD, out.MLD)
	d.publish(out.Events)
}

func (d *daemon) send(socket func([]topo.Packet) (int, error), packets []topo.Packet) {
	if len(packets) == 0 {
		return
	}
	if failed, err := socket(packets); failed > 0 {
		d.router.Recorder().Add(sendFailed, uint64(failed), report.About{})
		d.journal.errors[sendFailed] = err
	}
}

func (d *daemon) follow(change netstate.Change) {
	for _, index := range change.Removed {
		d.removeLink(index)
	}
	for _, l := range change.Links {
		d.setLink(l)
	}
	for _, prefix := range change.Prefixes {
		d.router.RoutesChanged(prefix)
	}
	if change.AllRoutes {
		d.router.AllRoutesChanged()
	}
}

// choreInterval is short enough that forwarding never lapses under a live daemon.
func choreInterval(cfg *config.Config) time.Duration { return min(time.Second, cfg.Restart.Lapse/4) }

func (d *daemon) chores() {
	d.retryLinks()
	d.maintainPlane()
	d.countKernelDrops()
	d.logFaults()
}
