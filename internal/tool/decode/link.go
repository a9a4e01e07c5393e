package decode

import (
	"encoding/binary"
	"fmt"
)

// The link types of tcpdump.org's registry.
const (
	linkNull     = 0
	linkEthernet = 1
	linkRawDLT   = 12 // what older writers put for linkRaw
	linkRaw      = 101
	linkLoop     = 108
	linkCooked   = 113
	linkIPv4     = 228
	linkIPv6     = 229
	linkCooked2  = 276
)

const (
	etherVLAN    = 0x8100
	etherQinQ    = 0x88a8
	etherOldQinQ = 0x9100
	etherIPv4    = 0x0800
	etherIPv6    = 0x86dd
	etherMPLS    = 0x8847
)

// ip returns what follows the link layer, unless that says it is not IP.
func (f frame) ip() ([]byte, error) {
	switch f.linkType {
	case linkEthernet:
		return afterEtherType(f.data, 12, 14), nil
	case linkCooked:
		return afterEtherType(f.data, 14, 16), nil
	case linkCooked2:
		return afterEtherType(f.data, 0, 20), nil
	case linkNull, linkLoop:
		return f.data[min(4, len(f.data)):], nil
	case linkRaw, linkRawDLT, linkIPv4, linkIPv6:
		return f.data, nil
	}
	return nil, fmt.Errorf("%w %d: only Ethernet, Linux cooked, loopback and raw IP frames are read", ErrLinkType, f.linkType)
}

// afterEtherType passes over a header, and any VLAN tags and MPLS labels.
func afterEtherType(b []byte, typeAt, headerLen int) []byte {
	for len(b) >= headerLen {
		etherType := binary.BigEndian.Uint16(b[typeAt:])
		b = b[headerLen:]
		switch etherType {
		case etherVLAN, etherQinQ, etherOldQinQ:
			typeAt, headerLen = 2, 4
		case etherIPv4, etherIPv6:
			return b
		case etherMPLS:
			return afterLabels(b)
		default:
			return nil
		}
	}
	return nil
}

func afterLabels(b []byte) []byte {
	for ; len(b) >= 4; b = b[4:] {
		if bottom := b[2]&1 != 0; bottom {
			return b[4:]
		}
	}
	return nil
}
