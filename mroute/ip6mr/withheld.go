package ip6mr

import (
	"time"

	"pimd/mroute"
)

// A tap hears fragments before conntrack, and the table hears their datagram after it. So a
// datagram is lost if its interface passes from the table to a tap between two fragments.
//
// The entry of a switchover needs no tap, since it forwards nothing. It is withheld from the
// table, and the packets of both its interfaces come up as misses, whole and in order.

// wrongInterfaceInterval is the kernel's MFC_ASSERT_THRESH.
const wrongInterfaceInterval = 3 * time.Second

type withheld struct {
	in, altIn mroute.IfIndex
	reported  time.Time // a wrong interface
}

// tally is what a flow has counted that its entry in the table has not.
type tally struct {
	mroute.Stats
	last time.Time
}

func (t tally) plus(stats mroute.Stats) mroute.Stats {
	if stats == (mroute.Stats{}) && !t.last.IsZero() {
		stats.Idle = time.Since(t.last)
	}
	stats.Packets += t.Packets
	stats.Bytes += t.Bytes
	stats.WrongInterface += t.WrongInterface
	return stats
}

func (p *Plane) withholds(entry mroute.Entry) bool {
	if !entry.Punt || len(entry.Out) > 0 {
		return false
	}
	_, hasIn := p.mifOf(entry.In)
	_, hasAltIn := p.mifOf(entry.AltIn)
	return hasIn && hasAltIn
}

// The methods below are called with mu held.

func (p *Plane) withhold(entry mroute.Entry) error {
	flow := entry.Flow
	r, err := p.gets.get(flow)
	if err = except(mroute.ErrNoEntry, err); err != nil {
		return err
	}
	if present := p.entryOf(r); present.Punt && len(present.Out) > 0 { // or its last punts would be forwarded again
		present.Punt = false
		if err := p.write(present); err != nil {
			return err
		}
	}
	p.drainRouter()
	if err := p.writer.deleteEntry(flow); err != nil {
		return err
	}
	delete(p.punts.from, flow)
	delete(p.punts.former, flow)
	p.withheld[flow] = &withheld{in: entry.In, altIn: entry.AltIn}
	t := p.tallies[flow]
	if r.packets > 0 {
		t = tally{t.plus(r.stats()), time.Now().Add(-r.idle)}
	}
	p.tallies[flow] = t
	return nil
}

// endWithholding follows the writing of a flow's next entry, or its deletion.
func (p *Plane) endWithholding(flow mroute.Flow) {
	if p.withheld[flow] != nil {
		p.drainRouter()
		delete(p.withheld, flow)
	}
}

// deliverWithheld treats a miss as the entry would have.
func (p *Plane) deliverWithheld(flow mroute.Flow, entry *withheld, w whole) {
	t := p.tallies[flow]
	t.last = w.at
	if w.index == entry.in {
		t.Packets++
		for _, packet := range w.packets {
			t.Bytes += uint64(len(packet))
		}
	} else {
		t.WrongInterface++
	}
	p.tallies[flow] = t
	switch {
	case w.index == entry.in:
		p.queue.PushEach(w.upcall(mroute.Punted, flow), w.packets)
	case w.index == entry.altIn:
		p.queue.PushEach(w.upcall(mroute.OnAltIn, flow), w.packets)
	case w.at.Sub(entry.reported) >= wrongInterfaceInterval:
		entry.reported = w.at
		p.queue.Push(w.upcall(mroute.WrongInterface, flow))
	}
}
