package pim

import (
	"net/netip"
	"slices"

	"pimd/mroute"
)

// SetInterest records what the hosts on a link want of a flow. It reports
// false if a limit refused the state.
func (r *Router) SetInterest(index mroute.IfIndex, flow mroute.Flow, interest mroute.Interest) bool {
	return r.SetInterestOf(netip.Addr{}, index, flow, interest)
}

// SetInterestOf is SetInterest for a caller that knows which host has asked, so that [Router.Heaviest] can name it.
func (r *Router) SetInterestOf(host netip.Addr, index mroute.IfIndex, flow mroute.Flow, interest mroute.Interest) bool {
	l := r.links[index]
	switch {
	case l == nil || flow.Source.IsValid() && !mroute.RoutableSource(flow.Source):
		// Nothing of that source is ever forwarded, whatever the hosts say.
	case flow.Source.IsValid():
		if interest == mroute.NoInterest && r.tib.findSource(flow) == nil {
			return true
		}
		s := r.tib.ensureSource(l.byHost(host), flow)
		if s == nil {
			return false
		}
		s.ensure(l).interest = interest
	case interest == mroute.Include:
		_, gl := l.ensureGroupLink(l.byHost(host), flow.Group)
		if gl == nil {
			return false
		}
		gl.listener = true
	default:
		if g := r.tib.findGroup(flow.Group); g != nil && g.on(l) != nil {
			g.on(l).listener = false
			g.touch()
		}
	}
	return true
}

// SetLocal records whether the router's own sockets listen to a group on a link.
func (r *Router) SetLocal(index mroute.IfIndex, group netip.Addr, listening bool) {
	where := slices.DeleteFunc(r.listening[group], func(i mroute.IfIndex) bool { return i == index })
	if listening {
		where = append(where, index)
	}
	if r.listening[group] = where; len(where) == 0 {
		delete(r.listening, group)
	}
	if g := r.tib.findGroup(group); g != nil {
		g.touchTree()
	}
}

// localAmong returns those of out on which the router's own sockets listen.
func (r *Router) localAmong(group netip.Addr, out []mroute.IfIndex) []mroute.IfIndex {
	var local []mroute.IfIndex
	for _, index := range r.listening[group] {
		if slices.Contains(out, index) {
			local = append(local, index)
		}
	}
	slices.Sort(local)
	return local
}
