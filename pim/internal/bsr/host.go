package bsr

import (
	"net/netip"

	"pimd/config"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/rpmap"
)

// Host is the router that BSR runs in. Its methods must not call back into
// this package's Router.
type Host interface {
	// Interfaces lists, in a fixed order, those on which PIM is running.
	Interfaces() []Interface
	// Interface returns one of those.
	Interface(mroute.IfIndex) (Interface, bool)
	// IsNeighbor reports whether there is Hello state for addr on an interface.
	IsNeighbor(index mroute.IfIndex, addr netip.Addr) bool
	// IsDRWithout reports whether we would be the DR if a neighbor did not stand.
	IsDRWithout(index mroute.IfIndex, neighbor netip.Addr) bool
	// RPF returns the RPF interface toward addr and the primary address of the
	// RPF neighbor, or the zero Addr if there is none.
	RPF(addr netip.Addr) (mroute.IfIndex, netip.Addr)
	// Owns reports whether addr is now assigned to any of our interfaces.
	Owns(addr netip.Addr) bool
	// SourceFor returns a routable address of ours to reach dst from, if any.
	SourceFor(dst netip.Addr) netip.Addr
	// Send sends a message in a packet. On a link that is owed a Hello, it
	// sends that first (RFC 5059 section 3.5).
	Send(mroute.Packet, wire.Message)
	// SetMappings hands over the whole RP-Set, for rpmap's SetBSR, when it has
	// changed. The slice must not be modified.
	SetMappings([]rpmap.Entry)
}

// Interface is what BSR needs to know of a PIM interface.
type Interface struct {
	Index        mroute.IfIndex
	Address      netip.Addr // the link-local source of our Hellos
	MTU          int
	Config       *config.Interface
	HasNeighbors bool
}

// bounds reports whether the interface is on the boundary of a scope's zone
// (section 3.4).
func (i Interface) bounds(scope uint8) bool {
	return scope != nonScoped && scope <= i.Config.BoundaryScope
}

// carries reports whether a zone's Bootstrap messages leave by this interface.
func (i Interface) carries(scope uint8) bool {
	return i.HasNeighbors && !i.Config.Passive && !i.Config.BSRBorder && !i.bounds(scope)
}
