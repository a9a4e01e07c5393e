package daemon

import (
	"errors"
	"iter"
	"slices"
	"time"

	"pimd/internal/api"
	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/pim"
)

// This file keeps the kernel's entries equal to the core's.

const (
	maintainInterval = 3 * time.Second
	retriesAtOnce    = 10_000
	comparedAtOnce   = 8192
)

var (
	writeFailed = report.NewFault("kernel_write_failed", "the kernel refused a forwarding entry; it is tried again")
	repaired    = report.NewWarning("kernel_entries_repaired", "a forwarding entry in the kernel differed from ours, and was rewritten")
	planeFailed = report.NewFault("kernel_plane_failed", "an operation on the data plane failed")
	relayFailed = report.NewFault("data_relay_failed", "a data packet that the daemon forwards itself could not be sent")
)

type writes struct {
	// failed holds, for each flow whose write failed, how many entries the kernel has more than the core: -1, 0 or 1.
	failed     map[mroute.Flow]int
	surplus    int // their sum
	maintained time.Time
	reconciled time.Time
	dumpTook   time.Duration
	// since holds the flows written while a dump runs, about which it may be out of date.
	since map[mroute.Flow]struct{}
	dumps chan dump
}

// dump is the kernel's table, sorted, or the part of it that is yet to be compared.
type dump struct {
	from    mroute.Flow
	entries []mroute.Entry
	took    time.Duration
	err     error
}

func newWrites() writes {
	return writes{failed: map[mroute.Flow]int{}, dumps: make(chan dump, 1), reconciled: time.Now()}
}

func (d *daemon) write(change pim.Change) {
	w := &d.writes
	var err error
	if change.Delete {
		err = d.plane.Delete(change.Flow)
	} else {
		err = d.plane.Set(change.Entry)
	}
	if len(w.failed) > 0 {
		w.surplus -= w.failed[change.Flow]
		delete(w.failed, change.Flow)
	}
	if err != nil {
		d.check(writeFailed, err, report.About{Flow: change.Flow})
		w.failed[change.Flow] = d.surplusAfter(change)
		w.surplus += w.failed[change.Flow]
	}
	if w.since != nil {
		w.since[change.Flow] = struct{}{}
	}
}

func (d *daemon) surplusAfter(failed pim.Change) int {
	_, err := d.plane.Stats(failed.Flow)
	switch absent := errors.Is(err, mroute.ErrNoEntry); {
	case absent && !failed.Delete:
		return -1
	case !absent && failed.Delete:
		return 1
	}
	return 0
}

// status counts the entries that the kernel has taken, where the core counts those that it asked for.
func (d *daemon) status() api.Status {
	s := d.router.Status()
	s.Entries += d.writes.surplus
	s.Dataplane = string(d.planeName)
	return s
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
			took := time.Since(now)
			sortEntries(entries)
			w.dumps <- dump{entries: entries, took: took, err: err}
		}()
	}
}

func sortEntries(entries []mroute.Entry) {
	slices.SortFunc(entries, func(a, b mroute.Entry) int { return a.Compare(b.Flow) })
}

// reconcileInterval follows the table's present size, so that comparing it with the kernel's
// takes a steady share of the time. The cost of ip6mr's dump grows faster than its table, since
// the kernel walks it from the start for each 32 KiB. So the last dump's time counts too.
func (d *daemon) reconcileInterval() time.Duration {
	const least, perEntry, share = 10 * time.Second, time.Millisecond, 100
	bySize := time.Duration(d.router.Status().Entries) * perEntry
	return max(least, bySize, min(share*d.writes.dumpTook, 10*bySize))
}

// reconcile rewrites what someone else has changed. It leaves the rest of a large table to a later turn.
func (d *daemon) reconcile(found dump) {
	w := &d.writes
	d.check(planeFailed, found.err, report.About{})
	if found.err == nil {
		ours, kernels, more := found.cut(d.router.Entries(found.from))
		for _, flow := range differences(ours, kernels) {
			if _, written := w.since[flow]; !written {
				d.router.Recorder().Count(repaired, report.About{Flow: flow})
				d.rewrite(flow)
			}
		}
		if more {
			w.dumps <- found
			return
		}
	}
	w.since, w.reconciled, w.dumpTook = nil, time.Now(), found.took
}

// cut takes a page of our table, and the same range of the kernel's.
func (found *dump) cut(table iter.Seq[mroute.Entry]) (ours, kernels []mroute.Entry, more bool) {
	for e := range table {
		if len(ours) == comparedAtOnce {
			n, _ := slices.BinarySearchFunc(found.entries, e.Flow, func(e mroute.Entry, flow mroute.Flow) int { return e.Compare(flow) })
			kernels, found.entries, found.from = found.entries[:n], found.entries[n:], e.Flow
			return ours, kernels, true
		}
		ours = append(ours, e)
	}
	return ours, found.entries, false
}

// differences returns the flows on which two sorted tables disagree.
func differences(ours, kernels []mroute.Entry) (flows []mroute.Flow) {
	for _, want := range ours {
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
