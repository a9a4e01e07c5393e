package daemon

import (
	"context"
	"iter"
	"net/netip"
	"slices"
	"strings"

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
	rows := d.speaker.Peers(ctx)
	for i := range rows {
		row := &rows[i]
		var err error
		if row.BFD, err = d.bfd.State(row.Address); err != nil {
			row.Reason = strings.TrimPrefix(row.Reason+"; BFD cannot run: "+err.Error(), "; ")
		}
	}
	return slices.Values(rows)
}

// routes holds the lock for one prefix at a time, so a slow client delays no change.
func (d *daemon) routes(context.Context, control.None) iter.Seq[status.Route] {
	d.mu.Lock()
	prefixes := append(d.planner.Prefixes(), d.fib.Stale()...)
	d.mu.Unlock()
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	prefixes = slices.Compact(prefixes)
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
		r := status.Route{Prefix: decision.Prefix, Peer: path.Peer, NextHop: path.NextHop, BGPLabels: path.Labels, Stale: path.Stale}
		if why != nil {
			r.Reason = why.Error()
		}
		return r
	}
	installed := func(r status.Route, leg plan.Leg) status.Route {
		r.Installed, r.Labels, r.Gateway, r.Interface = true, leg.Labels, leg.Gateway, leg.Interface
		return r
	}
	refusal := d.fib.UnicastError(decision)
	if decision.Own || decision.Withdrawn != nil {
		own := row(plan.Path{NextHop: d.config.RouterID, Labels: plan.Stack{d.config.Label}}, decision.Withdrawn)
		own.Local, own.Withdrawn, own.Discard = true, !decision.Own, decision.Own && decision.Unicast != nil && refusal == nil
		if decision.Own && refusal != nil {
			own.Reason = refusal.Error()
		}
		rows = append(rows, own)
	}
	for _, leg := range d.fib.StaleLegs(decision.Prefix) {
		rows = append(rows, installed(row(plan.Path{Stale: true}, nil), leg))
	}
	for i, used := range decision.Used {
		if refusal != nil {
			rows = append(rows, row(used.Path, refusal))
			continue
		}
		r := installed(row(used.Path, d.fib.MulticastError(decision.Prefix)), used.Leg)
		if rpf := decision.RPF; i == 0 && rpf != nil && rpf.Type == plan.Forward && r.Reason == "" {
			r.Tunnel = rpf.Legs[0].Interface
		}
		rows = append(rows, r)
	}
	for _, r := range decision.Refused {
		rows = append(rows, row(r.Path, r.Why))
	}
	return rows
}
