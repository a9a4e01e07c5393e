// Package layer makes PIM for IPv6 a gopacket layer.
//
// Call [Register] once, and gopacket.NewPacket and DecodingLayerParser find PIM
// behind IPv6. The package does not import gopacket/layers itself, whose tables
// would cost a daemon 7 MiB.
package layer

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/google/gopacket"

	"pimd/internal/base/pseudoheader"
	"pimd/pim/wire"
)

// LayerTypePIM is the type of the PIM layer. gopacket leaves the numbers from
// 1000 up to applications.
var LayerTypePIM = gopacket.RegisterLayerType(1000+wire.Protocol,
	gopacket.LayerTypeMetadata{Name: "PIM", Decoder: gopacket.DecodeFunc(decode)})

// Register enters PIM in gopacket's table of IP protocols. Call it before anything is decoded:
//
//	layer.Register(&layers.IPProtocolMetadata)
func Register[Metadata ~struct {
	DecodeWith gopacket.Decoder
	Name       string
	LayerType  gopacket.LayerType
}](protocols *[256]Metadata) {
	protocols[wire.Protocol] = Metadata{DecodeWith: LayerTypePIM, Name: "PIM", LayerType: LayerTypePIM}
}

// PIM is one PIM message. The payload of a Register is the packet in it.
type PIM struct {
	Type     wire.Type // set by decoding; SerializeTo goes by Message
	Checksum uint16
	Message  wire.Message // nil if Type is not PIM-SM's, or after an error
	Err      error        // why the message could not be decoded

	whole, contents, payload []byte
	network                  pseudoheader.Network
}

// LayerType returns LayerTypePIM.
func (p *PIM) LayerType() gopacket.LayerType { return LayerTypePIM }

// LayerContents returns the message, less the packet in a Register.
func (p *PIM) LayerContents() []byte { return p.contents }

// LayerPayload returns the packet in a Register.
func (p *PIM) LayerPayload() []byte { return p.payload }

// CanDecode returns LayerTypePIM.
func (p *PIM) CanDecode() gopacket.LayerClass { return LayerTypePIM }

// NextLayerType returns IPv6 for a Register with a packet.
func (p *PIM) NextLayerType() gopacket.LayerType {
	if len(p.payload) > 0 {
		return pseudoheader.LayerTypeIPv6
	}
	return gopacket.LayerTypeZero
}

// DecodeFromBytes decodes a message without verifying its checksum.
func (p *PIM) DecodeFromBytes(data []byte, feedback gopacket.DecodeFeedback) error {
	*p = PIM{whole: data, contents: data, network: p.network}
	p.Err = p.decodeMessage(data)
	if errors.Is(p.Err, wire.ErrTruncated) {
		feedback.SetTruncated()
	}
	return p.Err
}

func (p *PIM) decodeMessage(data []byte) (err error) {
	if p.Type, err = wire.TypeOf(data); err != nil {
		return err
	}
	p.Checksum = binary.BigEndian.Uint16(data[2:])
	message := wire.New(p.Type)
	if message == nil {
		return nil
	}
	if err := message.Decode(data); err != nil {
		return err
	}
	p.Message = message
	if register, ok := message.(*wire.Register); ok && !register.Null {
		p.contents, p.payload = data[:wire.RegisterHeaderLen], register.Packet
	}
	return nil
}

// Check verifies the checksum, given the addresses of the enclosing IPv6 header.
func (p *PIM) Check(src, dst netip.Addr) error {
	_, err := wire.Check(src, dst, p.whole)
	return err
}

// decode adds the layer even if it is faulty, so that its String can say how.
func decode(data []byte, builder gopacket.PacketBuilder) error {
	p := new(PIM)
	err := p.DecodeFromBytes(data, builder)
	builder.AddLayer(p)
	if err != nil || len(p.payload) == 0 {
		return err
	}
	return builder.NextDecoder(p.NextLayerType())
}
