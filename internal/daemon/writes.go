package daemon

import (
	"iter"
	"slices"
	"time"

	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/pim"
)

// This file keeps the kernel's entries equal to the core's.

const (
	maintainInterval = 3 * time.Second
	retriesAtOnce    = 10_000
)

var (
	writeFailed = report.NewFault("kernel_write_failed", "the kernel refused a forwarding entry; it is tried again")
	repaired    = report.NewWarning("kernel_entries_repaired", "a forwarding entry in the kernel differed from ours, and was rewritten")
	planeFailed = report.NewFault("kernel_plane_failed", "an operation on the data plane failed")
	relayFailed = report.NewFault("data_relay_failed", "a data packet that the daemon forwards itself could not be sent")
)

type writes struct {
	failed     map[mroute.Flow]struct{}
	maintained time.Time
	reconciled time.Time
	// since holds the flows written while a dump runs, about which it may be out of date.
	since map[mroute.Flow]struct{}
	dumps chan dump
}

// dump is the kernel's table, sorted.
type dump struct {
	entries []mroute.Entry
	err     error
}

func newWrites() writes {
	return writes{failed: map[mroute.Flow]struct{}{}, dumps: make(chan dump, 1), reconciled: time.Now()}
}

func (d *daemon) write(change pim.Change) {
	w := &d.writes
	var err error
	if change.Delete {
		err = d.plane.Delete(change.Flow)
	} else {
		err = d.plane.Set(change.Entry)
	}
	if err != nil {
		d.check(writeFailed, err, report.About{Flow: change.Flow})
		w.failed[change.Flow] = struct{}{}
	} else if len(w.failed) > 0 {
		delete(w.failed, change.Flow)
	}
	if w.since != nil {
		w.since[change.Flow] = struct{}{}
	}
}

// rewrite tells the kernel what the core now wants for a flow.
func (d *daemon) rewrite(flow mroute.Flow) {
	entry, wanted := d.router.Entry(flow)
	entry.Flow = flow
	d.write(pim.Change{Entry: entry, Delete: !wanted})
}

func (d *daemon) maintainPlane() {
	w, now := &d.writes, time.Now()
	if now.Sub(w.maintained) >= min(maintainInterval, d.cfg.Restart.Lapse/4) {
		w.maintained = now
		d.check(planeFailed, d.plane.Maintain(), report.About{})
	}
	budget := retriesAtOnce
	for flow := range w.failed {
		if budget--; budget < 0 {
			break
		}
		d.rewrite(flow)
	}
	if w.since == nil && now.Sub(w.reconciled) >= d.reconcileInterval() {
		w.since = map[mroute.Flow]struct{}{}
		go func() {
			entries, err := d.plane.Entries()
			slices.SortFunc(entries, func(a, b mroute.Entry) int { return a.Compare(b.Flow) })
			w.dumps <- dump{entries, err}
		}()
	}
}

// reconcileInterval follows the table's present size, so that comparing it with
// the kernel's takes a steady share of the time.
func (d *daemon) reconcileInterval() time.Duration {
	const least, perEntry = 10 * time.Second, time.Millisecond
	return max(least, time.Duration(d.router.Status().Entries)*perEntry)
}

// reconcile rewrites what someone else has changed.
func (d *daemon) reconcile(found dump) {
	w := &d.writes
	since := w.since
	w.since, w.reconciled = nil, time.Now()
	if d.check(planeFailed, found.err, report.About{}); found.err != nil {
		return
	}
	for _, flow := range differences(d.router.Entries(mroute.Flow{}), found.entries) {
		if _, written := since[flow]; !written {
			d.router.Recorder().Count(repaired, report.About{Flow: flow})
			d.rewrite(flow)
		}
	}
}

// differences returns the flows on which two sorted tables disagree.
func differences(ours iter.Seq[mroute.Entry], kernels []mroute.Entry) (flows []mroute.Flow) {
	for want := range ours {
		for len(kernels) > 0 && kernels[0].Compare(want.Flow) < 0 {
			flows, kernels = append(flows, kernels[0].Flow), kernels[1:]
		}
		var got mroute.Entry
		if len(kernels) > 0 && kernels[0].Flow == want.Flow {
			got, kernels = kernels[0], kernels[1:]
		}
		if got.In != want.In || got.Punt != want.Punt || !slices.Equal(got.Out, want.Out) {
			flows = append(flows, want.Flow)
		}
	}
	for _, extra := range kernels {
		flows = append(flows, extra.Flow)
	}
	return flows
}
