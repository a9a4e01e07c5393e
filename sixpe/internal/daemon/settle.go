package daemon

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"go.uber.org/zap"

	"pimd/sixpe/internal/config"
	"pimd/sixpe/internal/kernel"
	"pimd/sixpe/internal/plan"
)

// settle reads whichever inputs changed, and brings the kernel and BGP in line.
func (d *daemon) settle(ctx context.Context) {
	if err := d.speaker.Tend(ctx); err != nil {
		d.log.Warn("cannot restart a session", zap.Error(err))
	}
	restarted := d.restartIsOver()
	if err := d.readKernel(); err != nil {
		d.log.Warn("cannot read the kernel's tables", zap.Error(err))
	}
	for prefix, paths := range d.speaker.Changes() {
		d.planner.SetPaths(prefix, paths)
	}
	for nextHop, resolution := range d.planner.Resolve(d.findLSP) {
		d.logLSP(nextHop, resolution)
	}
	restarted = restarted && (!d.adjacency.Probing() || time.Now().After(d.deferUntil))
	if restarted {
		d.fib.Release()
	}

	decisions := d.planner.Changes()
	for _, decision := range decisions {
		d.fib.Set(decision)
	}
	d.fib.SetTunnels(d.planner.Tunnels())
	if errs := d.fib.Sync(); len(errs) > 0 {
		d.log.Warn("the kernel refused a change", zap.Error(errs[0]), zap.Int("more", len(errs)-1))
	}
	// Last, so that no peer sends us packets before we can forward them.
	for _, decision := range decisions {
		d.advertise(decision)
	}
	if restarted {
		d.deferUntil = time.Time{}
		d.speaker.EndRestart(ctx)
		d.log.Info("restart complete")
	}
}

func (d *daemon) advertise(decision plan.Decision) {
	if err := d.speaker.Advertise(decision); err != nil {
		d.log.Warn("cannot advertise", zap.Stringer("prefix", decision.Prefix), zap.Error(err))
	}
}

func (d *daemon) retry(ctx context.Context) {
	d.bfd.Configure(d.config.BFD())
	d.speaker.SampleMD5()
	d.adjacency.Expire()
	d.fib.Retry()
	d.settle(ctx)
}

func (d *daemon) readKernel() error {
	touched, all := d.watcher.Take(), d.mustRead
	d.mustRead = true // until all has been read
	if all || touched.Any(d.config.Redistribute...) || touched.Overlaps(d.config.Islands) {
		routes, err := d.kernel.LocalRoutes(d.config.Redistribute)
		if err != nil {
			return err
		}
		origins := plan.Originate(d.anchors, routes)
		d.noteIslands(origins)
		d.planner.SetOwn(origins)
		d.fib.SetAnchors(d.anchors)
	}
	if all || touched.Any(config.OwnProtocol) {
		if err := d.fib.Read(); err != nil {
			return err
		}
	}
	d.mustRead = false
	return nil
}

// noteIslands withdraws an island at once, ahead of the work on a table that may be large.
func (d *daemon) noteIslands(next map[netip.Prefix]plan.Origin) {
	for _, island := range d.config.Islands {
		switch before, now := d.planner.Origin(island).Withdrawn, next[island].Withdrawn; {
		case before == nil && now != nil:
			d.log.Warn("island is withdrawn", zap.Stringer("prefix", island), zap.Error(now))
			d.advertise(plan.Decision{Prefix: island})
		case before != nil && now == nil:
			d.log.Info("island is back", zap.Stringer("prefix", island))
		}
	}
}

func (d *daemon) findLSP(nextHop netip.Addr) (plan.LSP, error) {
	route, err := d.kernel.Lookup(nextHop)
	if err != nil {
		return plan.LSP{}, err
	}
	return plan.FindLSP(nextHop, route, func(hop plan.Hop) bool {
		return slices.Contains(d.config.Adjacent, nextHop) || d.adjacency.Adjacent(nextHop, hop)
	})
}

func (d *daemon) logLSP(nextHop netip.Addr, r plan.Resolution) {
	log := d.log.With(zap.Stringer("next_hop", nextHop))
	if r.Err != nil {
		log.Warn("no LSP", zap.Error(r.Err))
		return
	}
	log.Info("next hop resolved",
		zap.String("interface", r.LSP.Interface), zap.Stringer("via", r.LSP.Gateway), zap.Stringer("labels", r.LSP.Labels))
	if off := kernel.Advice(r.LSP.Interface); nextHop.Is4() && len(off) > 0 {
		log.Warn("packets from this PE will be dropped until these are set to 1", zap.Strings("sysctl", off))
	}
}
