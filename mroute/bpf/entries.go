package bpf

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
)

const outputLocal = 1 << 31

// scratch saves Set from allocating.
type scratch struct {
	key     forwardFlow
	value   forwardEntry
	outputs []uint32
}

func keyOf(flow mroute.Flow) forwardFlow {
	return forwardFlow{Source: flow.Source.As16(), Group: flow.Group.As16()}
}

// Set implements [mroute.Plane].
func (p *Plane) Set(entry mroute.Entry) error {
	if err := sys.CheckFlow(entry.Flow); err != nil {
		return err
	}
	err := p.write(entry)
	if errors.Is(err, unix.E2BIG) {
		if p.growNow(); p.cannotGrow != nil {
			return fmt.Errorf("setting %v: the table is full: %w", entry.Flow, p.cannotGrow)
		}
		err = p.write(entry)
	}
	if err != nil {
		return fmt.Errorf("setting %v: %w", entry.Flow, err)
	}
	p.mirror(func(larger *ebpf.Map) error { return larger.Update(&p.scratch.key, &p.scratch.value, ebpf.UpdateLock) })
	p.growAhead(copiedPerSet)
	return nil
}

func (p *Plane) write(entry mroute.Entry) error {
	key, value := &p.scratch.key, &p.scratch.value
	*key = keyOf(entry.Flow)
	*value = forwardEntry{Route: forwardRoute{In: uint32(entry.In), AltIn: uint32(entry.AltIn)}}
	if entry.Punt {
		value.Route.Punt = 1
	}
	outputs := appendOutputs(p.scratch.outputs[:0], entry)
	p.scratch.outputs = outputs
	rest := outputs[copy(value.Route.Out[:], outputs):]
	list, err := p.lists.acquire(rest)
	if err == nil {
		value.Route.List, value.Listed = list.number(), uint32(len(rest))
		err = p.put(key, value)
	}
	if err != nil {
		p.lists.release(list)
		return err
	}
	p.lists.assign(*key, list)
	return nil
}

// put counts the new entries, which the kernel tells only by refusing the wrong kind of write.
// Writes come in runs of one kind, so the last kind is tried first.
func (p *Plane) put(key *forwardFlow, value *forwardEntry) error {
	for {
		kind := ebpf.UpdateExist
		if p.adding {
			kind = ebpf.UpdateNoExist
		}
		err := p.objects.PimdEntries.Update(key, value, kind|ebpf.UpdateLock)
		if err == nil && p.adding {
			p.held++
		}
		if !errors.Is(err, ebpf.ErrKeyExist) && !errors.Is(err, ebpf.ErrKeyNotExist) {
			return err
		}
		p.adding = !p.adding
	}
}

func appendOutputs(outputs []uint32, entry mroute.Entry) []uint32 {
	for _, index := range entry.Out {
		output := uint32(index)
		if _, local := slices.BinarySearch(entry.Local, index); local {
			output |= outputLocal
		}
		outputs = append(outputs, output)
	}
	return outputs
}

// Delete implements [mroute.Plane].
func (p *Plane) Delete(flow mroute.Flow) error {
	key := keyOf(flow)
	// In this order, a packet cannot make counters that outlive the entry.
	err := p.objects.PimdEntries.Delete(&key)
	if err == nil {
		p.held--
	}
	if err == nil || errors.Is(err, ebpf.ErrKeyNotExist) {
		p.mirror(func(larger *ebpf.Map) error { return remove(larger, &key) })
		err = p.removeCounters(&key)
	}
	if err != nil {
		return fmt.Errorf("deleting %v: %w", flow, err)
	}
	p.lists.assign(key, nil)
	return nil
}

func remove[K any](m *ebpf.Map, key *K) error {
	if err := m.Delete(key); !errors.Is(err, ebpf.ErrKeyNotExist) {
		return err
	}
	return nil
}

// Entries implements [mroute.Plane].
func (p *Plane) Entries() ([]mroute.Entry, error) {
	// Room for as many as last time spares the garbage of growing, five times the table.
	entries := slices.Grow([]mroute.Entry(nil), int(p.lastRead.Load()))
	table, chunks, err := p.cloneTable()
	if err == nil {
		defer table.Close()
		defer chunks.Close()
		reader := newListReader(chunks)
		err = scan(table, ebpf.LookupLock, func(key *forwardFlow, value *forwardEntry) error {
			listed, err := reader.read(value)
			entries = append(entries, decodeEntry(key, value, listed))
			return err
		})
	}
	if err != nil {
		return nil, fmt.Errorf("reading the entries: %w", err)
	}
	p.lastRead.Store(int32(len(entries)))
	return entries, nil
}

// cloneTable returns maps that stay open if the table grows.
func (p *Plane) cloneTable() (entries, chunks *ebpf.Map, err error) {
	p.swapping.Lock()
	defer p.swapping.Unlock()
	if entries, err = p.objects.PimdEntries.Clone(); err != nil {
		return nil, nil, err
	}
	if chunks, err = p.objects.PimdChunks.Clone(); err != nil {
		return nil, nil, errors.Join(err, entries.Close())
	}
	return entries, chunks, nil
}

func decodeEntry(key *forwardFlow, value *forwardEntry, listed []uint32) mroute.Entry {
	entry := mroute.Entry{
		Flow: mroute.Flow{Source: netip.AddrFrom16(key.Source), Group: netip.AddrFrom16(key.Group)},
		In:   mroute.IfIndex(value.Route.In),
		Punt: value.Route.Punt != 0,
	}
	for _, outputs := range [][]uint32{value.Route.Out[:], listed} {
		for _, output := range outputs {
			if index := mroute.IfIndex(output &^ outputLocal); index != 0 {
				entry.Out = append(entry.Out, index)
			}
		}
	}
	slices.Sort(entry.Out)
	return entry
}

// adoptEntries learns which lists are in use. It ends every AltIn, which
// Entries does not show and nobody would end otherwise.
func (p *Plane) adoptEntries() error {
	reader := newListReader(p.objects.PimdChunks)
	err := scan(p.objects.PimdEntries, ebpf.LookupLock, func(key *forwardFlow, value *forwardEntry) error {
		listed, err := reader.read(value)
		if err != nil {
			return err
		}
		p.held++
		p.lists.adopt(*key, value.Route.List, listed)
		if value.Route.AltIn == 0 {
			return nil
		}
		value.Route.AltIn = 0
		return p.objects.PimdEntries.Update(key, value, ebpf.UpdateLock)
	})
	if err != nil {
		return fmt.Errorf("adopting the entries: %w", err)
	}
	return p.lists.retireOrphans()
}
