package wire

import (
	"encoding/binary"
	"net/netip"
	"time"
)

// The Hello options that PIM-SM defines.
const (
	optionHoldtime      = 1
	optionLANPruneDelay = 2
	optionDRPriority    = 19
	optionGenerationID  = 20
	optionAddressList   = 24

	trackingBit uint16 = 0x8000
)

// HoldForever is the Holdtime of a Hello or Join/Prune that never times out.
const HoldForever = 0xffff

// Hello is the message of RFC 7761 section 4.9.2.
type Hello struct {
	Holdtime         uint16
	HasHoldtime      bool
	LANPruneDelay    LANPruneDelay
	HasLANPruneDelay bool
	DRPriority       uint32
	HasDRPriority    bool
	GenerationID     uint32
	HasGenerationID  bool
	Addresses        []netip.Addr // of all Address Lists
	Unknown          int          // options passed over, Address Lists of other families among them
}

// LANPruneDelay is the value of the LAN Prune Delay option.
type LANPruneDelay struct {
	Tracking              bool
	Propagation, Override time.Duration
}

// Decode reads a Hello.
func (h *Hello) Decode(msg []byte) error {
	*h = Hello{Addresses: h.Addresses[:0]}
	r, _ := open(msg, TypeHello)
	for r.more() {
		option := r.uint16()
		value := r.split(int(r.uint16()))
		if h.decodeOption(option, &value) && (value.err != nil || value.more()) {
			r.fail(errOptionLength)
		}
	}
	return r.err
}

func (h *Hello) decodeOption(option uint16, value *reader) (known bool) {
	switch option {
	case optionHoldtime:
		h.Holdtime, h.HasHoldtime = value.uint16(), true
	case optionLANPruneDelay:
		first, second := value.uint16(), value.uint16()
		h.HasLANPruneDelay = true
		h.LANPruneDelay = LANPruneDelay{
			Tracking:    first&trackingBit != 0,
			Propagation: time.Duration(first&^trackingBit) * time.Millisecond,
			Override:    time.Duration(second) * time.Millisecond,
		}
	case optionDRPriority:
		h.DRPriority, h.HasDRPriority = value.uint32(), true
	case optionGenerationID:
		h.GenerationID, h.HasGenerationID = value.uint32(), true
	case optionAddressList:
		if value.more() && value.rest[0] != familyIPv6 {
			h.Unknown++
			return false
		}
		for value.more() {
			h.Addresses = append(h.Addresses, value.unicast())
		}
	default:
		h.Unknown++
		return false
	}
	return true
}

// Append appends the Hello. Delays too long for their fields are sent as the
// longest that fit. The caller keeps Addresses within the link's MTU.
func (h *Hello) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	start := len(b)
	b = appendHeader(b, TypeHello, 0)
	if h.HasHoldtime {
		b = binary.BigEndian.AppendUint16(appendOption(b, optionHoldtime, 2), h.Holdtime)
	}
	if d := h.LANPruneDelay; h.HasLANPruneDelay {
		b = appendOption(b, optionLANPruneDelay, 4)
		b = binary.BigEndian.AppendUint16(b, bit(d.Tracking, trackingBit)|milliseconds(d.Propagation, 0x7fff))
		b = binary.BigEndian.AppendUint16(b, milliseconds(d.Override, 0xffff))
	}
	if h.HasDRPriority {
		b = binary.BigEndian.AppendUint32(appendOption(b, optionDRPriority, 4), h.DRPriority)
	}
	if h.HasGenerationID {
		b = binary.BigEndian.AppendUint32(appendOption(b, optionGenerationID, 4), h.GenerationID)
	}
	if len(h.Addresses) > 0 {
		b = appendOption(b, optionAddressList, len(h.Addresses)*UnicastLen)
		for _, addr := range h.Addresses {
			b = appendUnicast(b, addr)
		}
	}
	return seal(b, start, src, dst), nil
}

func appendOption(b []byte, option uint16, length int) []byte {
	return binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, option), uint16(length))
}

func milliseconds(d time.Duration, limit int64) uint16 {
	return uint16(min(max(d.Milliseconds(), 0), limit))
}
