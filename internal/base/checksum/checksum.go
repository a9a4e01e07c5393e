// Package checksum computes the Internet checksum of a message carried in IPv6.
package checksum

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
)

// Pseudo returns the checksum of msg behind the IPv6 pseudo-header (RFC 8200
// section 8.1). With the message's checksum field zeroed, that is the value to
// store there, big-endian; over a valid message it is zero.
func Pseudo(src, dst netip.Addr, protocol uint8, msg []byte) uint16 {
	from, to := src.As16(), dst.As16()
	sum := uint64(len(msg)) + uint64(protocol)
	sum = add(add(add(sum, from[:]), to[:]), msg)
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}

// add is one's complement addition, eight bytes at a time (RFC 1071 section 2).
func add(sum uint64, b []byte) uint64 {
	var carry uint64
	for ; len(b) >= 8; b = b[8:] {
		sum, carry = bits.Add64(sum, binary.BigEndian.Uint64(b), carry)
	}
	var tail [8]byte
	copy(tail[:], b)
	sum, carry = bits.Add64(sum, binary.BigEndian.Uint64(tail[:]), carry)
	return sum + carry // cannot overflow: the tail ends in a zero byte
}
