package bpf

import (
	"errors"
	"fmt"
	"time"

	"github.com/cilium/ebpf"

	"pimd/mroute"
)

// A larger table starts counting at zero, since a copy of the counters would be out of date before it was
// whole. Those of the earlier table are added to it a batch at a time, and until then when they are read.

// Stats implements [mroute.Plane].
func (p *Plane) Stats(flow mroute.Flow) (mroute.Stats, error) {
	key := keyOf(flow)
	var c forwardCounters
	err := c.add(p.objects.PimdCounters, &key)
	if p.earlier != nil {
		err = errors.Join(err, c.add(p.earlier.from, &key))
	}
	if err == nil && c == (forwardCounters{}) {
		if err = p.objects.PimdEntries.Lookup(&key, &forwardEntry{}); errors.Is(err, ebpf.ErrKeyNotExist) {
			err = mroute.ErrNoEntry
		}
	}
	if err != nil {
		return mroute.Stats{}, fmt.Errorf("reading the counters of %v: %w", flow, err)
	}
	stats := mroute.Stats{Packets: c.Packets, Bytes: c.Bytes, WrongInterface: c.WrongInterface}
	if c.LastUsed != 0 {
		stats.Idle = max(0, time.Since(p.boot)-time.Duration(c.LastUsed))
	}
	return stats, nil
}

// add adds what a map has counted for a flow, if anything.
func (c *forwardCounters) add(m *ebpf.Map, key *forwardFlow) error {
	var more forwardCounters
	if err := m.Lookup(key, &more); err != nil && !errors.Is(err, ebpf.ErrKeyNotExist) {
		return err
	}
	c.Packets += more.Packets
	c.Bytes += more.Bytes
	c.WrongInterface += more.WrongInterface
	c.LastUsed = max(c.LastUsed, more.LastUsed)
	return nil
}

func (p *Plane) removeCounters(key *forwardFlow) error {
	err := remove(p.objects.PimdCounters, key)
	if p.earlier != nil {
		err = errors.Join(err, remove(p.earlier.from, key))
	}
	return err
}

// carryCounters moves some counters from the earlier table. A packet that passes just then may go uncounted.
func (p *Plane) carryCounters(flows int) error {
	s, now := p.earlier, p.objects.PimdCounters
	if s == nil {
		return nil
	}
	err := s.advance(flows, func(keys []forwardFlow, counted []forwardCounters) (err error) {
		for i := 0; i < len(keys) && err == nil; i++ {
			if err = counted[i].add(now, &keys[i]); err == nil {
				err = errors.Join(now.Put(&keys[i], &counted[i]), remove(s.from, &keys[i]))
			}
		}
		return err
	})
	if err != nil || s.ended {
		p.earlier, err = nil, errors.Join(err, s.from.Close())
	}
	return err
}
