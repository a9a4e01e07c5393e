package daemon

import (
	"context"
	"iter"
	"slices"

	"pimd/internal/service/control"
	"pimd/sixpe/internal/plan"
	"pimd/sixpe/internal/status"
)

func (d *daemon) commands() map[string]control.Handler {
	return map[string]control.Handler{
		status.PeersCommand:  control.List(d.peers),
		status.RoutesCommand: control.List(d.routes),
	}
}

func (d *daemon) peers(ctx context.Context, _ control.None) iter.Seq[status.Peer] {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Values(d.speaker.Peers(ctx))
}

// routes holds the lock for one prefix at a time, so a slow client delays no change.
func (d *daemon) routes(context.Context, control.None) iter.Seq[status.Route] {
	d.mu.Lock()
	prefixes := d.planner.Prefixes()
	d.mu.Unlock()
	return func(yield func(status.Route) bool) {
		for _, prefix := range prefixes {
			var rows []status.Route
			d.locked(func() { rows = d.describe(d.planner.Decide(prefix)) })
			for _, row := range rows {
				if !yield(row) {
					return
				}
			}
		}
	}
}

func (d *daemon) describe(decision plan.Decision) (rows []status.Route) {
	row := func(path plan.Path, why error) status.Route {
		r := status.Route{Prefix: decision.Prefix, Peer: path.Peer, NextHop: path.NextHop, BGPLabels: path.Labels}
		if why != nil {
			r.Reason = why.Error()
		}
		return r
	}
	if decision.Own {
		own := row(plan.Path{NextHop: d.config.RouterID, Labels: plan.Stack{d.config.Label}}, nil)
		own.Local = true
		rows = append(rows, own)
	}
	if best, route := decision.Best, decision.Unicast; best != nil {
		if err := d.fib.UnicastError(decision.Prefix); err != nil {
			rows = append(rows, row(*best, err))
		} else {
			r := row(*best, d.fib.MulticastError(decision.Prefix))
			r.Installed, r.Labels, r.Gateway, r.Interface = true, route.Labels, route.Gateway, route.Interface
			if decision.RPF != nil && r.Reason == "" {
				r.Tunnel = decision.RPF.Interface
			}
			rows = append(rows, r)
		}
	}
	for _, refusal := range decision.Refused {
		rows = append(rows, row(refusal.Path, refusal.Why))
	}
	return rows
}
