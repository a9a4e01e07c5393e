package wire

import (
	"encoding/binary"
	"net/netip"
	"strconv"
)

const (
	reportLen = 8 // a Report without records
	// RecordHeaderLen is the length of a Record without sources.
	RecordHeaderLen = 20
	// SourceLen is what each source adds.
	SourceLen = addrLen
)

// ReportRoom returns how many bytes of records fit into one Report on a link (RFC 9777 section 5.2.16).
func ReportRoom(mtu int) int { return room(mtu) - reportLen }

// RecordType says what a record's sources mean (RFC 9777 section 5.2.13).
type RecordType uint8

// The record types.
const (
	IsInclude RecordType = iota + 1
	IsExclude
	ToInclude
	ToExclude
	Allow
	Block
)

// Known reports whether the RFC defines the type.
func (t RecordType) Known() bool { return t >= IsInclude && t <= Block }

// String returns the RFC's short name in lower case.
func (t RecordType) String() string {
	if !t.Known() {
		return "type_" + strconv.Itoa(int(t))
	}
	return [...]string{"is_in", "is_ex", "to_in", "to_ex", "allow", "block"}[t-IsInclude]
}

// Record is a Multicast Address Record.
type Record struct {
	Type    RecordType
	Group   netip.Addr
	Sources []netip.Addr
}

// Report is an MLDv2 Report (RFC 9777 section 5.2). It is sent to AllMLDv2Routers.
type Report struct {
	Records []Record
	sources []netip.Addr // backs the Sources of all decoded records
}

// Decode implements Message. It passes over auxiliary and additional data.
func (r *Report) Decode(b []byte) error {
	r.Records, r.sources = r.Records[:0], r.sources[:0]
	if err := expect(b, TypeReport, reportLen); err != nil {
		return err
	}
	if most := len(b) / addrLen; cap(r.sources) < most {
		r.sources = make([]netip.Addr, 0, most)
	}
	count, rest := binary.BigEndian.Uint16(b[6:]), b[reportLen:]
	for range count {
		if len(rest) < RecordHeaderLen {
			return ErrTruncated
		}
		sourcesEnd := RecordHeaderLen + addrLen*int(binary.BigEndian.Uint16(rest[2:]))
		end := sourcesEnd + 4*int(rest[1])
		if len(rest) < end {
			return ErrTruncated
		}
		record := Record{Type: RecordType(rest[0]), Group: addrAt(rest[4:])}
		if first := len(r.sources); sourcesEnd > RecordHeaderLen {
			r.sources = decodeAddrs(r.sources, rest[RecordHeaderLen:sourcesEnd])
			record.Sources = r.sources[first:len(r.sources):len(r.sources)]
		}
		r.Records, rest = append(r.Records, record), rest[end:]
	}
	return nil
}

// Append implements Message. Keeping within the MTU is up to the caller.
func (r *Report) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	w := begin(b, TypeReport, 0)
	w.uint16(0)
	w.uint16(uint16(len(r.Records)))
	for _, record := range r.Records {
		w.bytes(byte(record.Type), 0)
		w.uint16(uint16(len(record.Sources)))
		w.addrs(record.Group)
		w.addrs(record.Sources...)
	}
	return w.finish(src, dst)
}
