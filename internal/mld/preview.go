package mld

import (
	"net/netip"

	"pimd/internal/mld/wire"
	"pimd/internal/topo"
)

// Preview returns the group of a message that asks for all sources of one group
// and for nothing else, if the link's policy and limit allow it. It changes
// nothing, and leaves SSM to the caller, who finds no RP for such a group.
func (r *Router) Preview(p topo.Packet) (group netip.Addr, ok bool) {
	l := r.listeningOn(p.IfIndex)
	if l == nil {
		return group, false
	}
	switch m, _ := r.validate(p); m := m.(type) {
	case *wire.Report:
		if len(m.Records) == 1 && excludes(m.Records[0].Type) && len(m.Records[0].Sources) == 0 {
			group = m.Records[0].Group
		}
	case *wire.ReportV1:
		if l.settings.MLDv1Hosts {
			group = m.Group
		}
	}
	if !routed(group) || l.groupRefusal(group) != nil || l.full() {
		return netip.Addr{}, false
	}
	return group, true
}
