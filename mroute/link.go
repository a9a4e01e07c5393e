package mroute

import (
	"net/netip"
	"slices"
)

// IfIndex is the kernel's number for an interface. Zero is no interface.
type IfIndex int32

// Link is a network interface as the kernel has it now.
type Link struct {
	Index        IfIndex
	Name         string
	MTU          int
	Up           bool // administratively up, with carrier
	Loopback     bool // lo, or the device of the daemon's VRF
	PointToPoint bool
	// Address is the link-local source of PIM and MLD messages. Without one,
	// multicast is not routed on the link.
	Address netip.Addr
	// CarrierChanges also counts a flap that was too short to show in Up.
	CarrierChanges uint32
	// Addrs are the usable IPv6 addresses with their prefix lengths, sorted and
	// without zones. Tentative and duplicate ones are left out.
	Addrs []netip.Prefix
	// Peers are the far ends that its addresses name (`ip address add A peer B`).
	Peers []netip.Addr

	Kind        string  // the kernel's name for a virtual device, such as "wireguard"
	Master      IfIndex // the bridge, bond or team that it is a port of, and that gets what it receives
	Parent      IfIndex // the device whose link a macvlan or an ipvlan shares
	NoMulticast bool    // it carries none, like an ipvlan in mode l3
}

// Equal reports whether both describe a link in the same state.
func (l Link) Equal(other Link) bool {
	return l.Index == other.Index && l.Name == other.Name && l.MTU == other.MTU && l.Up == other.Up &&
		l.Loopback == other.Loopback && l.PointToPoint == other.PointToPoint &&
		l.CarrierChanges == other.CarrierChanges &&
		l.Address == other.Address && slices.Equal(l.Addrs, other.Addrs) && slices.Equal(l.Peers, other.Peers) &&
		l.Kind == other.Kind && l.Master == other.Master && l.Parent == other.Parent && l.NoMulticast == other.NoMulticast
}

// OnLink reports whether an address is in one of the link's subnets, or is a peer.
func (l Link) OnLink(addr netip.Addr) bool {
	return slices.Contains(l.Peers, addr) || slices.ContainsFunc(l.Addrs, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// NextHop is one way toward a destination. Gateway is the zero Addr when the
// route has none.
type NextHop struct {
	IfIndex IfIndex
	Gateway netip.Addr
}

// RPF is the answer of the MRIB (RFC 7761 section 2.1) for one address.
// Without NextHops the address is unreachable.
type RPF struct {
	Prefix     netip.Prefix
	NextHops   []NextHop // the live ones; several for ECMP
	Preference uint32    // for Asserts: the customary distance of the route's protocol
	Metric     uint32
}

// Packet is a PIM or MLD message with what matters of its IPv6 header.
// Addresses carry no zone.
type Packet struct {
	IfIndex      IfIndex // zero to send by the unicast routes
	Src, Dst     netip.Addr
	HopLimit     uint8 // on sending, always 1 on a link; zero is the default for unicast
	TrafficClass uint8
	RouterAlert  bool   // as received; every MLD message is sent with one
	Payload      []byte // from the PIM or ICMPv6 header on, checksum included
}
