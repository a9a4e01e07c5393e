package mroute

import "net/netip"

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

// RoutableSource reports whether an address can be that of a source or an RP (RFC 4291 section 2.5).
func RoutableSource(addr netip.Addr) bool {
	return addr.Is6() && !addr.Is4In6() && addr.IsGlobalUnicast()
}

// RoutableGroup reports whether an address is a group that may leave its link (RFC 4291 section 2.7).
func RoutableGroup(addr netip.Addr) bool {
	return addr.Is6() && !addr.Is4In6() && addr.IsMulticast() && Scope(addr) > 2
}

// Routable reports whether a plane would forward the flow.
func (f Flow) Routable() bool { return RoutableSource(f.Source) && RoutableGroup(f.Group) }
