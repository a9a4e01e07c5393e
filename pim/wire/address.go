package wire

import (
	"cmp"
	"net/netip"
)

// The encoded addresses of RFC 7761 section 4.9.1.
const (
	// UnicastLen is the length of an Encoded-Unicast address.
	UnicastLen = 2 + 16
	// GroupLen is the length of an Encoded-Group address.
	GroupLen = 4 + 16
	// SourceLen is the length of an Encoded-Source address.
	SourceLen = 4 + 16

	familyIPv4     = 1
	familyIPv6     = 2
	nativeEncoding = 0
	withAttributes = 1 // RFC 5384 section 3.4.1

	lastAttribute uint8 = 0x40

	groupBidir      uint8 = 0x80
	groupAdminScope uint8 = 0x01
)

// GroupRange is an Encoded-Group address.
type GroupRange struct {
	Prefix     netip.Prefix // as sent: bits beyond its length may be set
	Bidir      bool
	AdminScope bool
}

// family reads Addr Family and Encoding Type.
func (r *reader) family() (is4, attributes bool) {
	b := r.take(2)
	attributes = b[1] == withAttributes && r.inJoinPrune
	if b[0] != familyIPv4 && b[0] != familyIPv6 || b[1] != nativeEncoding && !attributes {
		r.fail(errEncoding)
	}
	return b[0] == familyIPv4, attributes
}

// address reads an address, and passes over the Join Attributes behind it.
func (r *reader) address(is4, attributes bool) (addr netip.Addr) {
	if is4 {
		addr = netip.AddrFrom4([4]byte(r.take(4)))
	} else {
		addr = netip.AddrFrom16([16]byte(r.take(16)))
	}
	for attributes && r.err == nil {
		attributes = r.uint8()&lastAttribute == 0
		r.split(int(r.uint8()))
	}
	return addr
}

func (r *reader) unicast() netip.Addr {
	addr := r.address(r.family())
	if addr.Is4() {
		r.fail(errFamily)
	}
	return addr
}

// unicastOrAny reads :: as the zero Addr.
func (r *reader) unicastOrAny() netip.Addr {
	if addr := r.unicast(); !addr.IsUnspecified() {
		return addr
	}
	return netip.Addr{}
}

// masked reads an Encoded-Group or Encoded-Source address of either family.
func (r *reader) masked() (prefix netip.Prefix, flags uint8) {
	is4, attributes := r.family()
	b := r.take(2)
	prefix = netip.PrefixFrom(r.address(is4, attributes), int(b[1]))
	if !prefix.IsValid() {
		r.fail(errMaskLength)
	}
	return prefix, b[0]
}

func (r *reader) groupRange() GroupRange {
	prefix, flags := r.masked()
	if prefix.Addr().Is4() {
		r.fail(errFamily)
	}
	return GroupRange{prefix, flags&groupBidir != 0, flags&groupAdminScope != 0}
}

func (r *reader) singleGroup() netip.Addr {
	prefix := r.groupRange().Prefix
	if !prefix.IsSingleIP() {
		r.fail(errMaskLength)
	}
	return prefix.Addr()
}

func (w *writer) address(addr netip.Addr) {
	w.require(addr.Is6(), errFamily)
	raw := addr.As16()
	w.bytes(raw[:]...)
}

// unicast writes the zero Addr as ::.
func (w *writer) unicast(addr netip.Addr) {
	w.bytes(familyIPv6, nativeEncoding)
	w.address(cmp.Or(addr, netip.IPv6Unspecified()))
}

func (w *writer) masked(addr netip.Addr, length int, flags uint8) {
	w.require(length >= 0, errMaskLength)
	w.bytes(familyIPv6, nativeEncoding, flags, uint8(length))
	w.address(addr)
}

func (w *writer) groupRange(g GroupRange) {
	w.masked(g.Prefix.Addr(), g.Prefix.Bits(), bit(g.Bidir, groupBidir)|bit(g.AdminScope, groupAdminScope))
}

func (w *writer) singleGroup(group netip.Addr) { w.masked(group, 128, 0) }
