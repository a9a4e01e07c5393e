package ip6mr

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"pimd/mroute"
)

// watch is an Entry.AltIn. The tap and the entry cannot change in one step, so
// for a moment the entry accepts packets that the tap hears too. During that
// moment the entry punts, and a packet that was punted is not reported.
type watch struct {
	accepted [][]byte // punted from the watched interface, oldest first
	punting  bool     // the daemon asked for those punts too
	ended    bool
}

// maxAccepted guards against someone else's entry punting from a watched interface.
const maxAccepted = 4096

// noteAccepted reports whether the daemon wants the punt.
func (w *watch) noteAccepted(packet []byte) bool {
	w.accepted = append(w.accepted[max(0, len(w.accepted)+1-maxAccepted):], slices.Clone(packet))
	return w.punting
}

// wasAccepted forgets the packet, and those before it, which the tap did not hear.
func (w *watch) wasAccepted(packet []byte) bool {
	i := slices.IndexFunc(w.accepted, func(other []byte) bool { return bytes.Equal(other, packet) })
	w.accepted = w.accepted[i+1:]
	return i >= 0
}

func (p *Plane) watchOn(flow mroute.Flow, index mroute.IfIndex) *watch {
	if t := p.taps[index]; t != nil {
		return t.watches[flow]
	}
	return nil
}

// changeWatch writes an entry whose AltIn differs from the present one.
func (p *Plane) changeWatch(entry mroute.Entry) (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	old := p.taps[p.watching[entry.Flow]]
	if _, watchable := p.mifOf(entry.AltIn); watchable {
		if old == nil && len(p.watching) >= mroute.MaxAltIns {
			return fmt.Errorf("%d entries have a watch already", mroute.MaxAltIns)
		}
		if err := p.beginWatch(entry.Flow, entry.AltIn); err != nil {
			return err
		}
		p.watching[entry.Flow] = entry.AltIn
	} else {
		delete(p.watching, entry.Flow)
	}
	if old != nil {
		return p.endWatch(old, entry)
	}
	return p.write(entry)
}

func (p *Plane) beginWatch(flow mroute.Flow, index mroute.IfIndex) error {
	t, err := p.tapOn(index)
	if err != nil {
		return err
	}
	r, err := p.gets.get(flow)
	if err = except(mroute.ErrNoEntry, err); err != nil {
		return err
	}
	present := p.entryOf(r)
	if present.In == index {
		p.drainRouter()
	}
	t.watches[flow] = &watch{punting: present.Punt}
	if present.In == index {
		err = p.write(withPunt(present))
	}
	if err = errors.Join(err, t.refilter()); err != nil {
		delete(t.watches, flow)
	}
	return err
}

// endWatch writes the entry that follows a watch, and reports what the tap still holds.
func (p *Plane) endWatch(t *tap, next mroute.Entry) (err error) {
	w := t.watches[next.Flow]
	if next.In == t.index {
		p.readTap(t, backlogOf(t.fd))
		w.accepted, w.punting = nil, next.Punt
		err = p.write(withPunt(next))
	}
	w.ended = true
	err = errors.Join(err, t.refilter(), p.write(next))
	p.readTap(t, backlogOf(t.fd))
	delete(t.watches, next.Flow)
	return err
}

func withPunt(entry mroute.Entry) mroute.Entry {
	entry.Punt = true
	return entry
}
