package layer

import (
	"github.com/google/gopacket"

	"pimd/mld/wire"
)

// Register has gopacket.NewPacket decode MLD's types as an MLD layer, in place
// of an ICMPv6 layer and what follows it. The rest of ICMPv6 stays as it is.
// Call it before anything is decoded:
//
//	layer.Register(&layers.IPProtocolMetadata)
func Register[Metadata ~struct {
	DecodeWith gopacket.Decoder
	Name       string
	LayerType  gopacket.LayerType
}](protocols *[256]Metadata) {
	icmpv6 := metadata(protocols[wire.Protocol])
	others := icmpv6.DecodeWith
	icmpv6.DecodeWith = gopacket.DecodeFunc(func(data []byte, builder gopacket.PacketBuilder) error {
		if wire.IsMLD(data) {
			return decode(data, builder)
		}
		return others.Decode(data, builder)
	})
	// gopacket's IPv6 layer goes by the layer type, and its extension headers by the table.
	protocols[wire.Protocol] = Metadata(icmpv6)
	gopacket.OverrideLayerType(int(icmpv6.LayerType), gopacket.LayerTypeMetadata{Name: icmpv6.Name, Decoder: icmpv6.DecodeWith})
}

// metadata is layers.EnumMetadata.
type metadata struct {
	DecodeWith gopacket.Decoder
	Name       string
	LayerType  gopacket.LayerType
}

// Behind makes the ICMPv6 layer of a DecodingLayerParser lead to the MLD layer:
//
//	gopacket.NewDecodingLayerParser(layers.LayerTypeIPv6, &ipv6, layer.Behind(&icmpv6), &mld)
func Behind(icmpv6 gopacket.DecodingLayer) gopacket.DecodingLayer {
	return &fork{DecodingLayer: icmpv6}
}

// fork passes an MLD message on whole, since its type is in the ICMPv6 header.
type fork struct {
	gopacket.DecodingLayer
	data []byte
}

func (f *fork) DecodeFromBytes(data []byte, feedback gopacket.DecodeFeedback) error {
	f.data = data
	return f.DecodingLayer.DecodeFromBytes(data, feedback)
}

func (f *fork) NextLayerType() gopacket.LayerType {
	if wire.IsMLD(f.data) {
		return LayerTypeMLD
	}
	return f.DecodingLayer.NextLayerType()
}

func (f *fork) LayerPayload() []byte {
	if wire.IsMLD(f.data) {
		return f.data
	}
	return f.DecodingLayer.LayerPayload()
}
