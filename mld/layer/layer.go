// Package layer makes MLD a gopacket layer. One type serves every message, from
// its ICMPv6 header on; gopacket's own MLDv2 layers get the time codes wrong.
//
// For gopacket.NewPacket, call [Register] once. For a DecodingLayerParser, see
// [Behind]. The package does not import gopacket/layers itself, whose tables
// would cost a daemon 7 MiB.
package layer

import (
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/google/gopacket"

	"pimd/internal/base/pseudoheader"
	"pimd/mld/wire"
)

// LayerTypeMLD is the type of the MLD layer. gopacket leaves the numbers from
// 1000 up to applications.
var LayerTypeMLD = gopacket.RegisterLayerType(1000+wire.Protocol,
	gopacket.LayerTypeMetadata{Name: "MLD", Decoder: gopacket.DecodeFunc(decode)})

// MLD is one message, with its ICMPv6 header.
type MLD struct {
	Type     wire.Type // set by decoding; SerializeTo goes by Message
	Checksum uint16
	Message  wire.Message // nil after an error; the next DecodeFromBytes reuses it
	Err      error        // why the message could not be decoded

	contents []byte
	decoder  wire.Decoder
	network  pseudoheader.Network
}

// LayerType returns LayerTypeMLD.
func (m *MLD) LayerType() gopacket.LayerType { return LayerTypeMLD }

// LayerContents returns the message.
func (m *MLD) LayerContents() []byte { return m.contents }

// LayerPayload returns nil: MLD carries nothing.
func (m *MLD) LayerPayload() []byte { return nil }

// CanDecode returns LayerTypeMLD.
func (m *MLD) CanDecode() gopacket.LayerClass { return LayerTypeMLD }

// NextLayerType returns gopacket.LayerTypeZero.
func (m *MLD) NextLayerType() gopacket.LayerType { return gopacket.LayerTypeZero }

// DecodeFromBytes decodes a message without verifying its checksum.
func (m *MLD) DecodeFromBytes(data []byte, feedback gopacket.DecodeFeedback) error {
	var header [4]byte
	copy(header[:], data)
	m.contents, m.Type, m.Checksum = data, wire.Type(header[0]), binary.BigEndian.Uint16(header[2:])
	m.Message, m.Err = m.decoder.Decode(data)
	if errors.Is(m.Err, wire.ErrTruncated) {
		feedback.SetTruncated()
	}
	return m.Err
}

// ChecksumOK verifies the checksum, given the addresses of the enclosing IPv6 header.
func (m *MLD) ChecksumOK(src, dst netip.Addr) bool { return wire.ChecksumOK(m.contents, src, dst) }

// SetNetworkLayerForChecksum names the IPv6 layer whose addresses the checksum covers.
func (m *MLD) SetNetworkLayerForChecksum(l gopacket.NetworkLayer) error { return m.network.Set(l) }

// SerializeTo writes Message with its ICMPv6 header, so no ICMPv6 layer goes before it.
func (m *MLD) SerializeTo(b gopacket.SerializeBuffer, options gopacket.SerializeOptions) error {
	if m.Message == nil || len(b.Bytes()) > 0 {
		return errors.New("the MLD layer must have a message, and be the last")
	}
	src, dst, err := m.network.Addresses(options)
	if err != nil {
		return err
	}
	msg, err := m.Message.Append(nil, src, dst)
	if err != nil {
		return err
	}
	if options.ComputeChecksums {
		m.Checksum = binary.BigEndian.Uint16(msg[2:])
	}
	binary.BigEndian.PutUint16(msg[2:], m.Checksum)
	room, err := b.PrependBytes(len(msg))
	copy(room, msg)
	return err
}

// decode adds the layer even if it is faulty, so that its String can say how.
func decode(data []byte, builder gopacket.PacketBuilder) error {
	m := new(MLD)
	err := m.DecodeFromBytes(data, builder)
	builder.AddLayer(m)
	return err
}
