package layer

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"

	"github.com/google/gopacket"

	"pimd/internal/base/checksum"
	"pimd/pim/wire"
)

// SetNetworkLayerForChecksum names the IPv6 layer whose addresses the checksum covers.
func (p *PIM) SetNetworkLayerForChecksum(l gopacket.NetworkLayer) error { return p.network.Set(l) }

// SerializeTo writes Message, or else the bytes that were decoded. A Register
// carries the layers that follow it, if any do, and otherwise its Packet.
func (p *PIM) SerializeTo(b gopacket.SerializeBuffer, options gopacket.SerializeOptions) error {
	src, dst, err := p.network.Addresses(options)
	if err != nil {
		return err
	}
	msg, err := p.encode(src, dst, len(b.Bytes()) > 0)
	if err != nil {
		return err
	}
	if options.ComputeChecksums {
		p.Checksum = binary.BigEndian.Uint16(msg[2:])
	}
	binary.BigEndian.PutUint16(msg[2:], p.Checksum)
	room, err := b.PrependBytes(len(msg))
	copy(room, msg)
	return err
}

func (p *PIM) encode(src, dst netip.Addr, followed bool) ([]byte, error) {
	switch register, _ := p.Message.(*wire.Register); {
	case followed && register != nil && !register.Null:
		return new(wire.Register).Append(nil, src, dst)
	case followed:
		return nil, errors.New("of PIM messages, only a Register carries further layers")
	case p.Message != nil:
		return p.Message.Append(nil, src, dst)
	case len(p.whole) < wire.HeaderLen:
		return nil, errors.New("the PIM layer has no message")
	}
	msg := slices.Concat(p.whole[:2], []byte{0, 0}, p.whole[wire.HeaderLen:])
	binary.BigEndian.PutUint16(msg[2:], checksum.Pseudo(src, dst, wire.Protocol, msg))
	return msg, nil
}
