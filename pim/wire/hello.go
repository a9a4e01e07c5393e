package wire

import (
	"net/netip"
	"slices"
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
	Unknown          []Option     // in their order; Address Lists of other families are among them
}

// Option is a Hello option that PIM-SM for IPv6 does not define.
type Option struct {
	Type  uint16
	Value []byte // a copy, which does not alias the decoded message
}

// LANPruneDelay is the value of the LAN Prune Delay option.
type LANPruneDelay struct {
	Tracking              bool
	Propagation, Override time.Duration
}

// Decode reads a Hello.
func (h *Hello) Decode(msg []byte) error {
	*h = Hello{Addresses: h.Addresses[:0], Unknown: h.Unknown[:0]}
	r, _ := open(msg, TypeHello)
	for r.more() {
		option := r.uint16()
		value := r.split(int(r.uint16()))
		switch {
		case r.err != nil:
		case !known(option, value.rest):
			h.keep(option, value.rest)
		default:
			if h.decodeOption(option, &value); value.err != nil || value.more() {
				r.fail(errOptionLength)
			}
		}
	}
	return r.err
}

func known(option uint16, value []byte) bool {
	switch option {
	case optionHoldtime, optionLANPruneDelay, optionDRPriority, optionGenerationID:
		return true
	}
	return option == optionAddressList && (len(value) == 0 || value[0] == familyIPv6)
}

// keep copies an unknown option, into the room of an earlier message's if there is any.
func (h *Hello) keep(option uint16, value []byte) {
	n := len(h.Unknown)
	h.Unknown = slices.Grow(h.Unknown, 1)[:n+1]
	h.Unknown[n] = Option{option, append(h.Unknown[n].Value[:0], value...)}
}

func (h *Hello) decodeOption(option uint16, value *reader) {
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
		for value.more() {
			h.Addresses = append(h.Addresses, value.unicast())
		}
	}
}

// Append appends the Hello, with the unknown options last. Delays are cut to whole milliseconds.
func (h *Hello) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	w := begin(b, TypeHello, 0)
	if h.HasHoldtime {
		w.option(optionHoldtime, 2)
		w.uint16(h.Holdtime)
	}
	if d := h.LANPruneDelay; h.HasLANPruneDelay {
		w.option(optionLANPruneDelay, 4)
		w.delay(d.Propagation, 0x7fff, bit(d.Tracking, trackingBit))
		w.delay(d.Override, 0xffff, 0)
	}
	if h.HasDRPriority {
		w.option(optionDRPriority, 4)
		w.uint32(h.DRPriority)
	}
	if h.HasGenerationID {
		w.option(optionGenerationID, 4)
		w.uint32(h.GenerationID)
	}
	if len(h.Addresses) > 0 {
		w.option(optionAddressList, len(h.Addresses)*UnicastLen)
		for _, addr := range h.Addresses {
			w.unicast(addr)
		}
	}
	for _, o := range h.Unknown {
		w.require(!known(o.Type, o.Value), errKnownOption)
		w.option(o.Type, len(o.Value))
		w.bytes(o.Value...)
	}
	return w.finish(src, dst)
}

func (w *writer) option(option uint16, length int) {
	w.uint16(option)
	w.count16(length)
}

func (w *writer) delay(d time.Duration, mostMilliseconds int64, flags uint16) {
	w.require(d >= 0 && d.Milliseconds() <= mostMilliseconds, errDelay)
	w.uint16(flags | uint16(d.Milliseconds()))
}
