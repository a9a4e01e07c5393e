package ip6mr

import (
	"errors"
	"fmt"
	"slices"

	"pimd/mroute"
	"pimd/mroute/internal/upcall"
)

// altIn is the state of an Entry.AltIn. The tap and the entry cannot change in one step, so
// for a moment the entry accepts packets that the tap hears too. During that
// moment the entry punts, and a packet that was punted is not reported.
type altIn struct {
	accepted [][]byte // punted from that interface, oldest first
	punting  bool     // the daemon asked for those punts too
	ended    bool
}

// maxAccepted guards against someone else's entry punting from an AltIn.
const maxAccepted = 4096

// noteAccepted reports whether the daemon wants the punt.
func (alt *altIn) noteAccepted(packets [][]byte) bool {
	for _, packet := range packets {
		alt.accepted = append(alt.accepted[max(0, len(alt.accepted)+1-maxAccepted):], slices.Clone(packet))
	}
	return alt.punting
}

// wasAccepted forgets the packet, and those before it, which the tap did not hear.
func (alt *altIn) wasAccepted(packet []byte) bool {
	i := slices.IndexFunc(alt.accepted, func(other []byte) bool { return upcall.Same(other, packet) })
	alt.accepted = alt.accepted[i+1:]
	return i >= 0
}

func (p *Plane) altInOn(flow mroute.Flow, index mroute.IfIndex) *altIn {
	if t := p.taps[index]; t != nil {
		return t.flows[flow]
	}
	return nil
}

// tapped returns the interface on which an entry needs a tap, or zero.
func (p *Plane) tapped(entry mroute.Entry) mroute.IfIndex {
	if p.withholds(entry) {
		return 0
	}
	return entry.AltIn
}

// changeAltIn writes an entry that needs another tap than the present one.
func (p *Plane) changeAltIn(entry mroute.Entry) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	old := p.taps[p.altIns[entry.Flow]]
	if _, ours := p.mifOf(p.tapped(entry)); ours {
		if old == nil && len(p.altIns) >= mroute.MaxAltIns {
			return fmt.Errorf("%d entries have an AltIn already", mroute.MaxAltIns)
		}
		if err := p.beginAltIn(entry.Flow, entry.AltIn); err != nil {
			return err
		}
		p.altIns[entry.Flow] = entry.AltIn
	} else {
		delete(p.altIns, entry.Flow)
	}
	if old != nil {
		return p.endAltIn(old, entry)
	}
	return p.write(entry)
}

func (p *Plane) beginAltIn(flow mroute.Flow, index mroute.IfIndex) error {
	t, err := p.tapOn(index)
	if err != nil {
		return err
	}
	r, err := p.gets.get(flow)
	if err = except(mroute.ErrNoEntry, err); err != nil {
		return err
	}
	present := p.entryOf(r)
	p.drainRouter()
	t.flows[flow] = &altIn{punting: present.Punt}
	if present.In == index {
		err = p.write(withPunt(present))
	}
	if err = errors.Join(err, t.refilter()); err != nil {
		delete(t.flows, flow)
	}
	return err
}

// endAltIn writes the entry that follows one with an AltIn, and reports what the tap still holds.
func (p *Plane) endAltIn(t *tap, next mroute.Entry) (err error) {
	alt := t.flows[next.Flow]
	if next.In == t.index || p.withholds(next) {
		p.readTap(t, backlogOf(t.fd))
		alt.accepted, alt.punting = nil, next.Punt
		err = p.write(withPunt(next))
	}
	alt.ended = true
	err = errors.Join(err, t.refilter(), p.write(next))
	p.readTap(t, backlogOf(t.fd))
	delete(t.flows, next.Flow)
	return err
}

func withPunt(entry mroute.Entry) mroute.Entry {
	entry.Punt = true
	return entry
}
