package pim

import (
	"net/netip"
	"time"

	"pimd/mroute"
)

// This file takes the word of a faster test of liveness than Hellos, such as BFD.

// NeighborFailed removes a neighbor as if its Holdtime had run out (RFC 5882 section 4.2.1). Its next Hello brings it back.
func (r *Router) NeighborFailed(index mroute.IfIndex, addr netip.Addr) {
	if l := r.links[index]; l != nil {
		l.neighbor(addr).remove()
		l.electDR()
		l.touch()
	}
}

// TriggerHello sends a Hello soon, for a router that can be reached again and may have forgotten this one.
// The periodic one follows within a second, in case multicast takes longer to heal.
func (r *Router) TriggerHello(index mroute.IfIndex) {
	if l := r.links[index]; l != nil && l.pimEnabled() {
		l.hello.trigger(r.now.Add(r.between(0, helloDelay)))
		l.hello.periodic = min(l.hello.periodic, r.now.Add(time.Second))
		l.touch()
	}
}
