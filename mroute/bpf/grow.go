package bpf

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf"
)

// A hash map takes 16 bytes for each element that it could hold, and cannot be
// resized. So the table starts small, and is copied to a larger one before it is full.
const (
	growthFactor = 8  // where no size is expected
	mostGrowth   = 64 // or a limit that stands for none would take gigabytes

	// The copy is made in small steps, so that the caller is never held up for long.
	copiedPerSet      = 8
	copiedPerExpect   = 4 * scanBatch
	copiedPerMaintain = 16 * scanBatch
	carryingCost      = 4 // of an entry's counters, against copying the entry
)

// Expect says how many entries there may come to be. A table that is too small for
// them grows once it is half full. Any other grows when it is full, and Set waits for that.
// Each call does a little of a growth that is due, and reports whether none is left.
func (p *Plane) Expect(entries int) (ready bool) {
	p.expected = entries
	p.growAhead(copiedPerExpect)
	return p.growth == nil
}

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

// growth is a larger table in the making. The kernel takes up to a second to make it.
// Then the entries are copied, while each change goes to both tables.
type growth struct {
	made    chan struct{} // closed when next or err is set
	next    *grown
	err     error
	entries *scanner[forwardFlow, forwardEntry] // nil until the copy begins
}

func (p *Plane) beginGrowth() {
	o := &p.objects
	size := largerSize(int64(o.PimdEntries.MaxEntries()), int64(p.expected))
	shared := map[string]*ebpf.Map{
		forwardMapPimdCells: o.PimdCells, forwardMapPimdLimiters: o.PimdLimiters, forwardMapPimdPorts: o.PimdPorts,
		forwardMapPimdRing: o.PimdRing, forwardMapPimdShares: o.PimdShares,
	}
	g := &growth{made: make(chan struct{})}
	go func() {
		defer close(g.made)
		g.next, g.err = loadLarger(uint32(size), shared)
	}()
	p.growth = g
}

// growAhead copies some entries if a larger table is needed and made. It does not wait.
func (p *Plane) growAhead(entries int) {
	if err := p.carryCounters(entries / carryingCost); err != nil {
		p.cannotGrow = fmt.Errorf("carrying the counters over to a larger table: %w", err)
	}
	if p.growth == nil {
		if size := int(p.objects.PimdEntries.MaxEntries()); p.held > size/2 && p.expected > size && p.cannotGrow == nil {
			p.beginGrowth()
		}
		return
	}
	select {
	case <-p.growth.made:
		p.copyEntries(entries)
	default:
	}
}

// growNow leaves a larger table, or the reason in cannotGrow.
func (p *Plane) growNow() {
	if p.cannotGrow != nil {
		return
	}
	if p.growth == nil {
		p.beginGrowth()
	}
	<-p.growth.made
	p.copyEntries(all)
}

// copyEntries ends the growth after the last of them, or at a failure.
func (p *Plane) copyEntries(entries int) {
	g := p.growth
	if g.entries == nil {
		g.entries = newScanner[forwardFlow, forwardEntry](p.objects.PimdEntries, ebpf.LookupLock)
	}
	if g.err == nil {
		g.err = g.entries.copyTo(g.next.Entries, entries)
	}
	if g.err == nil && g.entries.ended {
		g.err = p.swap(g.next)
	}
	if g.err != nil {
		p.cannotGrow = fmt.Errorf("making a larger table: %w", g.err)
	}
	if g.err != nil || g.entries.ended {
		_ = p.endGrowth() // nothing uses what it closes
	}
}

// mirror repeats a change in the larger table, where the copy may have passed its entry.
func (p *Plane) mirror(change func(larger *ebpf.Map) error) {
	if g := p.growth; g != nil && g.entries != nil && g.err == nil {
		g.err = change(g.next.Entries)
	}
}

// endGrowth closes the table that is not in use.
func (p *Plane) endGrowth() error {
	g := p.growth
	if p.growth = nil; g == nil {
		return nil
	}
	if <-g.made; g.next == nil {
		return nil
	}
	return g.next.close()
}

// swap exchanges the table with next, which has its entries. Each interface forwards by
// the old one until its filter is replaced, so no packet is lost.
func (p *Plane) swap(next *grown) error {
	o := &p.objects
	err := errors.Join(p.carryCounters(all), newScanner[chunkKey, forwardChunk](o.PimdChunks, 0).copyTo(next.Chunks, all))
	if err != nil {
		return err
	}
	if err := p.hooks.use(next.Ingress, next.Egress); err != nil {
		return errors.Join(err, p.hooks.use(o.PimdIngress, o.PimdEgress))
	}
	p.swapping.Lock()
	p.earlier = newScanner[forwardFlow, forwardCounters](o.PimdCounters, 0)
	old := grown{Chunks: o.PimdChunks, Entries: o.PimdEntries, Egress: o.PimdEgress, Ingress: o.PimdIngress}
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

func loadLarger(size uint32, shared map[string]*ebpf.Map) (*grown, error) {
	spec, err := loadForward()
	if err != nil {
		return nil, err
	}
	for _, name := range growingNames {
		spec.Maps[name].MaxEntries = size
	}
	var next grown
	if err := spec.LoadAndAssign(&next, &ebpf.CollectionOptions{MapReplacements: shared}); err != nil {
		return nil, err
	}
	return &next, nil
}
