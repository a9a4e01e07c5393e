package mld

import (
	"net/netip"

	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
)

// Clear forgets what the hosts on a link have said of a group or, unless
// sources is the zero Prefix, of those of its sources. Static joins stay.
func (r *Router) Clear(index mroute.IfIndex, group netip.Addr, sources netip.Prefix) {
	l := r.links[index]
	if l == nil || l.group(group) == nil {
		return
	}
	g := l.group(group)
	for _, s := range g.allSources() {
		// The Exclude List of a whole group goes last, with the mode.
		if sources.Contains(s.addr) || !sources.IsValid() && (s.timer.Running() || !s.listed) {
			s.delete()
		}
	}
	if !sources.IsValid() && g.excluding() {
		g.olderHost = timer.Off
		g.switchToInclude(r.now)
	}
	g.settle()
}

// Query asks the hosts on a link to report one group, or all for the zero Addr, even if another router is the Querier.
func (r *Router) Query(index mroute.IfIndex, group netip.Addr) {
	switch l := r.links[index]; {
	case l == nil:
	case group.IsValid():
		l.send(wire.Query{MaxResponse: l.settings.LastListenerQueryInterval, Group: group, Suppress: true})
	default:
		l.sendGeneralQuery()
	}
}
