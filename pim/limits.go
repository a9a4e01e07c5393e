package pim

import (
	"net/netip"
	"slices"
	"time"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/rpmap"
)

// resource is a kind of state that a limit bounds.
type resource uint8

const (
	routeCount resource = iota
	rpCount             // embedded RPs that no config names
	resources
)

// account is what a party holds. It lasts while that is anything.
type account struct {
	party
	above *account
	held  [resources]int
}

// usage is how much of each limit is taken, and by whom. At a limit, or at
// the end of a party's share of it, new state is refused and what is established stays.
type usage struct {
	router   *Router
	root     account
	accounts map[party]*account
	recent   *account // most state comes in bursts from one party

	routes      int // a (*,G) counts once, though each of its interfaces is charged
	embeddedRPs int
	entries     int
	altIns      int

	newFlows, newRegisters fairRate
}

// open returns a party's account. A charge, if only of nothing, must follow.
func (u *usage) open(p party) *account {
	switch {
	case p.kind == partyRouter:
		return &u.root
	case u.recent != nil && u.recent.party == p:
		return u.recent
	}
	a := u.accounts[p]
	if a == nil {
		a = &account{party: p, above: u.open(p.parent())}
		u.accounts[p] = a
	}
	u.recent = a
	return a
}

func (u *usage) charge(a *account, what resource, n int) {
	for ; a != nil; a = a.above {
		if l := u.hostsLink(a); l != nil && n < 0 {
			l.released.at(u.router.now).latest[what] -= n
		}
		if a.held[what] += n; a.held == [resources]int{} {
			delete(u.accounts, a.party)
			u.recent = nil
		}
	}
}

// hostsLink returns the link of an account that is for all of its hosts, or nil.
func (u *usage) hostsLink(a *account) *link {
	if a.kind != partyHosts {
		return nil
	}
	return u.router.links[a.index]
}

// released is what a link's hosts have given up in the last one or two releasePeriods. A LAN
// upstream keeps it through Prune-Pending, so hosts that leave and join could else fill a limit there.
type released struct {
	period         timer.Time
	latest, before [resources]int
}

const releasePeriod = 4 * time.Second

func (r *released) at(now timer.Time) *released {
	switch period := now / timer.Time(releasePeriod); period {
	case r.period:
	case r.period + 1:
		*r = released{period: period, before: r.latest}
	default:
		*r = released{period: period}
	}
	return r
}

func (r *released) count(what resource) int { return r.latest[what] + r.before[what] }

// withinShares reports whether an account and those above it may each take one more.
// Of limit, free is left. It is less for those in one pool, an interface or the Registers.
func (u *usage) withinShares(a *account, what resource, limit, free, freeInPool int) bool {
	for ; a.above != nil; a = a.above {
		share, held, left := partyKinds[a.kind].share, a.held[what], freeInPool
		if a.above == &u.root {
			left = free
		}
		if a.kind == partyNeighbor && len(u.router.links[a.index].neighbors) <= 1 {
			continue // it stands for the whole interface
		}
		if l := u.hostsLink(a); l != nil && (held+l.released.at(u.router.now).count(what))*8 >= limit*7 {
			return false
		}
		if share.fraction > 0 && held*share.fraction >= limit || share.weight > 0 && held/share.weight >= left {
			return false
		}
	}
	return true
}

// routeRefusal returns the limit that one more route would exceed, or nil.
// A route that exists, and is only new on an interface, adds nothing to the total.
func (u *usage) routeRefusal(a *account, isNew bool) *report.Counter {
	limits, pool := &u.router.cfg.Limits, a
	for pool.above != &u.root {
		pool = pool.above
	}
	free, freeInPool := limits.Routes-u.routes, limits.RoutesPerInterface-pool.held[routeCount]
	switch {
	case isNew && free <= 0:
		return routeLimit
	case freeInPool <= 0, !u.withinShares(a, routeCount, limits.RoutesPerInterface, limits.RoutesPerInterface, freeInPool):
		return linkRouteLimit
	case isNew && !u.withinShares(a, routeCount, limits.Routes, free, free):
		return routeLimit
	}
	return nil
}

// rpRefusal bounds the RPs that hosts can make us talk to (RFC 3956 section 10).
func (u *usage) rpRefusal(a *account, mapping rpmap.Result) *report.Counter {
	r := u.router
	if mapping.Origin != rpmap.Embedded || !mapping.RP.IsValid() {
		return nil
	}
	limit := r.cfg.Limits.EmbeddedRPs
	if free := limit - u.root.held[rpCount]; free > 0 && u.withinShares(a, rpCount, limit, free, free) {
		return nil
	}
	if p := r.mrib.find(mapping.RP); p != nil && p.rp != nil && p.rp.embedded > 0 || u.isKnownRP(mapping.RP) {
		return nil
	}
	return embeddedLimit
}

// isKnownRP reports whether an address is ours or in the config, and so no host's choice.
func (u *usage) isKnownRP(addr netip.Addr) bool {
	cfg := u.router.cfg
	return u.router.addresses.owns(addr) || slices.Contains(cfg.RP.Addresses, addr) ||
		slices.ContainsFunc(cfg.StaticRPs, func(rp config.StaticRP) bool { return rp.Address == addr }) ||
		slices.Contains(cfg.EmbeddedRP.RPs.Rules(), config.PrefixRule{Prefix: netip.PrefixFrom(addr, 128)})
}

// admit charges a party with a route for a flow, and returns its account and the flow's
// group, or nil at a limit. None applies to what an earlier process established.
func (u *usage) admit(by party, flow mroute.Flow, established bool) (*account, *group) {
	r, a := u.router, u.open(by)
	about := report.About{IfIndex: by.index, Flow: flow}
	if by.addr != flow.Source {
		about.Peer = by.addr
	}
	var mapping rpmap.Result
	g := r.tib.findGroup(flow.Group)
	refusal := u.routeRefusal(a, flow.Source.IsValid() || g == nil || len(g.links) == 0)
	if g == nil && (refusal == nil || established) {
		mapping = r.rps.Lookup(flow.Group)
		refusal = u.rpRefusal(a, mapping)
	}
	if refusal != nil && !established {
		r.rec.Count(refusal, about)
		u.charge(a, routeCount, 0)
		return nil, nil
	}
	u.charge(a, routeCount, +1)
	if g == nil {
		g = r.tib.addGroup(flow.Group, mapping, a)
	}
	return a, g
}

// countEmbedded notes that a group begins or ceases to use its RP.
func (u *usage) countEmbedded(g *group, n int) {
	if g.origin != rpmap.Embedded {
		return
	}
	before := g.rp.rp.embedded
	if g.rp.rp.embedded += n; before == 0 || g.rp.rp.embedded == 0 {
		u.embeddedRPs += n
	}
}

// chargeRP begins or ends the charge for an RP, if it has come to count against
// limits.embedded_rps or ceased to. Its first user pays for as long as it has any.
func (u *usage) chargeRP(p *rpfInfo, user *account) {
	if p == nil || p.rp == nil {
		return
	}
	switch counts := p.rp.embedded > 0 && !u.isKnownRP(p.addr); {
	case counts && p.rp.account == nil:
		p.rp.account = user
		u.charge(user, rpCount, +1)
	case !counts && p.rp.account != nil:
		u.charge(p.rp.account, rpCount, -1)
		p.rp.account = nil
	}
}
