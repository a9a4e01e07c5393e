package upcall

import (
	"sync"

	"pimd/mroute"
)

// maxDrops bounds the flows that are named between two calls of Take.
const maxDrops = 1024

// Drops sums up dropped packets until the daemon asks.
type Drops struct {
	mu      sync.Mutex
	packets map[mroute.Drop]uint64
}

// Add counts a drop.
func (d *Drops) Add(drop mroute.Drop) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.packets == nil {
		d.packets = map[mroute.Drop]uint64{}
	}
	packets := drop.Packets
	drop.Packets = 0
	if _, known := d.packets[drop]; !known && len(d.packets) >= maxDrops {
		drop.Flow = mroute.Flow{}
	}
	d.packets[drop] += packets
}

// Take returns the drops since its last call.
func (d *Drops) Take() (drops []mroute.Drop) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for drop, packets := range d.packets {
		drop.Packets = packets
		drops = append(drops, drop)
	}
	d.packets = nil
	return drops
}
