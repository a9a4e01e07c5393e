package wire

import (
	"net/netip"
)

const assertRPTBit uint32 = 1 << 31

// Assert is the message of RFC 7761 section 4.9.6.
type Assert struct {
	Group      netip.Addr
	Source     netip.Addr // the zero Addr for ::
	RPT        bool
	Preference uint32 // 31 bits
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
	w := begin(b, TypeAssert, 0)
	w.singleGroup(m.Group)
	w.unicast(m.Source)
	w.require(m.Preference&assertRPTBit == 0, errPreference)
	w.uint32(bit(m.RPT, assertRPTBit) | m.Preference)
	w.uint32(m.Metric)
	return w.finish(src, dst)
}
