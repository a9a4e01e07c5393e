package sim

import (
	"encoding/binary"
	"net/netip"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

const (
	headerLen = 40
	packetLen = headerLen + 8
)

// packet is one that a source sent, and all that became of it.
type packet struct {
	flow      mroute.Flow
	origin    *link
	sent      timer.Time
	serial    uint32
	payload   uint32
	padding   int
	hops      []hop
	registers int  // that carried it
	contested bool // an Assert for its flow followed it
	handedUp  int  // how often a kernel gave it to its daemon
}

// hop is one transmission by a router.
type hop struct {
	from *link // nil if the daemon sent it
	out  *port
}

// datagram is a copy of a packet on its way.
type datagram struct {
	*packet
	hopLimit uint8
}

// bytes puts the serial number into the flow label, so that packets with the
// same payload can be followed too.
func (d datagram) bytes() []byte {
	const udp = 17
	b := binary.BigEndian.AppendUint32(make([]byte, 0, packetLen+d.padding), 6<<28|d.serial)
	b = binary.BigEndian.AppendUint16(b, uint16(cap(b)-headerLen))
	source, group := d.flow.Source.As16(), d.flow.Group.As16()
	b = append(append(append(b, udp, d.hopLimit), source[:]...), group[:]...)
	return binary.BigEndian.AppendUint64(b, uint64(d.payload))[:cap(b)]
}

// identify is the inverse of bytes.
func (n *network) identify(b []byte) datagram {
	if serial := int(binary.BigEndian.Uint32(b) & 0xfffff); serial < len(n.packets) {
		return datagram{n.packets[serial], b[7]}
	}
	return datagram{&packet{}, 0} // a fuzzer's
}

// copies returns how often the packet has crossed a link.
func (p *packet) copies(l *link) (n int) {
	if l == p.origin {
		n++
	}
	for _, h := range p.hops {
		if h.out.link == l {
			n++
		}
	}
	return n
}

// stream is a host's packets to one group.
type stream struct {
	host      *host
	flow      mroute.Flow
	interval  time.Duration
	identical bool // all payloads are the same
	large     bool // the packets fill the MTU, so their Registers are fragmented
	stopped   bool
	sent      []*packet
}

// send starts a stream.
func (h *host) send(group netip.Addr, interval time.Duration) *stream {
	s := &stream{host: h, flow: mroute.Flow{Source: h.addr, Group: group}, interval: interval}
	n, tick := h.link.net, &event{}
	n.changed = n.now
	tick.do = func() {
		if !s.stopped {
			h.link.sendData(nil, datagram{s.next(), 64})
			n.events.Set(tick, n.now.Add(s.interval))
		}
	}
	n.events.Set(tick, n.now)
	return s
}

func (s *stream) next() *packet {
	n := s.host.link.net
	p := &packet{flow: s.flow, origin: s.host.link, sent: n.now, serial: uint32(len(n.packets))}
	if !s.identical {
		p.payload = p.serial
	}
	if s.large {
		p.padding = mtu - packetLen
	}
	n.packets, s.sent = append(n.packets, p), append(s.sent, p)
	return p
}

// tally is what a link saw of some packets.
type tally struct{ sent, lost, repeated int }

func tallyOn(l *link, packets []*packet) tally {
	t := tally{sent: len(packets)}
	for _, p := range packets {
		copies := p.copies(l)
		t.lost, t.repeated = t.lost+max(1-copies, 0), t.repeated+max(copies-1, 0)
	}
	return t
}
