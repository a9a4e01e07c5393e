package layer_test

import (
	"fmt"
	"log"
	"net"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"pimd/mld/layer"
	"pimd/mld/wire"
)

func Example() {
	layer.Register(&layers.IPProtocolMetadata)

	routerAlert := &layers.IPv6HopByHop{Options: []*layers.IPv6HopByHopOption{{OptionType: 5, OptionData: []byte{0, 0}}, {OptionType: 1}}}
	routerAlert.NextHeader = layers.IPProtocolICMPv6
	ipv6 := &layers.IPv6{Version: 6, HopLimit: 1, HopByHop: routerAlert, SrcIP: net.ParseIP("fe80::1"), DstIP: net.ParseIP("ff02::1")}
	mld := &layer.MLD{Message: &wire.Query{MaxResponse: 10 * time.Second, Robustness: 2, Interval: 125 * time.Second}}
	if err := mld.SetNetworkLayerForChecksum(ipv6); err != nil {
		log.Fatal(err)
	}
	buffer := gopacket.NewSerializeBuffer()
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buffer, options, ipv6, mld); err != nil {
		log.Fatal(err)
	}

	packet := gopacket.NewPacket(buffer.Bytes(), layers.LayerTypeIPv6, gopacket.Default)
	fmt.Println(packet.Layer(layer.LayerTypeMLD))
	// Output: Query general max-response 10s robustness 2 interval 125s
}
