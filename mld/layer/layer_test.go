package layer

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/must"
)

var (
	host  = netip.MustParseAddr("fe80::9")
	group = netip.MustParseAddr("ff0e::1")

	samples = map[string]wire.Message{
		"Query ff0e::1 max-response 1s": &wire.Query{V1: true, Group: group, MaxResponse: time.Second},
		"Query ff0e::1 [fe80::9] max-response 40s robustness 3 interval 256s suppress": &wire.Query{
			Group: group, Sources: []netip.Addr{host}, MaxResponse: 40 * time.Second, Robustness: 3, Interval: 256 * time.Second, Suppress: true,
		},
		"Report to_ex ff0e::1; allow ff0e::1 [fe80::9]": &wire.Report{Records: []wire.Record{
			{Type: wire.ToExclude, Group: group}, {Type: wire.Allow, Group: group, Sources: []netip.Addr{host}},
		}},
		"Report ff0e::1": &wire.ReportV1{Group: group},
		"Advertisement interval 20s query-interval 125s robustness 2": &wire.Advertisement{Interval: 20 * time.Second, QueryInterval: 125 * time.Second, Robustness: 2},
		"Termination":  &wire.Termination{},
		"Done ff0e::1": &wire.Done{Group: group},
	}
	echo = []byte{128, 0, 0, 0, 0, 1, 0, 2}
)

func init() { Register(&layers.IPProtocolMetadata) }

func inIPv6(msg []byte) []byte {
	return must.Value(wire.Wrap(nil, mroute.Packet{Src: host, Dst: group, HopLimit: 1, RouterAlert: true, Payload: msg}))
}

func TestDecodeAndSerialize(t *testing.T) {
	for want, message := range samples {
		msg := must.Value(message.Append(nil, host, group))
		packet := gopacket.NewPacket(inIPv6(msg), layers.LayerTypeIPv6, gopacket.Default)
		mld, ok := packet.Layer(LayerTypeMLD).(*MLD)
		if !ok || mld.String() != want || !mld.ChecksumOK(host, group) || mld.ChecksumOK(host, host) {
			t.Fatalf("want %q in %v", want, packet)
		}
		buffer := gopacket.NewSerializeBuffer()
		if err := gopacket.SerializePacket(buffer, gopacket.SerializeOptions{}, packet); err != nil || !bytes.Equal(buffer.Bytes(), packet.Data()) {
			t.Errorf("%s: error %v\n got %x\nwant %x", want, err, buffer.Bytes(), packet.Data())
		}
		fresh := &MLD{Message: message}
		err := errors.Join(fresh.SetNetworkLayerForChecksum(packet.NetworkLayer()),
			gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{ComputeChecksums: true}, fresh))
		if err != nil || !bytes.Equal(buffer.Bytes(), msg) {
			t.Errorf("%s alone: error %v\n got %x\nwant %x", want, err, buffer.Bytes(), msg)
		}
	}
}

func TestOtherICMPv6IsLeftAlone(t *testing.T) {
	packet := gopacket.NewPacket(inIPv6(echo), layers.LayerTypeIPv6, gopacket.Default)
	if packet.Layer(layers.LayerTypeICMPv6Echo) == nil || packet.Layer(LayerTypeMLD) != nil {
		t.Error(packet)
	}
}

func TestTruncatedMessage(t *testing.T) {
	packet := gopacket.NewPacket([]byte{byte(wire.TypeDone), 0}, LayerTypeMLD, gopacket.Default)
	if packet.ErrorLayer() == nil || !packet.Metadata().Truncated || fmt.Sprint(packet.Layer(LayerTypeMLD)) != "Done" {
		t.Error(packet)
	}
}

func TestParser(t *testing.T) {
	var (
		mld     MLD
		decoded []gopacket.LayerType
	)
	parser := gopacket.NewDecodingLayerParser(layers.LayerTypeIPv6, &layers.IPv6{}, Behind(&layers.ICMPv6{}), &mld, &layers.ICMPv6RouterSolicitation{})
	for want, message := range samples {
		err := parser.DecodeLayers(inIPv6(must.Value(message.Append(nil, host, group))), &decoded)
		if err != nil || fmt.Sprint(decoded) != "[IPv6 ICMPv6 MLD]" || mld.String() != want {
			t.Errorf("got %v %q, %v; want %q", decoded, &mld, err, want)
		}
	}
	err := parser.DecodeLayers(inIPv6([]byte{133, 0, 0, 0, 0, 0, 0, 0}), &decoded)
	if err != nil || fmt.Sprint(decoded) != "[IPv6 ICMPv6 ICMPv6RouterSolicitation]" {
		t.Errorf("a Router Solicitation: %v, %v", decoded, err)
	}
}

func TestSerializeRefuses(t *testing.T) {
	done, buffer := &MLD{Message: &wire.Done{Group: group}}, gopacket.NewSerializeBuffer()
	for name, err := range map[string]error{
		"no network layer": gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{ComputeChecksums: true}, done),
		"no message":       gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{}, &MLD{}),
		"a bad message":    gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{}, &MLD{Message: &wire.Done{}}),
		"a payload":        gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{}, done, gopacket.Payload("x")),
	} {
		if err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
