package pim

import (
	"net/netip"
	"slices"
	"time"

	"pimd/internal/api"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/rpmap"
)

// Totals are the sizes of the router's tables.
type Totals struct{ Neighbors, Routes, Entries, EmbeddedRPs int }

// Totals counts the router's state.
func (r *Router) Totals() Totals {
	t := Totals{Routes: r.usage.routes, Entries: r.usage.entries, EmbeddedRPs: r.usage.embeddedRPs}
	for _, l := range r.links {
		t.Neighbors += len(l.neighbors)
	}
	return t
}

// Describe returns an interface's DR and its number of neighbors.
func (r *Router) Describe(index mroute.IfIndex) (dr netip.Addr, neighbors int) {
	if l := r.links[index]; l != nil {
		return l.dr, len(l.neighbors)
	}
	return netip.Addr{}, 0
}

// IsNeighbor reports whether a router's Hello has been heard on an interface.
func (r *Router) IsNeighbor(index mroute.IfIndex, addr netip.Addr) bool {
	return r.links[index] != nil && r.links[index].neighbor(addr) != nil
}

// Neighbors lists the neighbors on an interface.
func (r *Router) Neighbors(index mroute.IfIndex) (rows []api.Neighbor) {
	l := r.links[index]
	if l == nil {
		return nil
	}
	for _, n := range l.neighbors {
		row := api.Neighbor{
			Interface: l.Name, Address: n.addr, Addresses: append([]netip.Addr{}, n.hello.Addresses...),
			GenerationID: n.hello.GenerationID, IsDR: l.dr == n.addr,
			Uptime: api.SecondsOf(r.now.Sub(n.since)), Expires: r.left(n.expires),
		}
		if n.hello.HasDRPriority {
			row.DRPriority = new(n.hello.DRPriority)
		}
		rows = append(rows, row)
	}
	return rows
}

func (r *Router) left(deadline timer.Time) api.Seconds {
	if !deadline.Running() || deadline == timer.Never {
		return 0
	}
	return api.SecondsOf(deadline.Sub(r.now))
}

func (l *link) name() string {
	if l == nil {
		return ""
	}
	return l.Name
}

// Routes looks at up to limit routes after a given one, and returns those that
// match and the last that it looked at, which is zero at the end of the table.
func (r *Router) Routes(f api.Filter, after mroute.Flow, limit int) (rows []api.Route, last mroute.Flow) {
	if first := f.Group.Masked().Addr(); after.Group.Less(first) {
		after = mroute.Flow{Group: first.Prev(), Source: netip.MustParseAddr("ff00::")}
	}
	visit := func(flow mroute.Flow, row func() api.Route) bool {
		if flow.Compare(after) > 0 {
			limit, last = limit-1, flow
			if !f.Source.IsValid() || f.Source.Contains(flow.Source) {
				if row := row(); f.Interface == "" || involves(row, f.Interface) {
					rows = append(rows, row)
				}
			}
		}
		return limit > 0
	}
	r.groups.AscendGreaterOrEqual(&group{addr: after.Group}, func(g *group) bool {
		if f.Group.IsValid() && !f.Group.Contains(g.addr) {
			return g.addr == after.Group
		}
		more := len(g.links) == 0 || visit(g.flow(), func() api.Route { return r.groupRow(g) })
		from := &source{group: g}
		if g.addr == after.Group {
			from.addr = after.Source
		}
		r.sources.AscendGreaterOrEqual(from, func(s *source) bool {
			more = more && (s.group != g || visit(s.flow(), func() api.Route { return r.sourceRow(s) }))
			return more && s.group == g
		})
		return more
	})
	if limit > 0 {
		last = mroute.Flow{}
	}
	return rows, last
}

func involves(row api.Route, name string) bool {
	return row.Incoming == name || slices.Contains(row.Outgoing, name) ||
		slices.ContainsFunc(row.Downstream, func(d api.Downstream) bool { return d.Interface == name })
}

var (
	joinNames     = map[joinState]string{joinJoin: "join", joinPrunePending: "prune-pending"}
	rptNames      = map[rptState]string{rptPrune: "prune", rptPrunePending: "prune-pending"}
	assertNames   = map[assertState]string{assertWinner: "winner", assertLoser: "loser"}
	interestNames = map[mroute.Interest]string{mroute.Include: "include", mroute.Exclude: "exclude"}
	registerNames = map[registerState]string{registerJoin: "join", registerJoinPending: "join-pending", registerPrune: "prune"}
)

func (r *Router) treeRow(g *group, u upstream, since timer.Time) api.Route {
	return api.Route{
		Group: g.addr, RP: g.rpAddress(), Joined: u.joined, NextJoin: r.left(u.joinTimer),
		Uptime: api.SecondsOf(r.now.Sub(since)), Outgoing: []string{}, Downstream: []api.Downstream{},
	}
}

func (r *Router) downstreamRow(l *link, d downstream, a assert) api.Downstream {
	row := api.Downstream{
		Interface: l.Name, Join: joinNames[d.state], Expires: r.left(d.deadline()),
		Assert: assertNames[a.state], AssertWinner: a.winner.address(),
	}
	if a.won() {
		row.AssertWinner = l.address
	}
	return row
}

func (r *Router) groupRow(g *group) api.Route {
	row := r.treeRow(g, g.upstream, g.since)
	row.Incoming, row.Upstream = g.rpfInterface().name(), g.rpfPrime().address()
	for _, gl := range g.links {
		if g.at(gl.link).immediateOlist() && gl.link != g.rpfInterface() {
			row.Outgoing = append(row.Outgoing, gl.link.Name)
		}
		d := r.downstreamRow(gl.link, gl.join, gl.assert)
		if gl.listener {
			d.Listeners = interestNames[mroute.Include]
		}
		row.Downstream = append(row.Downstream, d)
	}
	return row
}

func (r *Router) sourceRow(s *source) api.Route {
	row := r.treeRow(s.group, s.upstream, s.since)
	row.Source, row.SPT, row.RPTPruned = s.addr, s.spt, s.upstreamRPT.state == rptPruned
	row.Register, row.Keepalive = registerNames[s.register.state], r.left(s.keepalive)
	row.Installed, row.Held = s.installed.in != nil, s.traffic != nil && s.traffic.held != nil

	in, out := s.installed.in, s.installed.out
	if in == nil || s.installed.punt && s.installed.withholds {
		in = s.rpfInterface()
		out = r.outputs(s, in, sg.inheritedOlist)
	}
	row.Incoming, row.Upstream = in.name(), s.neighborOn(in).address()
	for _, index := range out {
		row.Outgoing = append(row.Outgoing, r.links[index].name())
	}
	for _, sl := range s.links {
		d := r.downstreamRow(sl.link, sl.join, sl.assert)
		d.Listeners, d.RPT = interestNames[sl.interest], rptNames[sl.rpt.state]
		d.Expires = max(d.Expires, r.left(sl.rpt.deadline()))
		row.Downstream = append(row.Downstream, d)
	}
	r.addCounters(s, &row)
	return row
}

// neighborOn is the upstream router of a flow that comes on in. Both trees may come from one LAN.
func (s *source) neighborOn(in *link) *neighbor {
	if in != s.rpfInterface() || in == s.group.rpfInterface() && !s.upstream.joined && !s.directlyConnected() {
		return s.rpfPrimeRPT()
	}
	return s.rpfPrime()
}

// addCounters takes rates over the time since the last look, or since the route began.
func (r *Router) addCounters(s *source, row *api.Route) {
	const shortest, silence = time.Second, 5 * time.Second
	stats, _ := r.stats(s)
	row.Packets, row.Bytes, row.WrongInterface = stats.Packets, stats.Bytes, stats.WrongInterface
	if stats.Packets == 0 {
		return
	}
	last := s.installed.sample
	if last == nil || last.packets > stats.Packets {
		last = &sample{at: s.since}
		if s.traffic != nil && s.traffic.held != nil { // the counters are older than the route
			last = &sample{at: r.now, packets: stats.Packets, bytes: stats.Bytes}
		}
	}
	if elapsed := r.now.Sub(last.at); elapsed >= shortest {
		last = &sample{
			at: r.now, packets: stats.Packets, bytes: stats.Bytes,
			packetRate: float64(stats.Packets-last.packets) / elapsed.Seconds(),
			bitRate:    8 * float64(stats.Bytes-last.bytes) / elapsed.Seconds(),
		}
	}
	if s.installed.sample = last; stats.Idle < silence {
		row.PacketRate, row.BitRate = last.packetRate, last.bitRate
	}
}

// DescribeRP fills in what depends on routes and groups.
func (r *Router) DescribeRP(row *api.RP) {
	p := r.pathTo(row.Address)
	defer r.releasePath(p)
	row.Self = p.own && r.cfg.RP.Enabled && slices.Contains(r.cfg.RP.Addresses, p.addr)
	if !p.own {
		row.Incoming, row.Upstream = p.link.name(), p.neighbor.address()
	}
	switch {
	case p.rp == nil:
	case !row.Groups.IsValid():
		row.Active = p.rp.embedded
	default:
		for _, g := range p.rp.groups {
			row.Active += count(g.origin.String() == row.Origin && row.Groups.Contains(g.addr))
		}
	}
}

// EmbeddedRPs looks at up to limit addresses after a given one, and returns the
// embedded RPs in use among them and the last that it looked at, which is zero
// at the end. A valid range keeps only the RPs of the groups within it.
func (r *Router) EmbeddedRPs(groups netip.Prefix, after netip.Addr, limit int) (rps []netip.Addr, last netip.Addr) {
	wanted := func(g *group) bool {
		return g.origin == rpmap.Embedded && (!groups.IsValid() || groups.Contains(g.addr))
	}
	r.mrib.paths.AscendGreaterOrEqual(&path{addr: after}, func(p *path) bool {
		if p.addr == after {
			return true
		}
		if p.rp != nil && p.rp.embedded > 0 && slices.ContainsFunc(p.rp.groups, wanted) {
			rps = append(rps, p.addr)
		}
		if limit--; limit == 0 {
			last = p.addr
		}
		return limit > 0
	})
	return rps, last
}
