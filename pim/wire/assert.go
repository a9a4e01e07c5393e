package wire

import (
	"encoding/binary"
	"net/netip"
)

const assertRPTBit uint32 = 1 << 31

// Assert is the message of RFC 7761 section 4.9.6.
type Assert struct {
	Group      netip.Addr
	Source     netip.Addr // the zero Addr for ::
	RPT        bool
	Preference uint32 // 31 bits; Append sends a larger one as the largest
	Metric     uint32
}

// Decode reads an Assert.
func (m *Assert) Decode(msg []byte) error {
	r, _ := open(msg, TypeAssert)
	m.Group, m.Source = r.singleGroup(), r.unicastOrAny()
	word := r.uint32()
	m.RPT, m.Preference, m.Metric = word&assertRPTBit != 0, word&^assertRPTBit, r.uint32()
	return r.err
}

// Append appends the Assert.
func (m *Assert) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	start := len(b)
	b = appendHeader(b, TypeAssert, 0)
	b = appendUnicast(appendSingleGroup(b, m.Group), m.Source)
	b = binary.BigEndian.AppendUint32(b, bit(m.RPT, assertRPTBit)|min(m.Preference, assertRPTBit-1))
	b = binary.BigEndian.AppendUint32(b, m.Metric)
	return seal(b, start, src, dst), nil
}
