package wire

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"
	"time"
)

const (
	queryLen     = 28 // an MLDv2 Query without sources
	headersLen   = ipv6Len + routerAlertLen
	minimumMTU   = 1280
	suppressFlag = 0x08
	maxQRV       = 7
)

// Query is a Multicast Listener Query of either version (RFC 9777 section 5.1).
type Query struct {
	V1          bool          // the 24-byte form, which ends after Group
	MaxResponse time.Duration // encoded as the next lower value that fits
	Group       netip.Addr    // the zero Addr in a General Query
	Suppress    bool          // the S flag
	Robustness  int           // QRV; encoded as zero above 7
	Interval    time.Duration // QQI; encoded as the next higher value that fits
	Sources     []netip.Addr  // at most MaxQuerySources
}

// MaxQuerySources returns how many sources fit into one Query on a link
// (RFC 9777 section 5.1.10).
func MaxQuerySources(mtu int) int {
	return (room(mtu) - queryLen) / addrLen
}

func room(mtu int) int { return min(max(mtu, minimumMTU), math.MaxUint16) - headersLen }

// Destination returns where the Query is sent (RFC 9777 section 5.1.15).
func (q *Query) Destination() netip.Addr {
	if q.Group.IsValid() {
		return q.Group
	}
	return AllNodes
}

// Decode implements Message. The length tells the version (RFC 9777 section 8.1).
func (q *Query) Decode(b []byte) error {
	group, err := decodeV1(b, TypeQuery)
	if err != nil {
		return err
	}
	if group.IsUnspecified() {
		group = netip.Addr{}
	}
	*q = Query{V1: len(b) == v1Len, Group: group, Sources: q.Sources[:0]}
	code := binary.BigEndian.Uint16(b[4:])
	if q.V1 {
		q.MaxResponse = time.Duration(code) * time.Millisecond
		return nil
	}
	if len(b) < queryLen {
		return ErrTruncated
	}
	end := queryLen + addrLen*int(binary.BigEndian.Uint16(b[26:]))
	if len(b) < end {
		return ErrTruncated
	}
	q.MaxResponse = maxResponseCode.decode(code)
	q.Suppress = b[24]&suppressFlag != 0
	q.Robustness = int(b[24] & maxQRV)
	q.Interval = intervalCode.decode(uint16(b[25]))
	q.Sources = decodeAddrs(q.Sources, b[queryLen:end])
	return nil
}

// Append implements Message.
func (q *Query) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	group := cmp.Or(q.Group, netip.IPv6Unspecified())
	if q.V1 {
		w := beginV1(b, TypeQuery, uint16(q.MaxResponse.Milliseconds()), group)
		w.require(q.MaxResponse >= 0 && q.MaxResponse.Milliseconds() <= math.MaxUint16, errRange)
		w.require(len(q.Sources) == 0, errV1Sources)
		return w.finish(src, dst)
	}
	var flags byte
	if q.Robustness <= maxQRV {
		flags = byte(q.Robustness)
	}
	if q.Suppress {
		flags |= suppressFlag
	}
	w := beginV1(b, TypeQuery, maxResponseCode.floor(q.MaxResponse), group)
	w.require(maxResponseCode.holds(q.MaxResponse) && intervalCode.holds(q.Interval) && q.Robustness >= 0, errRange)
	// Routers that adopted too short an interval would forget listeners early.
	w.bytes(flags, byte(intervalCode.ceil(q.Interval)))
	w.uint16(uint16(len(q.Sources)))
	w.addrs(q.Sources...)
	return w.finish(src, dst)
}
