package peer

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"golang.org/x/sys/unix"

	"pimd/internal/base/checksum"
	mld "pimd/mld/wire"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/test/must"
)

const (
	// DataPort is the UDP port of Data.
	DataPort = 5009
	// Holdtime is that of Joins and Prunes: long enough that a load needs no refreshing.
	Holdtime = 3600

	udpHeaderLen = 8
	dataLen      = wire.IPv6HeaderLen + udpHeaderLen + 8
)

// Entry is one item of a Join/Prune.
type Entry struct {
	Group netip.Addr
	wire.Source
}

// SG is an (S,G).
func SG(source, group netip.Addr) Entry { return Entry{group, wire.Source{Addr: source}} }

// Star is a (*,G).
func Star(rp, group netip.Addr) Entry {
	return Entry{group, wire.Source{Addr: rp, Wildcard: true, RPT: true}}
}

// Nth returns the address that is n after base, counting in the last 64 bits.
func Nth(base netip.Addr, n int) netip.Addr {
	b := base.As16()
	binary.BigEndian.PutUint64(b[8:], binary.BigEndian.Uint64(b[8:])+uint64(n))
	return netip.AddrFrom16(b)
}

// IPv6 puts a header before any payload.
func IPv6(src, dst netip.Addr, protocol, hopLimit uint8, payload []byte) []byte {
	header := []byte{6 << 4, 0, 0, 0, byte(len(payload) >> 8), byte(len(payload)), protocol, hopLimit}
	return slices.Concat(header, src.AsSlice(), dst.AsSlice(), payload)
}

// Data is a small numbered UDP datagram from any source.
func Data(flow mroute.Flow, number uint64) []byte {
	return SizedData(flow, number, dataLen-wire.IPv6HeaderLen-udpHeaderLen)
}

// SizedData is Data with a longer payload.
func SizedData(flow mroute.Flow, number uint64, payload int) []byte {
	udp := make([]byte, udpHeaderLen+payload)
	binary.BigEndian.PutUint16(udp, DataPort)
	binary.BigEndian.PutUint16(udp[2:], DataPort)
	binary.BigEndian.PutUint16(udp[4:], uint16(len(udp)))
	binary.BigEndian.PutUint64(udp[udpHeaderLen:], number)
	binary.BigEndian.PutUint16(udp[6:], cmp.Or(checksum.Pseudo(flow.Source, flow.Group, unix.IPPROTO_UDP, udp), 0xffff))
	return IPv6(flow.Source, flow.Group, unix.IPPROTO_UDP, 64, udp)
}

// PIM is any message to all PIM routers on the link.
func (p *Peer) PIM(m wire.Message) []byte {
	return IPv6(p.LinkLocal, wire.AllPIMRouters, wire.Protocol, 1, must.Value(m.Append(nil, p.LinkLocal, wire.AllPIMRouters)))
}

// Unicast is any message from the port's global address.
func (p *Peer) Unicast(dst netip.Addr, m wire.Message) []byte {
	return IPv6(p.Addr, dst, wire.Protocol, 64, must.Value(m.Append(nil, p.Addr, dst)))
}

// Hello has DR priority 0, which leaves that role to the router. Holdtime 0 is a goodbye.
func (p *Peer) Hello(holdtime uint16) []byte {
	return p.PIM(&wire.Hello{
		Holdtime: holdtime, HasHoldtime: true, HasDRPriority: true,
		GenerationID: 1, HasGenerationID: true, Addresses: []netip.Addr{p.Addr},
	})
}

// Register carries a data packet to an RP.
func (p *Peer) Register(rp netip.Addr, data []byte) []byte {
	return p.Unicast(rp, &wire.Register{Packet: data})
}

// Joins packs entries to the MTU. Adjacent ones of the same group share a group set.
func (p *Peer) Joins(upstream netip.Addr, entries ...Entry) [][]byte {
	return p.pack(upstream, entries, func(set *wire.GroupSet) *[]wire.Source { return &set.Joins })
}

// Prunes is like Joins.
func (p *Peer) Prunes(upstream netip.Addr, entries ...Entry) [][]byte {
	return p.pack(upstream, entries, func(set *wire.GroupSet) *[]wire.Source { return &set.Prunes })
}

func (p *Peer) pack(upstream netip.Addr, entries []Entry, list func(*wire.GroupSet) *[]wire.Source) (packets [][]byte) {
	for len(entries) > 0 {
		m := wire.JoinPrune{Upstream: upstream, Holdtime: Holdtime}
		room := p.mtu - wire.IPv6HeaderLen - wire.JoinPruneHeaderLen
		for ; len(entries) > 0 && len(m.Groups) < wire.MaxGroups && room >= wire.GroupSetHeaderLen+wire.SourceLen; entries = entries[1:] {
			group := netip.PrefixFrom(entries[0].Group, 128)
			if len(m.Groups) == 0 || m.Groups[len(m.Groups)-1].Group != group {
				m.Groups = append(m.Groups, wire.GroupSet{Group: group})
				room -= wire.GroupSetHeaderLen
			}
			sources := list(&m.Groups[len(m.Groups)-1])
			*sources = append(*sources, entries[0].Source)
			room -= wire.SourceLen
		}
		packets = append(packets, p.PIM(&m))
	}
	return packets
}

// MLD is any message, with a hop limit of 1 and a Router Alert.
func (p *Peer) MLD(dst netip.Addr, m mld.Message) []byte {
	return must.Value(mld.Wrap(nil, must.Value(mld.Packet(0, m, p.LinkLocal, dst))))
}

// Reports packs MLDv2 records without sources to the MTU: ToExclude joins, ToInclude leaves.
func (p *Peer) Reports(kind mld.RecordType, groups ...netip.Addr) (packets [][]byte) {
	const headersLen, recordLen = wire.IPv6HeaderLen + 8 + 8, 20
	for some := range slices.Chunk(groups, (p.mtu-headersLen)/recordLen) {
		var m mld.Report
		for _, group := range some {
			m.Records = append(m.Records, mld.Record{Type: kind, Group: group})
		}
		packets = append(packets, p.MLD(mld.AllMLDv2Routers, &m))
	}
	return packets
}

// ReportsV1 is an MLDv1 Report for each group.
func (p *Peer) ReportsV1(groups ...netip.Addr) (packets [][]byte) {
	for _, group := range groups {
		packets = append(packets, p.MLD(group, &mld.ReportV1{Group: group}))
	}
	return packets
}
