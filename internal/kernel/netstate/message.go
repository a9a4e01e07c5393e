package netstate

import (
	"encoding/binary"
	"iter"
	"net/netip"
	"strings"

	"golang.org/x/sys/unix"
)

// The netlink library allocates for every message and attribute, which routes
// cannot afford. These parsers do not, and read a missing field as zero.

var native = binary.NativeEndian

type message struct {
	kind, flags uint16
	sequence    uint32
	body        []byte
}

// messages yields the messages of a datagram. The last may be cut short.
func messages(b []byte) iter.Seq[message] {
	return func(yield func(message) bool) {
		for len(b) >= unix.SizeofNlMsghdr {
			length := int(min(native.Uint32(b), uint32(len(b))))
			if length < unix.SizeofNlMsghdr {
				return
			}
			if !yield(message{native.Uint16(b[4:]), native.Uint16(b[6:]), native.Uint32(b[8:]), b[unix.SizeofNlMsghdr:length]}) {
				return
			}
			b = skip(b, length)
		}
	}
}

// records yields the whole records of b that begin with a 16-bit length and
// have a header of the given size.
func records(b []byte, header int) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for len(b) >= header {
			length := int(native.Uint16(b))
			if length < header || length > len(b) || !yield(b[:length]) {
				return
			}
			b = skip(b, length)
		}
	}
}

// attributes yields the kind and value of each attribute.
func attributes(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for a := range records(b, unix.SizeofRtAttr) {
			if !yield(native.Uint16(a[2:])&^unix.NLA_F_NESTED, a[unix.SizeofRtAttr:]) {
				return
			}
		}
	}
}

// find returns the value of the first attribute of a kind, or nil.
func find(b []byte, wanted uint16) []byte {
	for kind, value := range attributes(b) {
		if kind == wanted {
			return value
		}
	}
	return nil
}

func appendAttribute(b []byte, kind uint16, value []byte) []byte {
	b = native.AppendUint16(b, uint16(unix.SizeofRtAttr+len(value)))
	return append(native.AppendUint16(b, kind), value...) // every value sent is aligned
}

func appendNumber(b []byte, kind uint16, value uint32) []byte {
	var raw [4]byte
	native.PutUint32(raw[:], value)
	return appendAttribute(b, kind, raw[:])
}

// skip passes over length bytes and their padding.
func skip(b []byte, length int) []byte { return b[min((length+3)&^3, len(b)):] }

func number(b []byte) uint32 {
	if len(b) < 4 {
		return 0
	}
	return native.Uint32(b)
}

func address(b []byte) netip.Addr {
	if len(b) != 16 {
		return netip.Addr{}
	}
	return netip.AddrFrom16([16]byte(b))
}

func text(b []byte) string { return strings.TrimRight(string(b), "\x00") }
