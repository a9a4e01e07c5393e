package decode

import (
	"encoding/binary"
	"net/netip"
	"time"

	mld "pimd/mld/wire"
)

const (
	ipv6Len = 40

	hopByHop           = 0
	routing            = 43
	fragmentHeader     = 44
	authentication     = 51
	destinationOptions = 60
)

// packet is an IPv6 packet with its extension headers taken off.
type packet struct {
	frame       int
	time        time.Time
	src, dst    netip.Addr
	hopLimit    uint8
	routerAlert bool // known only for MLD
	protocol    uint8
	payload     []byte
	fragment    *fragment // set if payload is only a piece
	fragments   int       // how many pieces it was put together from
	incomplete  Problem   // why payload lacks its end, if it does
}

type fragment struct {
	id     uint32
	offset int
	last   bool
}

// parseIPv6 reports false for what is not IPv6, or ends among its headers.
func parseIPv6(f frame, b []byte) (packet, bool) {
	if len(b) < ipv6Len || b[0]>>4 != 6 {
		return packet{}, false
	}
	p := packet{
		frame: f.number, time: f.time,
		src: netip.AddrFrom16([16]byte(b[8:])), dst: netip.AddrFrom16([16]byte(b[24:])),
		hopLimit: b[7], protocol: b[6], payload: b[ipv6Len:],
	}
	if length := int(binary.BigEndian.Uint16(b[4:])); length <= len(p.payload) {
		p.payload = p.payload[:length]
	} else {
		p.incomplete = CutShort
	}
	if unwrapped, err := mld.Unwrap(b); err == nil {
		p.routerAlert = unwrapped.RouterAlert
	}
	ok := p.skipExtensions()
	return p, ok
}

// skipExtensions stops at the upper layer, or after a Fragment header.
func (p *packet) skipExtensions() bool {
	for p.fragment == nil {
		b, length := p.payload, 8
		switch p.protocol {
		case hopByHop, routing, destinationOptions, authentication, fragmentHeader:
			if len(b) < length {
				return false
			}
		default:
			return true
		}
		switch p.protocol {
		case fragmentHeader:
			field := binary.BigEndian.Uint16(b[2:])
			p.fragment = &fragment{id: binary.BigEndian.Uint32(b[4:]), offset: int(field &^ 7), last: field&1 == 0}
		case authentication:
			length += 4 * int(b[1])
		default:
			length += 8 * int(b[1])
		}
		if len(b) < length {
			return false
		}
		p.protocol, p.payload = b[0], b[length:]
	}
	return true
}
