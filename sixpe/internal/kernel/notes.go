package kernel

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"pimd/sixpe/internal/plan"
)

// What the next process must know, and cannot see, is noted as throw routes in a table
// that IPv6 does not consult. So it lasts exactly as long as the forwarding state does.
const notesTable = unix.RT_TABLE_DEFAULT

var (
	note = plan.Route{Type: plan.Throw}
	// runningNote tells a restart from a first start, even on a reflector that has no routes.
	runningNote = routeKey{notesTable, netip.MustParsePrefix("::1/128"), metric}
)

// Anchors returns what an earlier process noted of the islands.
func (f *FIB) Anchors() map[netip.Prefix]plan.Anchor {
	anchors := map[netip.Prefix]plan.Anchor{}
	for key := range f.routes.have {
		if anchor := key.metric - metric; key.table == notesTable && anchor <= uint32(plan.ExactRoute) {
			anchors[key.prefix] = max(anchors[key.prefix], plan.Anchor(anchor))
		}
	}
	return anchors
}

// SetAnchors notes that a daemon runs, and which islands have had a route. The metric says of what kind.
func (f *FIB) SetAnchors(anchors map[netip.Prefix]plan.Anchor) {
	notes := map[routeKey]bool{runningNote: true}
	for prefix, anchor := range anchors {
		if anchor != plan.NoRoute {
			notes[routeKey{notesTable, prefix, metric + uint32(anchor)}] = true
		}
	}
	for key := range f.notes {
		f.routes.set(key, nil)
	}
	for key := range notes {
		f.routes.set(key, &note)
	}
	f.notes = notes
}
