package sim

import "net/netip"

// SourceFor leaves the choice to the router: every address here is reachable.
func (*node) SourceFor(netip.Addr) netip.Addr { return netip.Addr{} }
