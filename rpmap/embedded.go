package rpmap

import (
	"encoding/binary"
	"fmt"
	"net/netip"
)

const (
	embeddedFlags = 0x7 // R, P and T
	maxPlen       = 64
	minScope      = 3 // the narrowest that is routed
)

// Fields are the parts of a group address, as RFC 3956 section 3 draws them:
//
//	|   8    |  4 |  4 |  4 |  4 | 8  |       64       |    32    |
//	|11111111|flgs|scop|rsvd|RIID|plen| network prefix | group ID |
type Fields struct {
	Flags    uint8
	Scope    uint8
	Reserved uint8 // ff2 in RFC 7371; ignored
	RIID     uint8
	Plen     uint8
	Prefix   uint64 // the whole field, with any bits beyond Plen
	GroupID  uint32
}

// Split cuts an address into its fields, whatever its flags say. It reports
// false if the address is not an IPv6 multicast group.
func Split(group netip.Addr) (Fields, bool) {
	b := group.As16()
	if b[0] != 0xff {
		return Fields{}, false
	}
	return Fields{
		Flags: b[1] >> 4, Scope: b[1] & 0x0f,
		Reserved: b[2] >> 4, RIID: b[2] & 0x0f,
		Plen:    b[3],
		Prefix:  binary.BigEndian.Uint64(b[4:]),
		GroupID: binary.BigEndian.Uint32(b[12:]),
	}, true
}

// RP derives the RP by RFC 3956 section 4: the first Plen bits of Prefix, then
// zeros, then RIID. It does not look at Flags. An address that can be derived
// but not used is returned along with the reason.
func (f Fields) RP() (netip.Addr, Reason) {
	switch {
	case f.Plen == 0:
		return netip.Addr{}, ReasonPlenZero
	case f.Plen > maxPlen:
		return netip.Addr{}, ReasonPlenTooLong
	case f.RIID == 0: // section 6.3
		return netip.Addr{}, ReasonRIIDZero
	}
	var b [16]byte
	spare := maxPlen - f.Plen
	binary.BigEndian.PutUint64(b[:], f.Prefix>>spare<<spare)
	b[15] = f.RIID
	rp := netip.AddrFrom16(b)
	return rp, CheckRP(rp)
}

// CheckRP returns why an address cannot be an RP's (RFC 3956 section 4), or zero.
func CheckRP(rp netip.Addr) Reason {
	b := rp.As16()
	switch {
	case !rp.Is6():
		return ReasonRPNotIPv6
	case b[0] == 0 && b[1] == 0:
		return ReasonRPReserved
	case rp.IsLinkLocalUnicast():
		return ReasonRPLinkLocal
	case rp.IsMulticast():
		return ReasonRPMulticast
	}
	return 0
}

// Embed returns the group in ff70::/12 that embeds rp, with a plen of 64.
func Embed(rp netip.Addr, scope uint8, id uint32) (netip.Addr, error) {
	if reason := CheckRP(rp); reason != 0 {
		return netip.Addr{}, fmt.Errorf("cannot embed %v: %v", rp, reason)
	}
	if scope < minScope || scope > 0xe {
		return netip.Addr{}, fmt.Errorf("scope %#x is not one that is routed: choose from 3 to 0xe", scope)
	}
	address := rp.As16()
	riid := binary.BigEndian.Uint64(address[8:])
	if riid == 0 || riid > 0xf {
		network := netip.PrefixFrom(rp, maxPlen).Masked().Addr()
		return netip.Addr{}, fmt.Errorf("cannot embed %v: its last 64 bits must be a number from 1 to f, as in %v", rp, network.Next())
	}
	group := [16]byte{0xff, embeddedFlags<<4 | scope, uint8(riid), maxPlen}
	copy(group[4:12], address[:8])
	binary.BigEndian.PutUint32(group[12:], id)
	return netip.AddrFrom16(group), nil
}
