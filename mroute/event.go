package mroute

import "net/netip"

// Event is a count or a change of state, as pim and mld tell their observer.
type Event struct {
	// Name is the one that `pimd show counters` or `pimd watch` prints.
	Name string
	// Count is what the counter grew by. It is zero for a change of state.
	Count uint64
	// Notable marks a change that is rare enough for a log.
	Notable bool

	// What it concerned. Any of these may be zero.
	IfIndex IfIndex
	Flow
	Peer netip.Addr // a neighbor, host or RP
}
