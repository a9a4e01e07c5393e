package sim

import (
	"maps"
	"slices"
	"time"

	"pimd/config"
	"pimd/internal/base/timer"
	"pimd/internal/router"
	"pimd/mroute"
)

// What the two planes do differently. ip6mr is modelled at its worst: without
// its entry that catches misses, so that the kernel queues them.
const (
	bpfQuiet   = 250 * time.Millisecond
	ip6mrQuiet = 3 * time.Second
	ip6mrQueue = 4
	ip6mrWait  = 10 * time.Second
)

// plane forwards as mroute.Plane describes, and faults a core that breaks its rules.
type plane struct {
	node       *node
	kind       config.Dataplane
	upcalls    pipe
	interfaces []mroute.IfIndex
	entries    map[mroute.Flow]*entry
	unresolved map[mroute.Flow]*unresolved
	watches    int
}

type entry struct {
	mroute.Entry
	stats            mroute.Stats
	used, quietUntil timer.Time
}

// unresolved are the packets that ip6mr holds for want of an entry.
type unresolved struct {
	queue []arrival
	until timer.Time
}

type arrival struct {
	in *port
	datagram
}

func (p *plane) setInterface(port *port, routed bool) {
	p.interfaces = slices.DeleteFunc(p.interfaces, func(i mroute.IfIndex) bool { return i == port.index })
	if routed {
		p.interfaces = append(p.interfaces, port.index)
	}
}

func (p *plane) receive(in *port, d datagram) {
	if !slices.Contains(p.interfaces, in.index) {
		return
	}
	e, now := p.entries[d.flow], p.node.net.now
	switch {
	case d.hopLimit <= 1:
		p.upcall(mroute.Upcall{Kind: mroute.HopLimitExceeded, Flow: d.flow, In: in.index})
		return
	case e == nil:
		p.miss(in, d)
		return
	}
	if e.used = now; in.index == e.In {
		p.accept(e, in, d)
		return
	}
	e.stats.WrongInterface++
	switch {
	case in.index == e.AltIn:
		p.handUp(mroute.OnAltIn, in.index, d)
	case now >= e.quietUntil:
		if e.quietUntil = now.Add(bpfQuiet); p.kind == config.IP6MR {
			e.quietUntil = now.Add(ip6mrQuiet)
		}
		p.upcall(mroute.Upcall{Kind: mroute.WrongInterface, Flow: d.flow, In: in.index})
	}
}

func (p *plane) accept(e *entry, in *port, d datagram) {
	e.stats.Packets++
	e.stats.Bytes += packetLen
	if e.Punt {
		p.handUp(mroute.Punted, 0, d)
	}
	d.hopLimit--
	p.transmit(in.link, d, e.Out)
}

func (p *plane) miss(in *port, d datagram) {
	if p.kind == config.BPF {
		p.handUp(mroute.Miss, in.index, d)
		return
	}
	u, now := p.unresolved[d.flow], p.node.net.now
	if u == nil || u.until.Due(now) {
		if p.unresolved == nil {
			p.unresolved = map[mroute.Flow]*unresolved{}
		}
		u = &unresolved{until: now.Add(ip6mrWait)}
		p.unresolved[d.flow] = u
		p.upcall(mroute.Upcall{Kind: mroute.Miss, Flow: d.flow, In: in.index})
	}
	if len(u.queue) < ip6mrQueue {
		u.queue = append(u.queue, arrival{in, d})
	}
}

func (p *plane) handUp(kind mroute.UpcallKind, in mroute.IfIndex, d datagram) {
	d.handedUp++
	p.upcall(mroute.Upcall{Kind: kind, Flow: d.flow, In: in, Packet: d.bytes()})
}

func (p *plane) upcall(u mroute.Upcall) {
	r, core := p.node, p.node.core
	r.net.through(&p.upcalls, func() {
		if core != nil && r.core == core {
			r.net.log.upcall(r, u)
			r.handle(func(core *router.Router) { core.Upcall(u) })
		}
	})
}

// transmit sends copies of a packet. from is nil when the daemon sends it.
func (p *plane) transmit(from *link, d datagram, out []mroute.IfIndex) {
	// While an Assert goes unheard, a packet may multiply in a loop. Real queues overflow.
	const mostCopies = 5000
	if len(d.hops) >= mostCopies {
		return
	}
	for _, index := range out {
		if port := p.node.port(index); port.up() && slices.Contains(p.interfaces, index) {
			d.hops = append(d.hops, hop{from, port})
			port.link.sendData(port, d)
		}
	}
}

func (p *plane) set(next mroute.Entry) {
	e := p.entries[next.Flow]
	if e == nil {
		if p.entries == nil {
			p.entries = map[mroute.Flow]*entry{}
		}
		e = &entry{}
		p.entries[next.Flow] = e
	}
	p.watches += min(int(next.AltIn), 1) - min(int(e.AltIn), 1)
	e.Entry = next
	if !e.Routable() || e.In == 0 || e.In == e.AltIn || slices.Contains(e.Out, e.In) ||
		!slices.IsSorted(e.Out) || p.watches > mroute.MaxAltIns {
		p.node.net.fault("%s sets an entry that no plane takes: %+v", p.node.name, next)
	}
	if u := p.unresolved[e.Flow]; u != nil {
		delete(p.unresolved, e.Flow)
		for _, a := range u.queue {
			if !u.until.Due(p.node.net.now) {
				p.receive(a.in, a.datagram)
			}
		}
	}
}

func (p *plane) remove(flow mroute.Flow) {
	if e := p.entries[flow]; e != nil {
		p.watches -= min(int(e.AltIn), 1)
		delete(p.entries, flow)
	}
}

func (p *plane) stats(flow mroute.Flow) (mroute.Stats, error) {
	e := p.entries[flow]
	if e == nil {
		return mroute.Stats{}, mroute.ErrNoEntry
	}
	if e.used.Running() {
		e.stats.Idle = p.node.net.now.Sub(e.used)
	}
	return e.stats, nil
}

// list is Plane.Entries.
func (p *plane) list() (entries []mroute.Entry) {
	for _, flow := range slices.SortedFunc(maps.Keys(p.entries), mroute.Flow.Compare) {
		e := p.entries[flow]
		entries = append(entries, mroute.Entry{Flow: flow, In: e.In, Out: e.Out, Punt: e.Punt})
	}
	return entries
}

func (p *plane) detach() {
	for _, e := range p.entries {
		e.AltIn = 0
	}
	p.watches = 0
}

func (p *plane) close() { p.interfaces, p.entries, p.unresolved = nil, nil, nil }
