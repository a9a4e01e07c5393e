package layer_test

import (
	"fmt"
	"log"
	"net"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"pimd/pim/layer"
	"pimd/pim/wire"
)

func Example() {
	layer.Register(&layers.IPProtocolMetadata)

	ipv6 := &layers.IPv6{Version: 6, HopLimit: 1, NextHeader: wire.Protocol, SrcIP: net.ParseIP("fe80::1"), DstIP: net.ParseIP("ff02::d")}
	pim := &layer.PIM{Message: &wire.Hello{Holdtime: 105, HasHoldtime: true}}
	if err := pim.SetNetworkLayerForChecksum(ipv6); err != nil {
		log.Fatal(err)
	}
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buffer, options, ipv6, pim); err != nil {
		log.Fatal(err)
	}

	packet := gopacket.NewPacket(buffer.Bytes(), layers.LayerTypeIPv6, gopacket.Default)
	fmt.Println(packet.Layer(layer.LayerTypePIM))
	// Output: Hello holdtime 105s
}
