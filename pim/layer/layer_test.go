package layer

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"

	"pimd/internal/base/checksum"
	"pimd/pim/wire"
	"pimd/test/must"
)

var (
	a = netip.MustParseAddr("2001:db8::a")
	b = netip.MustParseAddr("2001:db8::b")
	g = netip.MustParseAddr("ff0e::1")
)

func init() { Register(&layers.IPProtocolMetadata) }

func inIPv6(dst netip.Addr, protocol uint8, payload []byte) []byte {
	return slices.Concat([]byte{0x60, 0, 0, 0, 0, uint8(len(payload)), protocol, 1}, a.AsSlice(), dst.AsSlice(), payload)
}

func parse(t *testing.T, msg []byte) (gopacket.Packet, *PIM) {
	t.Helper()
	packet := gopacket.NewPacket(inIPv6(b, wire.Protocol, msg), layers.LayerTypeIPv6, gopacket.Default)
	pim, ok := packet.Layer(LayerTypePIM).(*PIM)
	if !ok {
		t.Fatalf("no PIM layer in %v", packet)
	}
	return packet, pim
}

func TestString(t *testing.T) {
	site := wire.GroupRange{Prefix: netip.MustParsePrefix("ff05::/16"), AdminScope: true}
	for want, m := range map[string]wire.Message{
		"Hello holdtime 105s dr-priority 1 generation-id 0x000000ff propagation 500ms override 2.5s tracking addresses [2001:db8::a]": &wire.Hello{
			Holdtime: 105, HasHoldtime: true, DRPriority: 1, HasDRPriority: true, GenerationID: 255, HasGenerationID: true, HasLANPruneDelay: true,
			LANPruneDelay: wire.LANPruneDelay{Tracking: true, Propagation: time.Second / 2, Override: 2500 * time.Millisecond}, Addresses: []netip.Addr{a},
		},
		"Register (2001:db8::a, ff0e::1) null":          &wire.Register{Null: true, Source: a, Group: g},
		"Register-Stop (*, ff0e::1)":                    &wire.RegisterStop{Group: g},
		"Assert (*, ff0e::1) rpt preference 1 metric 2": &wire.Assert{Group: g, RPT: true, Preference: 1, Metric: 2},
		"Join/Prune upstream 2001:db8::b holdtime 210s; ff0e::1 join *(rp 2001:db8::b) prune 2001:db8::a(rpt) 2001:db8::a": &wire.JoinPrune{
			Upstream: b, Holdtime: 210, Groups: []wire.GroupSet{{
				Group: netip.PrefixFrom(g, 128), Joins: []wire.Source{{Addr: b, Wildcard: true, RPT: true}}, Prunes: []wire.Source{{Addr: a, RPT: true}, {Addr: a}},
			}},
		},
		"Bootstrap bsr 2001:db8::b priority 64 hash-mask 126 tag 0x0001; ff05::/16 admin-scope 1 of 2 RPs rp 2001:db8::a priority 3 holdtime 150s": &wire.Bootstrap{
			BSR: b, Priority: 64, HashMaskLength: 126, FragmentTag: 1,
			Ranges: []wire.BootstrapRange{{GroupRange: site, RPCount: 2, RPs: []wire.BootstrapRP{{Addr: a, Holdtime: 150, Priority: 3}}}},
		},
		"Candidate-RP-Advertisement rp 2001:db8::a priority 3 holdtime 150s; ff05::/16 admin-scope": &wire.CandidateRP{
			RP: a, Priority: 3, Holdtime: 150, Groups: []wire.GroupRange{site},
		},
	} {
		if _, pim := parse(t, must.Value(m.Append(nil, a, b))); pim.String() != want || pim.Check(a, b) != nil {
			t.Errorf("checksum: %v\n got %v\nwant %v", pim.Check(a, b), pim, want)
		}
	}
}

func TestUndecodedMessages(t *testing.T) {
	for want, msg := range map[string][]byte{
		"Graft":                          {0x26, 0, 0, 0},
		"Type-15":                        {0x2f, 0, 0, 0},
		"Assert [truncated PIM message]": {0x25, 0, 0, 0},
		"not PIM version 2":              {0x10, 0, 0, 0},
	} {
		packet, pim := parse(t, msg)
		if pim.String() != want || pim.Message != nil || (pim.Err != nil) != (packet.ErrorLayer() != nil) {
			t.Errorf("got %q with error layer %v, want %q", pim, packet.ErrorLayer(), want)
		}
	}
}

func TestRegisterLeadsToItsPacket(t *testing.T) {
	register := wire.Register{Packet: inIPv6(g, uint8(layers.IPProtocolUDP), []byte{0, 1, 0, 2, 0, 9, 0, 0, 'x'})}
	packet, pim := parse(t, must.Value(register.Append(nil, a, b)))
	if want := "Register (2001:db8::a, ff0e::1) 49 bytes"; pim.String() != want {
		t.Errorf("got %q, want %q", pim, want)
	}
	if inner := packet.ApplicationLayer(); inner == nil || string(inner.Payload()) != "x" {
		t.Errorf("the UDP payload is missing from %v", packet)
	}
	if err := pim.Check(a, g); !errors.Is(err, wire.ErrChecksum) {
		t.Errorf("Check with another destination: %v", err)
	}
}

var complete = gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}

func header(dst netip.Addr, next layers.IPProtocol) *layers.IPv6 {
	return &layers.IPv6{Version: 6, HopLimit: 1, NextHeader: next, SrcIP: a.AsSlice(), DstIP: dst.AsSlice()}
}

func TestDecodedPacketsSerializeAsTheyCame(t *testing.T) {
	graft := []byte{0x26, 0, 0, 0, 1, 2}
	binary.BigEndian.PutUint16(graft[2:], checksum.Pseudo(a, b, wire.Protocol, graft))
	for _, msg := range [][]byte{
		must.Value((&wire.Hello{HasHoldtime: true, Unknown: []wire.Option{{Type: 99, Value: []byte{1}}}}).Append(nil, a, b)),
		must.Value((&wire.Register{Packet: inIPv6(g, 17, []byte{0, 1, 0, 2, 0, 9, 0, 0, 'x'})}).Append(nil, a, b)),
		must.Value((&wire.Register{Null: true, Source: a, Group: g}).Append(nil, a, b)),
		graft,
	} {
		packet, pim := parse(t, msg)
		buffer := gopacket.NewSerializeBuffer()
		if err := gopacket.SerializePacket(buffer, gopacket.SerializeOptions{}, packet); err != nil || !bytes.Equal(buffer.Bytes(), packet.Data()) {
			t.Errorf("%v: error %v\n got %x\nwant %x", pim, err, buffer.Bytes(), packet.Data())
		}
		pim.Checksum = 0
		err := errors.Join(pim.SetNetworkLayerForChecksum(packet.NetworkLayer()), gopacket.SerializeLayers(buffer, complete, pim))
		if err != nil || !bytes.Equal(buffer.Bytes(), msg) {
			t.Errorf("%v alone: error %v\n got %x\nwant %x", pim, err, buffer.Bytes(), msg)
		}
	}
}

func TestRegisterOfLayersThroughAParser(t *testing.T) {
	outer, register := header(b, wire.Protocol), &PIM{Message: &wire.Register{}}
	buffer := gopacket.NewSerializeBuffer()
	if err := errors.Join(register.SetNetworkLayerForChecksum(outer),
		gopacket.SerializeLayers(buffer, complete, outer, register, header(g, 253), gopacket.Payload("x"))); err != nil {
		t.Fatal(err)
	}
	var (
		ipv6    layers.IPv6
		pim     PIM
		decoded []gopacket.LayerType
	)
	err := gopacket.NewDecodingLayerParser(layers.LayerTypeIPv6, &ipv6, &pim).DecodeLayers(buffer.Bytes(), &decoded)
	got := fmt.Sprint(decoded, &pim, pim.Check(a, b), err)
	if want := "[IPv6 PIM IPv6] Register (2001:db8::a, ff0e::1) 41 bytes <nil> <nil>"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestSerializeRefuses(t *testing.T) {
	hello, buffer := &PIM{Message: &wire.Hello{}}, gopacket.NewSerializeBuffer()
	for name, err := range map[string]error{
		"no network layer": gopacket.SerializeLayers(buffer, complete, hello),
		"IPv4":             hello.SetNetworkLayerForChecksum(&layers.IPv4{}),
		"no message":       gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{}, &PIM{}),
		"a bad message":    gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{}, &PIM{Message: &wire.Assert{}}),
		"a payload":        gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{}, hello, gopacket.Payload("x")),
	} {
		if err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
