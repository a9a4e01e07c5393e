// Package topo holds the facts about links, routes and packets that pass
// between the kernel's side of the daemon and its core. It does no I/O.
package topo

import "net/netip"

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
	// Addrs are the usable IPv6 addresses with their prefix lengths, sorted and
	// without zones. Tentative and duplicate ones are left out.
	Addrs []netip.Prefix
}

// NextHop is one way toward a destination. Gateway is the zero Addr when the
// route has none.
type NextHop struct {
	IfIndex IfIndex
	Gateway netip.Addr
}

// Route is the answer of the MRIB (RFC 7761 section 2.1) for one address.
// Without NextHops the address is unreachable.
type Route struct {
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

// Flow is the traffic of one source to one group: an (S,G). Where it names a
// (*,G), Source is the zero Addr.
type Flow struct {
	Source, Group netip.Addr
}

// Compare orders flows by group, then by source, a (*,G) first.
func (f Flow) Compare(other Flow) int {
	if c := f.Group.Compare(other.Group); c != 0 {
		return c
	}
	return f.Source.Compare(other.Source)
}

func (f Flow) String() string {
	if !f.Source.IsValid() {
		return "(*, " + f.Group.String() + ")"
	}
	return "(" + f.Source.String() + ", " + f.Group.String() + ")"
}

// Interest is what the hosts on a link want of a flow (RFC 7761 section 4.1.5).
type Interest uint8

const (
	// NoInterest is the state of a flow that no host has mentioned.
	NoInterest Interest = iota
	// Include is local_receiver_include, of a (*,G) or an (S,G).
	Include
	// Exclude is local_receiver_exclude: the hosts want G, but none wants S.
	Exclude
)

// Scope returns the scope field of a multicast address (RFC 7346).
func Scope(group netip.Addr) uint8 { return group.As16()[1] & 0x0f }
