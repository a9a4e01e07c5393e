package bpf

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
)

// A hash map takes 16 bytes for each element that it could hold, and cannot be
// resized. So the table starts small, and is copied to a larger one when it is full.
const (
	growthFactor = 8  // where no size is expected
	mostGrowth   = 64 // or a limit that stands for none would take gigabytes
)

// Expect says how many entries there may come to be. A full table grows to that size in
// one step, since each copy holds the caller up for longer than the last.
func (p *Plane) Expect(entries int) { p.expected = entries }

func largerSize(size, expected int64) int64 {
	if expected > size {
		return min(expected, size*mostGrowth)
	}
	return size * growthFactor
}

// growingNames are the maps that make up the table.
var growingNames = []string{forwardMapPimdChunks, forwardMapPimdCounters, forwardMapPimdEntries}

// grown is a larger table, and the programs that use it.
type grown struct {
	Chunks   *ebpf.Map     `ebpf:"pimd_chunks"`
	Counters *ebpf.Map     `ebpf:"pimd_counters"`
	Entries  *ebpf.Map     `ebpf:"pimd_entries"`
	Egress   *ebpf.Program `ebpf:"pimd_egress"`
	Ingress  *ebpf.Program `ebpf:"pimd_ingress"`
}

func (g *grown) close() error {
	return errors.Join(g.Chunks.Close(), g.Counters.Close(), g.Entries.Close(), g.Egress.Close(), g.Ingress.Close())
}

// grow replaces the table with a larger one. Each interface forwards by the old
// one until its filter is replaced, so no packet is lost, though a few go uncounted.
func (p *Plane) grow() error {
	next, err := p.loadLarger()
	if err != nil {
		return err
	}
	o := &p.objects
	defer next.close() // after the swap, it holds the old ones
	err = errors.Join(
		copyMap[chunkKey, forwardChunk](next.Chunks, o.PimdChunks, 0),
		copyMap[forwardFlow, forwardEntry](next.Entries, o.PimdEntries, ebpf.LookupLock),
		copyMap[forwardFlow, forwardCounters](next.Counters, o.PimdCounters, 0),
	)
	if err != nil {
		return err
	}
	if err := p.hooks.use(next.Ingress, next.Egress); err != nil {
		return errors.Join(err, p.hooks.use(o.PimdIngress, o.PimdEgress))
	}
	p.swapping.Lock()
	old := grown{o.PimdChunks, o.PimdCounters, o.PimdEntries, o.PimdEgress, o.PimdIngress}
	o.PimdChunks, o.PimdCounters, o.PimdEntries, o.PimdEgress, o.PimdIngress = next.Chunks, next.Counters, next.Entries, next.Egress, next.Ingress
	*next, p.lists.chunks = old, o.PimdChunks
	p.swapping.Unlock()

	for index := range p.ports {
		p.changes.note(index)
	}
	_ = p.restoreInterfaces() // Maintain tries again, and reports what still fails
	if p.filesChanged != nil {
		p.filesChanged()
	}
	return nil
}

func (p *Plane) loadLarger() (*grown, error) {
	spec, err := loadForward()
	if err != nil {
		return nil, err
	}
	o := &p.objects
	for _, name := range growingNames {
		spec.Maps[name].MaxEntries = uint32(largerSize(int64(o.PimdEntries.MaxEntries()), int64(p.expected)))
	}
	var next grown
	err = spec.LoadAndAssign(&next, &ebpf.CollectionOptions{MapReplacements: map[string]*ebpf.Map{
		forwardMapPimdCells: o.PimdCells, forwardMapPimdLimiters: o.PimdLimiters, forwardMapPimdPorts: o.PimdPorts,
		forwardMapPimdRing: o.PimdRing, forwardMapPimdShares: o.PimdShares,
	}})
	if err != nil {
		return nil, fmt.Errorf("making a larger one: %w", err)
	}
	return &next, nil
}

func copyMap[K, V any](to, from *ebpf.Map, flags ebpf.MapLookupFlags) error {
	return scanBatches(from, flags, func(keys []K, values []V) error {
		_, err := to.BatchUpdate(keys, values, nil)
		return err
	})
}
