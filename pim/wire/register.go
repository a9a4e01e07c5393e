package wire

import (
	"encoding/binary"
	"net/netip"

	"pimd/internal/base/checksum"
)

// RegisterHeaderLen is the length of a Register without its packet.
const RegisterHeaderLen = HeaderLen + 4

const nullRegisterBit uint32 = 1 << 30

// Register is the message of RFC 7761 section 4.9.3.
type Register struct {
	Null bool
	// Source and Group are those of the inner header. Append reads them only
	// for a Null-Register.
	Source, Group netip.Addr
	// Packet is the inner IPv6 packet, exactly as long as its header says. It
	// aliases the decoded message. A Null-Register has none.
	Packet []byte
}

// Decode reads a Register.
func (m *Register) Decode(msg []byte) error {
	r, _ := open(msg, TypeRegister)
	*m = Register{Null: r.uint32()&nullRegisterBit != 0}
	inner := r.rest
	if len(inner) < IPv6HeaderLen {
		r.fail(ErrTruncated)
		return r.err
	}
	if inner[0]>>4 != 6 {
		return errInnerVersion
	}
	m.Source = netip.AddrFrom16([16]byte(inner[8:]))
	m.Group = netip.AddrFrom16([16]byte(inner[24:]))
	if m.Null {
		return m.checkDummy(inner)
	}
	length := IPv6HeaderLen + int(binary.BigEndian.Uint16(inner[4:]))
	if len(inner) < length {
		return ErrTruncated
	}
	m.Packet = inner[:length:length]
	return nil
}

// checkDummy verifies the dummy PIM header if one is present. The RFC asks for
// no check of the dummy Length, and FRR sends it in host byte order.
func (m *Register) checkDummy(inner []byte) error {
	dummy := inner[IPv6HeaderLen:]
	if inner[6] == Protocol && len(dummy) >= HeaderLen && checksum.Pseudo(m.Source, m.Group, Protocol, dummy[:HeaderLen]) != 0 {
		return errDummyChecksum
	}
	return nil
}

// Append appends the Register, with Packet as it is. The checksum covers the first eight bytes.
func (m *Register) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	w := begin(b, TypeRegister, 0)
	w.uint32(bit(m.Null, nullRegisterBit))
	w.seal(w.start, src, dst)
	if !m.Null {
		w.bytes(m.Packet...)
		return w.result()
	}
	const hopLimit = 255
	w.bytes(6<<4, 0, 0, 0, 0, HeaderLen, Protocol, hopLimit)
	w.address(m.Source)
	w.address(m.Group)
	w.uint32(0)
	w.seal(len(w.b)-HeaderLen, m.Source, m.Group)
	return w.result()
}

// RegisterStop is the message of RFC 7761 section 4.9.4.
type RegisterStop struct {
	Group  netip.Addr
	Source netip.Addr // the zero Addr for any source
}

// Decode reads a Register-Stop.
func (m *RegisterStop) Decode(msg []byte) error {
	r, _ := open(msg, TypeRegisterStop)
	m.Group, m.Source = r.singleGroup(), r.unicastOrAny()
	return r.err
}

// Append appends the Register-Stop.
func (m *RegisterStop) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	w := begin(b, TypeRegisterStop, 0)
	w.singleGroup(m.Group)
	w.unicast(m.Source)
	return w.finish(src, dst)
}
