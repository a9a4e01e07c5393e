package pim

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/rpmap"
)

// The methods of this file, of routes.go and of flow.go read state between
// steps, and change nothing. No step may run while one of their iterators does.

// Totals sum up the router.
type Totals struct {
	Neighbors, Routes, Entries, EmbeddedRPs int
	Restarting                              bool // adopted entries may still be stale
}

// Totals counts the router's state.
func (r *Router) Totals() Totals {
	t := Totals{Routes: r.usage.routes, Entries: r.usage.entries, EmbeddedRPs: r.usage.embeddedRPs, Restarting: r.holdUntil > r.now}
	for _, l := range r.links {
		t.Neighbors += len(l.neighbors)
	}
	return t
}

// Interface is PIM's state on a link.
type Interface struct {
	DR        netip.Addr
	IsDR      bool
	Neighbors int
	NextHello time.Duration // zero where none is sent
}

// Interface describes a link. It is zero where multicast is not routed.
func (r *Router) Interface(index mroute.IfIndex) Interface {
	if l := r.links[index]; l != nil {
		nextHello := r.left(timer.Earliest(l.hello.periodic, l.hello.triggered))
		return Interface{DR: l.dr, IsDR: l.iAmDR(), Neighbors: len(l.neighbors), NextHello: nextHello}
	}
	return Interface{}
}

// Neighbor is another PIM router on a link.
type Neighbor struct {
	Address       netip.Addr
	Secondary     []netip.Addr
	DRPriority    uint32
	HasDRPriority bool
	GenerationID  uint32
	IsDR          bool
	Uptime        time.Duration
	Expires       time.Duration // zero for never
}

// Neighbors lists the neighbors on a link, by address.
func (r *Router) Neighbors(index mroute.IfIndex) (rows []Neighbor) {
	if l := r.links[index]; l != nil {
		for _, n := range l.neighbors {
			rows = append(rows, Neighbor{
				Address: n.addr, Secondary: slices.Clone(n.hello.Addresses),
				DRPriority: n.hello.DRPriority, HasDRPriority: n.hello.HasDRPriority, GenerationID: n.hello.GenerationID,
				IsDR: l.dr == n.addr, Uptime: r.now.Sub(n.since), Expires: r.left(n.expires),
			})
		}
	}
	return rows
}

func (r *Router) left(deadline timer.Time) time.Duration {
	if !deadline.Running() || deadline == timer.Never {
		return 0
	}
	return deadline.Sub(r.now)
}

// RPF is what the MRIB says of an address, before any Assert or scope boundary.
type RPF struct {
	In                 mroute.IfIndex // zero unless multicast is routed there
	Neighbor           netip.Addr
	Direct, Self       bool   // the address is on that link; it is ours
	Preference, Metric uint32 // of the route
}

// RPF describes the reverse path to a source or an RP.
func (r *Router) RPF(addr netip.Addr) RPF {
	p := r.mrib.peek(addr)
	if p.own {
		return RPF{Self: true}
	}
	return RPF{In: p.link.index(), Neighbor: p.neighbor.address(), Direct: p.locality >= likelyOnLink, Preference: p.preference, Metric: p.metric}
}

// RP is a static or BSR mapping, or an embedded RP.
type RP struct {
	Address  netip.Addr
	Groups   netip.Prefix // zero for an embedded RP
	Origin   rpmap.Origin
	Priority uint8
	Expires  time.Duration
	Self     bool           // we act as this RP
	In       mroute.IfIndex // the RPF interface toward it
	Upstream netip.Addr     // the RPF neighbor
	Active   int            // groups with state here
}

func compareRPs(a, b RP) int {
	order := []rpmap.Origin{rpmap.Static, rpmap.BSR, rpmap.Embedded}
	return cmp.Or(slices.Index(order, a.Origin)-slices.Index(order, b.Origin), a.Groups.Compare(b.Groups), a.Address.Compare(b.Address))
}

// RPs yields the static mappings, those from BSRs, then the embedded RPs in use. It begins
// after a given row, or at the start for the zero RP. A valid range keeps only the RPs of its groups.
func (r *Router) RPs(groups netip.Prefix, after RP) iter.Seq[RP] {
	wanted := func(g *group) bool {
		return g.origin == rpmap.Embedded && (!groups.IsValid() || groups.Contains(g.addr))
	}
	return func(yield func(RP) bool) {
		offer := func(row RP) bool { return compareRPs(row, after) <= 0 || yield(r.describe(row)) }
		for _, row := range r.mappings(groups) {
			if !offer(row) {
				return
			}
		}
		var from rpfInfo
		if after.Origin == rpmap.Embedded {
			from.addr = after.Address
		}
		if !groups.IsSingleIP() {
			r.mrib.rpfs.AscendGreaterOrEqual(&from, func(p *rpfInfo) bool {
				return p.rp == nil || p.rp.embedded == 0 || !slices.ContainsFunc(p.rp.groups, wanted) ||
					offer(RP{Address: p.addr, Origin: rpmap.Embedded})
			})
		}
	}
}

// mappings lists the RPs that a range has even if none of its groups is in use.
func (r *Router) mappings(groups netip.Prefix) (rows []RP) {
	if m := r.rps.Lookup(groups.Addr()); groups.IsSingleIP() && m.Origin == rpmap.Embedded {
		if !m.RP.IsValid() {
			return nil
		}
		return []RP{{Address: m.RP, Origin: m.Origin}}
	}
	for _, static := range r.cfg.StaticRPs {
		for _, prefix := range static.Groups {
			rows = append(rows, RP{Address: static.Address, Groups: prefix, Origin: rpmap.Static})
		}
	}
	for _, m := range r.bsr.RPs(r.now) {
		rows = append(rows, RP{Address: m.Address, Groups: m.Groups, Origin: rpmap.BSR, Priority: m.Priority, Expires: m.Expires})
	}
	for _, addr := range r.cfg.RP.Addresses { // an Anycast-RP's members matter before any group does
		p, mapped := r.mrib.find(addr), slices.ContainsFunc(rows, func(row RP) bool { return row.Address == addr })
		if r.cfg.RP.Enabled && r.role.isAnycast(addr) && !mapped && (p == nil || p.rp == nil || p.rp.embedded == 0) {
			rows = append(rows, RP{Address: addr})
		}
	}
	slices.SortStableFunc(rows, compareRPs)
	return slices.DeleteFunc(rows, func(row RP) bool { return groups.IsValid() && !groups.Overlaps(row.Groups) })
}

// describe fills in what depends on routes and groups.
func (r *Router) describe(row RP) RP {
	p := r.mrib.peek(row.Address)
	row.Self = p.own && r.cfg.RP.Enabled && slices.Contains(r.cfg.RP.Addresses, p.addr)
	if !p.own {
		row.In, row.Upstream = p.link.index(), p.neighbor.address()
	}
	switch {
	case p.rp == nil:
	case row.Origin == rpmap.Embedded:
		row.Active = p.rp.embedded
	default:
		for _, g := range p.rp.groups {
			row.Active += count(g.origin == row.Origin && row.Groups.Contains(g.addr))
		}
	}
	return row
}
