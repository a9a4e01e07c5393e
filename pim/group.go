package pim

import (
	"cmp"
	"iter"
	"net/netip"
	"slices"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/rpmap"
)

// group is a group's RP and its (*,G) state (section 4.1.2). It also exists
// without any (*,G) state, for the sake of its sources.
type group struct {
	router *Router
	addr   netip.Addr
	rp     *rpfInfo // RP(G), or nil
	*sharedTree
	timer.Slot
	sources int32
	rpIndex int32 // its place in rp.rp.groups
	origin  rpmap.Origin
	reason  rpmap.Reason
	served  bool // the config makes us its RP whenever the address is ours
	refused bool // see refusal.go
	dirty   bool
}

// sharedTree is the (*,G) state. The groups that have none share noSharedTree, which is never written.
type sharedTree struct {
	links    []groupLink
	upstream upstream
	joinedRP *rpfInfo // the RP that our last Join named
	since    timer.Time
}

var noSharedTree sharedTree

// groupLink is (*,G) state on one interface.
type groupLink struct {
	link     *link
	account  *account // charged with this state
	join     downstream
	assert   assert
	listener bool // local_receiver_include(*,G,I)
	settled  inheritance
}

// inheritance is all that a group's sources see of a groupLink. While it stays
// the same, they need no visit.
type inheritance struct{ joins, listener, include, won, lost, couldAssert bool }

func (gl *groupLink) empty() bool {
	return !gl.listener && gl.join.state() == joinNoInfo && gl.assert.state == assertNoInfo
}

func (g *group) flow() mroute.Flow { return mroute.Flow{Group: g.addr} }

func (g *group) isSSM() bool { return g.reason == rpmap.ReasonSSM }

// iAmRP is I_am_RP(G).
func (g *group) iAmRP() bool { return g.rp != nil && g.rp.own && g.served }

// hasSharedTree is false for a group without an RP, and for one whose RP
// address is ours while the role is not.
func (g *group) hasSharedTree() bool { return g.rp != nil && (!g.rp.own || g.served) }

// takesAnySource is false where the config forbids the (*,G). The want of an RP
// does not: a stream that is on its source's tree goes on.
func (g *group) takesAnySource() bool { return !g.isSSM() && mappingRefusal(g.origin, g.reason) == nil }

// rpfInterface is RPF_interface(RP(G)). It is nil at the RP.
func (g *group) rpfInterface() *link {
	if g.rp == nil || g.rp.own {
		return nil
	}
	return g.within(g.rp.link)
}

// within returns l unless its boundary stops the group (RFC 4007 section 10).
func (g *group) within(l *link) *link {
	if l == nil || l.gone || l.settings.Bounds(g.addr) {
		return nil
	}
	return l
}

func (g *group) search(l *link) (int, bool) {
	return slices.BinarySearchFunc(g.links, l, func(gl groupLink, l *link) int { return compareLinks(gl.link, l) })
}

// compareLinks orders by index. A link that went precedes its successor.
func compareLinks(a, b *link) int {
	if c := cmp.Compare(a.Index, b.Index); c != 0 || a == b {
		return c
	}
	if a.gone {
		return -1
	}
	return 1
}

// on returns the state on a link, or nil.
func (g *group) on(l *link) *groupLink {
	if l != nil {
		if i, ok := g.search(l); ok {
			return &g.links[i]
		}
	}
	return nil
}

// ensureGroupLink returns (*,G) state on a link and marks it, or nil at a limit.
func (l *link) ensureGroupLink(by party, addr netip.Addr) (*group, *groupLink) {
	r := l.router
	g := r.tib.findGroup(addr)
	if g == nil || g.on(l) == nil {
		var a *account
		if a, g = r.usage.admit(by, mroute.Flow{Group: addr}, false); a == nil {
			return nil, nil
		}
		g.addLink(l, a)
	}
	g.touch()
	return g, g.on(l)
}

// addLink takes an account that has been charged.
func (g *group) addLink(l *link, a *account) {
	r := g.router
	if len(g.links) == 0 {
		r.usage.routes++
		g.sharedTree = &sharedTree{since: r.now}
	}
	i, _ := g.search(l)
	g.links = slices.Insert(g.links, i, groupLink{link: l, account: a})
	l.groups[g] = struct{}{}
}

func (g *group) dropEmptyLinks() {
	r := g.router
	g.links = slices.DeleteFunc(g.links, func(gl groupLink) bool {
		if !gl.empty() {
			return false
		}
		delete(gl.link.groups, g)
		r.usage.charge(gl.account, routeCount, -1)
		return true
	})
	if len(g.links) == 0 {
		g.sharedTree = &noSharedTree
		r.usage.routes--
		r.rec.Event(routeRemoved, report.About{Flow: g.flow()})
	}
}

func (g *group) unused() bool { return len(g.links) == 0 && g.sources == 0 }

func compareGroups(a, b *group) int { return a.addr.Compare(b.addr) }

func (g *group) removeIfUnused() {
	if g.unused() {
		g.setRP(rpmap.Result{}, nil)
		g.router.tib.groups.Delete(g)
	}
}

// remap looks a group's RP up again (section 4.7.1).
func (g *group) remap() {
	r := g.router
	mapping := r.rps.Lookup(g.addr)
	moved := mapping.RP != g.rpAddress()
	if moved || mapping.Reason != g.reason {
		g.touchTree()
		r.rec.Event(rpChanged, report.About{Flow: g.flow(), Peer: mapping.RP})
	}
	g.setRP(mapping, &r.usage.root)
	if moved {
		for s := range g.allSources() {
			if s.traffic != nil {
				s.traffic.register.rpChanged()
			}
		}
	}
}

func (g *group) rpAddress() netip.Addr { return g.rp.address() }

func (g *group) setRP(mapping rpmap.Result, user *account) {
	r := g.router
	old := g.rp
	if old != nil {
		var moved *group
		old.rp.groups, moved = removeAt(old.rp.groups, g.rpIndex)
		moved.rpIndex = g.rpIndex
		r.usage.countEmbedded(g, -1)
	}
	g.rp, g.origin, g.reason = r.proxy.rootFor(mapping), mapping.Origin, mapping.Reason
	g.served = r.role.refusal(mapping.RP, g.addr) == nil
	if mapping.RP.IsValid() {
		g.rp = r.mrib.use(mapping.RP)
		if g.rp.rp == nil {
			g.rp.rp = &rpUse{}
		}
		r.usage.countEmbedded(g, +1)
		r.usage.chargeRP(g.rp, user)
	}
	if g.rp != nil {
		g.rpIndex = int32(len(g.rp.rp.groups))
		g.rp.rp.groups = append(g.rp.rp.groups, g)
	}
	if old != nil && !old.isProxyRoot() {
		r.usage.chargeRP(old, &r.usage.root)
		r.mrib.release(old)
	}
}

// allSources yields a group's sources in order. None may be added or removed
// meanwhile, and calls do not nest.
func (g *group) allSources() iter.Seq[*source] {
	r := g.router
	return func(yield func(*source) bool) {
		if g.sources > 0 {
			r.tib.rangeKey.group = g
			r.tib.sources.AscendGreaterOrEqual(&r.tib.rangeKey, func(s *source) bool { return s.group == g && yield(s) })
		}
	}
}
