package sim

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

const (
	epoch = timer.Time(time.Hour)
	mtu   = 1500
)

// network is a domain and its clock.
type network struct {
	now    timer.Time
	rand   *rand.Rand
	events timer.Queue[*event]

	nodes   []*node
	links   []*link
	ports   []*port
	hosts   []*host
	groups  []*group  // those that were drawn at random
	packets []*packet // by serial number

	// swift has data cross many links before any daemon reads a message, as in one building.
	swift       bool
	loss        float64                         // the share of control packets that each receiver misses
	drop        func(*port, mroute.Packet) bool // if set, picks control packets for a port to miss
	convergence time.Duration                   // the longest that a router takes to learn of a change
	routing     *routing
	changed     timer.Time  // when a host last began or ceased to listen or send
	lastTimeout timer.Time  // of a listener whose leave was lost
	disorder    bool        // an RP has changed, and what it leaves behind may last for any timeout
	log         *transcript // nil to record nothing
	faults      []string    // broken rules
}

type event struct {
	timer.Slot
	do func()
}

func newNetwork(seed uint64) *network {
	return &network{now: epoch, rand: rand.New(rand.NewPCG(seed, 0))}
}

func (n *network) at(t timer.Time, do func()) { n.events.Set(&event{do: do}, t) }

func (n *network) after(d time.Duration, do func()) { n.at(n.now.Add(d), do) }

// upTo returns a random time below limit, if that is not zero.
func (n *network) upTo(limit time.Duration) time.Duration {
	return time.Duration(n.rand.Int64N(max(int64(limit), 1)))
}

// run lets time pass.
func (n *network) run(d time.Duration) {
	end := n.now.Add(d)
	for n.events.Next().Due(end) {
		n.now = n.events.Next()
		e, _ := n.events.PopDue(end)
		e.do()
	}
	n.now = end
}

func (n *network) fault(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	n.log.say("FAULT %s", text)
	n.faults = append(n.faults, fmt.Sprintf("at %v: %s", n.now.Sub(epoch).Round(time.Millisecond), text))
}

// pipe delays things and keeps them in order.
type pipe struct {
	latency time.Duration
	last    timer.Time
}

func (n *network) through(p *pipe, arrive func()) {
	p.last = max(p.last+1, n.now.Add(p.latency))
	n.at(p.last, arrive)
}

// link is a LAN, or a tunnel with neither a subnet nor gateways.
type link struct {
	pipe
	data     pipe // in a swift network
	net      *network
	id       int
	name     string
	tunnel   bool
	filtered bool // it drops fragments
	ports    []*port
	hosts    []*host
	asserted timer.Time // when the last Assert was sent
	asserts  int        // how many came in a row
}

// port is a router's interface.
type port struct {
	node      *node
	link      *link
	id        int // in the network
	index     mroute.IfIndex
	linkLocal netip.Addr
	global    netip.Addr // none on a tunnel
	cost      uint32
	unplugged bool
	noPIM     bool
	vital     bool // it holds the address of an RP
}

func (n *network) addLink(name string, latency time.Duration) *link {
	l := &link{pipe: pipe{latency: latency}, data: pipe{latency: latency / 1000}, net: n, id: len(n.links), name: name}
	n.links = append(n.links, l)
	return l
}

// address puts 16-bit words together: first at the start, and last at the end.
func address(last int, first ...int) netip.Addr {
	var b [16]byte
	for i, word := range first {
		b[2*i], b[2*i+1] = byte(word>>8), byte(word)
	}
	b[14], b[15] = byte(last>>8), byte(last)
	return netip.AddrFrom16(b)
}

// address returns one of the link's subnet, 2001:db8:0:LINK::/64.
func (l *link) address(id int) netip.Addr { return address(id, 0x2001, 0xdb8, 0, l.id) }

// linkOf returns the link whose subnet holds addr, or nil.
func (n *network) linkOf(addr netip.Addr) *link {
	b := addr.As16()
	if id := int(b[6])<<8 | int(b[7]); id < len(n.links) && !n.links[id].tunnel &&
		netip.PrefixFrom(n.links[id].address(0), 64).Contains(addr) {
		return n.links[id]
	}
	return nil
}

func (l *link) attach(r *node, cost uint32) {
	p := &port{
		node: r, link: l, id: len(l.net.ports), index: loopback + 1 + mroute.IfIndex(len(r.ports)),
		linkLocal: address(r.id+1, 0xfe80), cost: cost,
	}
	if !l.tunnel {
		p.global = l.address(r.id + 1)
	}
	l.ports, r.ports, l.net.ports = append(l.ports, p), append(r.ports, p), append(l.net.ports, p)
}

func (p *port) up() bool { return !p.unplugged && p.node.powered }

// state is the interface as the kernel would describe it.
func (p *port) state() mroute.Link {
	l := mroute.Link{Index: p.index, Name: p.link.name, MTU: mtu, Up: !p.unplugged, PointToPoint: p.link.tunnel}
	if l.Up && p.global.IsValid() {
		l.Addrs = append(l.Addrs, netip.PrefixFrom(p.global, 64))
	}
	if l.Up {
		l.Addrs = append(l.Addrs, netip.PrefixFrom(p.linkLocal, 64))
	}
	return l
}

// hears decides whether a control packet reaches a port.
func (p *port) hears(packet mroute.Packet) bool {
	n := p.link.net
	return p.up() && !n.loses() && (n.drop == nil || !n.drop(p, packet))
}

func (n *network) loses() bool { return n.loss > 0 && n.rand.Float64() < n.loss }

// sendPIM carries a message to the other routers of a link.
func (l *link) sendPIM(from *port, packet mroute.Packet) {
	l.net.through(&l.pipe, func() {
		for _, p := range l.ports {
			if p != from && (packet.Dst.IsMulticast() || packet.Dst == p.linkLocal) && p.hears(packet) {
				packet.IfIndex = p.index
				p.node.receivePIM(packet)
			}
		}
	})
}

// sendMLD carries a message to the other routers and hosts of a link.
func (l *link) sendMLD(packet mroute.Packet) {
	l.net.through(&l.pipe, func() {
		for _, p := range l.ports {
			if p.linkLocal != packet.Src && p.hears(packet) {
				packet.IfIndex = p.index
				p.node.receiveMLD(packet)
			}
		}
		for _, h := range l.hosts {
			if h.linkLocal != packet.Src && !l.net.loses() {
				h.receive(packet)
			}
		}
	})
}

// sendData carries a copy of a data packet. from is nil for a host.
func (l *link) sendData(from *port, d datagram) {
	way := &l.pipe
	if l.net.swift {
		way = &l.data
	}
	l.net.through(way, func() {
		for _, p := range l.ports {
			if p != from && p.up() {
				p.node.plane.receive(p, d)
			}
		}
	})
}
