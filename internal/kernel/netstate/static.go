package netstate

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"pimd/config"
	"pimd/mroute"
)

// statics are the configured RPF routes, longest prefix first.
type statics []config.RPFRoute

// SetRPF puts the [rpf] table in force, and posts a Change if it differs.
// After an error the earlier one still holds.
func (s *State) SetRPF(rpf config.RPF) error {
	routes := statics(slices.Clone(rpf.Routes))
	slices.SortStableFunc(routes, func(a, b config.RPFRoute) int { return cmp.Compare(b.Prefix.Bits(), a.Prefix.Bits()) })
	if rpf.Table == s.mirror.table.Load() && slices.Equal(routes, *s.statics.Load()) {
		return nil
	}
	if err := s.mirror.follow(rpf.Table); err != nil {
		return fmt.Errorf("reading routing table %d: %w", rpf.Table, err)
	}
	s.statics.Store(&routes)
	s.changes.post(Change{AllRoutes: true})
	return nil
}

// lookupStatic passes over a route whose link is down or whose gateway is
// unreachable, as routers do with static routes.
func (s *State) lookupStatic(addr netip.Addr) (mroute.RPF, error) {
	for _, static := range *s.statics.Load() {
		if !static.Prefix.Contains(addr) {
			continue
		}
		if err := s.resolve(static); err != nil {
			return mroute.RPF{}, err
		}
		if r := s.finish(route{prefix: static.Prefix, protocol: unix.RTPROT_STATIC}); r.NextHops != nil {
			return r, nil
		}
	}
	return mroute.RPF{}, nil
}

// resolve finds the next hops of a static route.
func (s *State) resolve(static config.RPFRoute) error {
	s.hops.reset()
	if static.Interface != "" {
		if link := s.links.named(static.Interface); link.Up {
			s.hops.found = append(s.hops.found, mroute.NextHop{IfIndex: link.Index, Gateway: static.Via})
		}
		return nil
	}
	if !routable(static.Via) {
		return nil
	}
	entry, err := s.match(static.Via)
	if entry.local() {
		s.hops.reset()
	}
	for i, hop := range s.hops.found {
		if !hop.Gateway.IsValid() {
			s.hops.found[i].Gateway = static.Via
		}
	}
	return err
}

// appendAffected adds the static routes whose gateways lie in changed prefixes.
func (routes statics) appendAffected(changed []netip.Prefix) []netip.Prefix {
	kernel := changed
	for _, static := range routes {
		if static.Interface == "" && slices.ContainsFunc(kernel, func(p netip.Prefix) bool { return p.Contains(static.Via) }) {
			changed = append(changed, static.Prefix)
		}
	}
	return changed
}
