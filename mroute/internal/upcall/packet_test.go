package upcall

import (
	"bytes"
	"encoding/binary"
	"net"
	"slices"
	"testing"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"golang.org/x/net/ipv6"
)

// datagram is built by gopacket, which computes the checksum its own way.
func datagram(t testing.TB, payload []byte) []byte {
	t.Helper()
	ip := &layers.IPv6{
		Version: 6, NextHeader: layers.IPProtocolUDP, HopLimit: 9,
		SrcIP: net.ParseIP("2001:db8::1"), DstIP: net.ParseIP("ff0e::1"),
	}
	udp := &layers.UDP{SrcPort: 1, DstPort: 2}
	buffer := gopacket.NewSerializeBuffer()
	if err := udp.SetNetworkLayerForChecksum(ip); err != nil {
		t.Fatal(err)
	}
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(buffer, options, ip, udp, gopacket.Payload(payload)); err != nil {
		t.Fatal(err)
	}
	return buffer.Bytes()
}

func withSum(packet []byte, sum uint16) []byte {
	packet = slices.Clone(packet)
	binary.BigEndian.PutUint16(packet[46:], sum)
	return packet
}

// offloaded is the datagram as Linux hands it to a card.
func offloaded(packet []byte) []byte {
	const addresses = 0x2cca // 2001 + 0db8 + 1 + ff0e + 1, folded
	return withSum(packet, uint16(addresses+17+len(packet)-ipv6.HeaderLen))
}

func withOptions(packet []byte) []byte {
	packet = slices.Insert(slices.Clone(packet), ipv6.HeaderLen, 17, 0, 1, 4, 0, 0, 0, 0)
	packet[5] += 8
	packet[6] = 60
	return packet
}

func TestPackets(t *testing.T) {
	good := datagram(t, []byte("abcdefg"))
	damaged := withSum(good, 0x1234)
	sumsToZero := datagram(t, datagram(t, []byte{0, 0})[46:48])
	for name, c := range map[string]struct {
		data        []byte
		segmentSize int
		want        [][]byte
	}{
		"finished":       {good, 0, [][]byte{good}},
		"unfinished":     {offloaded(good), 0, [][]byte{good}},
		"behind options": {withOptions(offloaded(good)), 0, [][]byte{withOptions(good)}},
		"sum of zero":    {offloaded(sumsToZero), 0, [][]byte{withSum(sumsToZero, 0xffff)}},
		"damaged":        {damaged, 0, [][]byte{damaged}},
		"padded":         {append(offloaded(good), 0, 0), 0, [][]byte{good}},
		"cut short":      {good[:len(good)-1], 0, nil},
		"segments": {offloaded(good), 3, [][]byte{
			datagram(t, []byte("abc")), datagram(t, []byte("def")), datagram(t, []byte("g")),
		}},
	} {
		if got := Packets(c.data, Joined{SegmentSize: c.segmentSize}); !slices.EqualFunc(got, c.want, bytes.Equal) {
			t.Errorf("%s:\n got %x\nwant %x", name, got, c.want)
		}
	}
}

func FuzzPackets(f *testing.F) {
	good := datagram(f, []byte("abcdefg"))
	f.Add(offloaded(good), uint16(0))
	f.Add(withOptions(offloaded(good)), uint16(2))
	f.Fuzz(func(t *testing.T, data []byte, segmentSize uint16) {
		BadSum(data)
		for _, fragment := range Packets(data, Joined{FragmentSize: int(segmentSize) + 1}) {
			if !Same(fragment, fragment) || len(fragment) > max(int(segmentSize)+1, minimumMTU) {
				t.Errorf("a fragment is %x", fragment)
			}
		}
		for _, packet := range Packets(data, Joined{SegmentSize: int(segmentSize)}) {
			if again := Packets(packet, Joined{}); len(again) != 1 || !bytes.Equal(again[0], packet) {
				t.Errorf("%x changes on a second pass, to %x", packet, again)
			}
		}
	})
}

// gopacket reads the fragments.
func TestFragmentsMakeUpTheirPacket(t *testing.T) {
	plain := datagram(t, bytes.Repeat([]byte("abcdefg"), 600))
	hopByHop := withOptions(plain)
	hopByHop[6] = 0
	for _, whole := range [][]byte{plain, hopByHop} {
		for size, count := range map[int]int{600: 4, 1500: 3, 1497: 3, 9000: 1} {
			fragments, again := Packets(whole, Joined{FragmentSize: size}), Packets(whole, Joined{FragmentSize: size})
			if len(fragments) != count || !Same(fragments[0], again[0]) || Same(fragments[count-1], again[count-1]) != (count == 1) {
				t.Fatalf("%d fragments of %d bytes, want %d", len(fragments), size, count)
			}
			var joined []byte
			for i, packet := range fragments {
				f, _ := gopacket.NewPacket(packet, layers.LayerTypeIPv6, gopacket.Default).Layer(layers.LayerTypeIPv6Fragment).(*layers.IPv6Fragment)
				if count == 1 && f == nil {
					joined = packet[len(whole)-len(plain)+ipv6.HeaderLen:]
					break
				}
				if f == nil || f.NextHeader != layers.IPProtocolUDP || 8*int(f.FragmentOffset) != len(joined) || f.MoreFragments != (i < count-1) {
					t.Fatalf("fragment %d of %d bytes has the header %+v", i, size, f)
				}
				joined = append(joined, f.Payload...)
			}
			if !bytes.Equal(joined, plain[ipv6.HeaderLen:]) {
				t.Errorf("fragments of %d bytes make %x", size, joined)
			}
		}
	}
}
