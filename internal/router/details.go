package router

import (
	"fmt"
	"net/netip"
	"slices"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/base/report"
	"pimd/mld"
	"pimd/mroute"
	"pimd/pim"
)

// This file has an interface's timers and message counts, and one address's reverse path.

func timers(settings *config.Interface, p pim.Interface, m mld.Interface) api.Timers {
	return api.Timers{
		Hello: api.SecondsOf(settings.HelloInterval), NextHello: api.SecondsOf(p.NextHello), Join: api.SecondsOf(settings.JoinInterval),
		Query: api.SecondsOf(m.QueryInterval), NextQuery: api.SecondsOf(m.NextQuery), QuerierExpires: api.SecondsOf(m.QuerierExpires),
		Robustness: m.Robustness,
	}
}

func (r *Router) messages(index mroute.IfIndex) api.Messages {
	count := func(name string) uint64 { return r.rec.OnLink(report.Named(name), index) }
	both := func(stem string) api.Exchange {
		return api.Exchange{Received: count(stem + "_received"), Sent: count(stem + "_sent")}
	}
	m := api.Messages{
		Hellos: both("pim_hellos"), JoinPrunes: both("pim_join_prunes"), Asserts: both("pim_asserts"), Bootstraps: both("bsr_bootstraps"),
		Queries: both("mld_queries"), Reports: count("mld_reports_received"),
		Registers: count("pim_registers_received"), RegisterStops: count("pim_register_stops_received"),
	}
	for c := range r.rec.All() {
		if c.Fault {
			m.Faults += r.rec.OnLink(c, index)
		}
	}
	return m
}

// RPF describes the reverse path to an address. A group stands for its RP.
func (r *Router) RPF(addr netip.Addr) (api.RPF, error) {
	row := api.RPF{Address: addr, NextHops: []api.NextHop{}}
	if addr.IsMulticast() {
		mapping := r.pim.Flow(mroute.Flow{Group: addr}).Mapping
		if row.Group, row.Address = addr, mapping.RP; !mapping.RP.IsValid() {
			return row, fmt.Errorf("%s has no RP: %s", addr, mapping.Reason)
		}
	}
	route, err := r.kernel.Route(row.Address)
	if err != nil {
		return row, err
	}
	info := r.pim.RPF(row.Address)
	row.Prefix, row.Self, row.Preference, row.Metric = route.Prefix, info.Self, info.Preference, info.Metric
	row.Incoming, row.Upstream, row.Direct = r.Name(info.In), info.Neighbor, info.Direct
	for _, hop := range route.NextHops {
		row.NextHops = append(row.NextHops, api.NextHop{Interface: r.Name(hop.IfIndex), Gateway: hop.Gateway})
	}
	return row, nil
}

// anycastPeers returns the other members of an RP that we are.
func (r *Router) anycastPeers(rp pim.RP) []netip.Addr {
	if !rp.Self {
		return nil
	}
	return slices.Clone(r.cfg.RP.Anycast.Peers)
}
