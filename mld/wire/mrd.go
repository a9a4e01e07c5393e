package wire

import (
	"encoding/binary"
	"math"
	"net/netip"
	"time"
)

const (
	icmpv6Len        = 4 // all there is of a Solicitation or Termination
	advertisementLen = 8
)

// Advertisement is a Multicast Router Advertisement (RFC 4286 section 3.2). It
// is sent to AllSnoopers. Times are cut to whole seconds.
type Advertisement struct {
	Interval      time.Duration // between Advertisements
	QueryInterval time.Duration // zero where MLD is off
	Robustness    int           // zero where MLD is off
}

// Decode implements Message.
func (a *Advertisement) Decode(b []byte) error {
	if err := expect(b, TypeAdvertisement, advertisementLen); err != nil {
		return err
	}
	a.Interval = time.Duration(b[1]) * time.Second
	a.QueryInterval = time.Duration(binary.BigEndian.Uint16(b[4:])) * time.Second
	a.Robustness = int(binary.BigEndian.Uint16(b[6:]))
	return nil
}

// Append implements Message.
func (a *Advertisement) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	interval, query := a.Interval/time.Second, a.QueryInterval/time.Second
	w := begin(b, TypeAdvertisement, uint8(interval))
	w.require(a.Interval >= 0 && a.QueryInterval >= 0 && a.Robustness >= 0, errRange)
	w.require(interval <= math.MaxUint8 && query <= math.MaxUint16 && a.Robustness <= math.MaxUint16, errRange)
	w.uint16(uint16(query))
	w.uint16(uint16(a.Robustness))
	return w.finish(src, dst)
}

// Solicitation is a Multicast Router Solicitation (RFC 4286 section 4.1). It is sent to AllRouters.
type Solicitation struct{}

// Decode implements Message.
func (*Solicitation) Decode(b []byte) error { return expect(b, TypeSolicitation, icmpv6Len) }

// Append implements Message.
func (*Solicitation) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	return appendPadded(b, TypeSolicitation, src, dst)
}

// Termination is a Multicast Router Termination (RFC 4286 section 5.1). It is sent to AllSnoopers.
type Termination struct{}

// Decode implements Message.
func (*Termination) Decode(b []byte) error { return expect(b, TypeTermination, icmpv6Len) }

// Append implements Message.
func (*Termination) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	return appendPadded(b, TypeTermination, src, dst)
}

// appendPadded adds four bytes that receivers must ignore (RFC 4286 section 2):
// Linux drops an ICMPv6 message of fewer than eight, also on a snooping bridge.
func appendPadded(b []byte, t Type, src, dst netip.Addr) ([]byte, error) {
	w := begin(b, t, 0)
	w.bytes(0, 0, 0, 0)
	return w.finish(src, dst)
}
