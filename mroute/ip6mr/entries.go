package ip6mr

import (
	"errors"
	"fmt"
	"slices"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
)

// Set implements [mroute.Plane]. Interfaces that were not added are left out.
func (p *Plane) Set(entry mroute.Entry) error {
	if err := sys.CheckFlow(entry.Flow); err != nil {
		return err
	}
	var err error
	switch {
	case p.tapped(entry) != p.altIns[entry.Flow]:
		err = p.changeAltIn(entry)
	case entry.Punt || p.punts.from[entry.Flow] != 0 || p.withheld[entry.Flow] != nil:
		p.mu.Lock()
		err = p.write(entry)
		p.mu.Unlock()
	default:
		err = p.write(entry)
	}
	if err != nil {
		return fmt.Errorf("setting %v: %w", entry.Flow, err)
	}
	return nil
}

func (p *Plane) write(entry mroute.Entry) error {
	if p.withholds(entry) {
		return p.withhold(entry)
	}
	control := dropEntry(entry.Flow)
	if in, ok := p.mifOf(entry.In); ok {
		control.parent = in
	}
	for _, index := range entry.Out {
		if out, ok := p.mifOf(index); ok {
			control.outputs |= 1 << out
		}
	}
	var puntFrom mroute.IfIndex
	if entry.Punt {
		control.outputs |= 1 << registerMIF
		puntFrom = entry.In
	}
	if err := p.changePunting(entry.Flow, puntFrom, func() error { return p.writer.addEntry(control) }); err != nil {
		return err
	}
	p.endWithholding(entry.Flow)
	return nil
}

// Delete implements [mroute.Plane].
func (p *Plane) Delete(flow mroute.Flow) (err error) {
	if p.altIns[flow] != 0 {
		err = p.changeAltIn(mroute.Entry{Flow: flow})
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.forgetPunts(flow)
	p.endWithholding(flow)
	delete(p.tallies, flow)
	if err = errors.Join(err, p.changePunting(flow, 0, func() error { return p.writer.deleteEntry(flow) })); err != nil {
		return fmt.Errorf("deleting %v: %w", flow, err)
	}
	return nil
}

// Stats implements [mroute.Plane].
func (p *Plane) Stats(flow mroute.Flow) (mroute.Stats, error) {
	r, err := p.gets.get(flow)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.withheld[flow] != nil {
		p.drainRouter()
	} else if err != nil {
		return mroute.Stats{}, fmt.Errorf("reading the counters of %v: %w", flow, err)
	}
	return p.tallies[flow].plus(r.stats()), nil
}

func (r route) stats() mroute.Stats {
	if r.packets == 0 {
		return mroute.Stats{}
	}
	stats := mroute.Stats{Packets: r.packets - min(r.wrong, r.packets), Bytes: r.bytes, WrongInterface: r.wrong, Idle: r.idle}
	if r.wrong > 0 { // the kernel has one count of bytes, so share it out
		stats.Bytes = uint64(float64(r.bytes) / float64(r.packets) * float64(stats.Packets))
	}
	return stats
}

// Entries implements [mroute.Plane].
func (p *Plane) Entries() ([]mroute.Entry, error) {
	var entries []mroute.Entry
	err := p.dumps.dump(func(r route) {
		// Drop entries, probes and the entry that catches misses are the plane's own business.
		if entry := p.entryOf(r); entry.Routable() || entry.In != 0 {
			entries = append(entries, entry)
		}
	})
	if err != nil {
		return nil, fmt.Errorf("reading the entries: %w", err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	entries = slices.DeleteFunc(entries, func(e mroute.Entry) bool { return p.withheld[e.Flow] != nil }) // since the dump
	for flow, w := range p.withheld {
		entries = append(entries, mroute.Entry{Flow: flow, In: w.in, Punt: true})
	}
	return entries, nil
}

func (p *Plane) entryOf(r route) mroute.Entry {
	register := mroute.IfIndex(p.register.Load())
	entry := mroute.Entry{Flow: r.Flow}
	if r.in != register {
		entry.In = r.in
	}
	for _, index := range r.out {
		if index == register {
			entry.Punt = true
		} else {
			entry.Out = append(entry.Out, index)
		}
	}
	slices.Sort(entry.Out)
	return entry
}

// Send implements [mroute.Plane].
func (p *Plane) Send(packet []byte, out, local []mroute.IfIndex) error {
	return p.sender.Send(packet, out, local)
}
