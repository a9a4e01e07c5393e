package mld

import (
	"net/netip"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

// group is a Multicast Address Record (7.2). It lives while hosts or static
// joins want anything of its address.
type group struct {
	timer.Slot
	link  *link
	addr  netip.Addr
	since timer.Time

	filter    timer.Time // the Filter Timer, which runs exactly in EXCLUDE mode
	olderHost timer.Time // the Older-Version-Host-Present Timer; read when needed, never queued
	local     timer.Time // runs while the router's own sockets listen
	pending   *retransmissions

	sources  int32 // source records
	listed   int32 // those of them that are on one of the RFC's lists
	static   bool  // a static (*,G) join
	reported mroute.Interest
}

func (l *link) group(addr netip.Addr) *group {
	l.groupKey.addr = addr
	g, _ := l.groups.Get(&l.groupKey)
	return g
}

// addGroup makes a record in the state INCLUDE({}), which settle removes again.
func (l *link) addGroup(now timer.Time, addr netip.Addr) *group {
	g := &group{link: l, addr: addr, since: now}
	l.groups.ReplaceOrInsert(g)
	return g
}

func (g *group) flow() mroute.Flow { return mroute.Flow{Group: g.addr} }

func (g *group) excluding() bool { return g.filter.Running() }

// hasListeners reports whether hosts, as opposed to static joins, want anything.
func (g *group) hasListeners() bool { return g.excluding() || g.listed > 0 }

// publish brings PIM up to date on the (*,G), and reports whether it agreed.
func (g *group) publish() bool {
	interest := mroute.NoInterest
	if g.excluding() || g.static {
		interest = mroute.Include
	}
	return g.link.reportInterest(g.flow(), &g.reported, interest)
}

// settle ends every change to a group: it queues the next timer, or deletes a
// record that has become empty.
func (g *group) settle() {
	if !g.hasListeners() {
		g.olderHost = timer.Off
		g.cancelQueries()
		g.setLocal(timer.Off)
	}
	g.link.router.timers.Set(g, timer.Earliest(g.filter, g.local, g.pending.next()))
	if !g.excluding() && !g.static && g.sources == 0 {
		g.link.groups.Delete(g)
	}
}

func (g *group) expire(now timer.Time) {
	if g.filter.Due(now) {
		g.switchToInclude(now)
	}
	if g.local.Due(now) {
		g.setLocal(timer.Off)
	}
	g.retransmit(now)
	g.settle()
}

// switchToInclude turns EXCLUDE(X,Y) into INCLUDE(X) (7.5). X is asked for
// before the (*,G) is withdrawn, so that its traffic never stops.
func (g *group) switchToInclude(now timer.Time) {
	g.filter = timer.Off
	var expired []*source
	for _, s := range g.allSources() {
		if s.timer > now {
			s.publish()
		} else {
			expired = append(expired, s)
		}
	}
	g.publish()
	for _, s := range expired {
		s.delete()
	}
}
