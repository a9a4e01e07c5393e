package ip6mr

import (
	"net/netip"

	"pimd/internal/mroute"
	"pimd/internal/topo"
)

// Of a flow without an entry the kernel holds four packets, in a list that it
// searches from end to end. So that never happens: a (*,*) entry, which the
// kernel consults last, sends whatever arrives on one of its outputs to its
// parent, and that is the register MIF. Every miss then comes up whole.
var everything = topo.Flow{Source: netip.IPv6Unspecified(), Group: netip.IPv6Unspecified()}

// catchMisses must follow each new MIF, as an entry keeps no bit for an absent one.
func (p *Plane) catchMisses() error {
	control := parked(everything)
	control.outputs = 1<<maxMIFs - 1
	return p.writer.addEntry(control)
}

// punts tells an entry's punts from misses, which look the same.
type punts struct {
	from map[topo.Flow]topo.IfIndex // the incoming interface of each entry that punts
	// The entry that was just replaced, while its punts are read.
	leaving   topo.Flow
	leavingIn topo.IfIndex
	// The entry that was just written, while its packets are gathered in unsorted.
	entering topo.Flow
	unsorted [][]byte
}

// wholePacket takes a punt or a miss.
func (p *Plane) wholePacket(flow topo.Flow, arrival topo.IfIndex, packet []byte) {
	if flow == p.punts.entering && arrival == p.punts.from[flow] {
		p.punts.unsorted = append(p.punts.unsorted, packet)
		return
	}
	p.deliver(flow, arrival, packet, p.isPunt(flow, arrival))
}

func (p *Plane) deliver(flow topo.Flow, arrival topo.IfIndex, packet []byte, punt bool) {
	w := p.watchOn(flow, arrival)
	wanted := w == nil || w.noteAccepted(packet)
	if !punt {
		p.queue.Push(mroute.Upcall{Kind: mroute.Miss, Flow: flow, In: arrival, Packet: packet})
	} else if wanted {
		p.queue.Push(mroute.Upcall{Kind: mroute.Punted, Flow: flow, Packet: packet})
	}
}

func (p *Plane) isPunt(flow topo.Flow, arrival topo.IfIndex) bool {
	in, punting := p.punts.from[flow]
	if _, known := p.slotOf(arrival); !known { // in a VRF, our own packets name its device
		return punting || flow == p.punts.leaving
	}
	return in == arrival || flow == p.punts.leaving && arrival == p.punts.leavingIn
}

// changePunting makes a change after which a flow is punted from an interface,
// or from none. What the kernel reported before is read by the old rule.
// Unless the flow's punting stays as it is, the caller holds mu.
func (p *Plane) changePunting(flow topo.Flow, from topo.IfIndex, change func() error) error {
	old := p.punts.from[flow]
	if from == old {
		return change()
	}
	if from != 0 {
		p.drainRouter()
	}
	if err := change(); err != nil {
		return err
	}
	if p.punts.from[flow] = from; from == 0 {
		delete(p.punts.from, flow)
	}
	p.punts.entering, p.punts.leaving, p.punts.leavingIn = flow, flow, old
	p.drainRouter()
	misses := p.missesAmongUnsorted(flow)
	for i, packet := range p.punts.unsorted {
		p.deliver(flow, from, packet, i >= misses)
	}
	p.punts = punts{from: p.punts.from}
	return nil
}

// missesAmongUnsorted returns how many packets came just before a new entry.
// The entry has counted the others.
func (p *Plane) missesAmongUnsorted(flow topo.Flow) (misses int) {
	const attempts = 8 // to read the counter while no packet comes
	for read, attempt := 0, 0; read != len(p.punts.unsorted) && attempt < attempts; attempt++ {
		read = len(p.punts.unsorted)
		stats, err := p.Stats(flow)
		if err != nil {
			break
		}
		misses = read - int(min(stats.Packets, uint64(read)))
		p.drainRouter()
	}
	return misses
}
