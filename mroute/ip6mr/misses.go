package ip6mr

import (
	"net/netip"

	"pimd/mroute"
)

// Of a flow without an entry the kernel holds four packets, in a list that it
// searches from end to end. So that never happens: a (*,*) entry, which the
// kernel consults last, sends whatever arrives on one of its outputs to its
// parent, and that is the register MIF. Every miss then comes up whole.
var everything = mroute.Flow{Source: netip.IPv6Unspecified(), Group: netip.IPv6Unspecified()}

// catchMisses must follow each new MIF, as an entry keeps no bit for an absent one.
func (p *Plane) catchMisses() error {
	control := dropEntry(everything)
	control.outputs = 1<<maxMIFs - 1
	return p.writer.addEntry(control)
}

// punts tells an entry's punts from misses, which look the same.
type punts struct {
	from map[mroute.Flow]mroute.IfIndex // the incoming interface of each entry that punts
	// former is the same for entries that did until lately. Another CPU may
	// still have been forwarding by the old entry when the new one was written.
	former map[mroute.Flow]mroute.IfIndex
	// The entry that was just written, while its packets are gathered in unsorted.
	entering mroute.Flow
	unsorted []whole
}

// whole is an upcall with a packet, which may have been several.
type whole struct {
	arrival
	packets [][]byte
}

// wholePacket takes a punt or a miss.
func (p *Plane) wholePacket(flow mroute.Flow, w whole) {
	if flow == p.punts.entering && w.index == p.punts.from[flow] {
		p.punts.unsorted = append(p.punts.unsorted, w)
		return
	}
	p.deliver(flow, w, p.isPunt(flow, w.index))
}

func (p *Plane) deliver(flow mroute.Flow, w whole, punt bool) {
	alt := p.altInOn(flow, w.index)
	wanted := alt == nil || alt.noteAccepted(w.packets)
	switch {
	case !punt && p.withheld[flow] != nil:
		p.deliverWithheld(flow, p.withheld[flow], w)
	case !punt:
		p.queue.PushEach(w.upcall(mroute.Miss, flow), w.packets)
	case wanted:
		p.queue.PushEach(w.upcall(mroute.Punted, flow), w.packets)
	}
}

func (p *Plane) isPunt(flow mroute.Flow, index mroute.IfIndex) bool {
	in, former := p.punts.from[flow], p.punts.former[flow]
	if _, known := p.slotOf(index); !known { // in a VRF, our own packets name its device
		return in != 0 || former != 0
	}
	return index == in || index == former
}

// changePunting makes a change after which a flow is punted from an interface,
// or from none. What the kernel reported before is read by the old rule.
// Unless the flow's punting stays as it is, the caller holds mu.
func (p *Plane) changePunting(flow mroute.Flow, from mroute.IfIndex, change func() error) error {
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
	if old != 0 {
		p.punts.former[flow] = old
	}
	if from == 0 {
		return nil
	}
	p.punts.entering = flow
	p.drainRouter()
	misses := p.missesAmongUnsorted(flow)
	for i, w := range p.punts.unsorted {
		p.deliver(flow, w, i >= misses)
	}
	p.punts.entering, p.punts.unsorted = mroute.Flow{}, nil
	return nil
}

// forgetPunts follows the deletion of an entry, after which its packets are misses again.
func (p *Plane) forgetPunts(flow mroute.Flow) {
	if p.punts.former[flow] != 0 {
		p.drainRouter()
		delete(p.punts.former, flow)
	}
}

// forgetFormerPunts is for when any late punt has long been made.
func (p *Plane) forgetFormerPunts() {
	if len(p.punts.former) > 0 {
		p.drainRouter()
		p.punts.former = map[mroute.Flow]mroute.IfIndex{}
	}
}

// missesAmongUnsorted returns how many packets came just before a new entry.
// The entry has counted the others.
func (p *Plane) missesAmongUnsorted(flow mroute.Flow) (misses int) {
	const attempts = 8 // to read the counter while no packet comes
	for read, attempt := 0, 0; read != len(p.punts.unsorted) && attempt < attempts; attempt++ {
		read = len(p.punts.unsorted)
		r, err := p.gets.get(flow)
		if err != nil {
			break
		}
		misses = read - int(min(r.stats().Packets, uint64(read)))
		p.drainRouter()
	}
	return misses
}
