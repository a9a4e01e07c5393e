package ip6mr

import (
	"errors"
	"fmt"
	"math"

	"golang.org/x/sys/unix"

	"pimd/mroute"
)

// registerMIF is the output that punts.
const registerMIF mif = 0

// slotState is in the order in which slots are given to new interfaces.
type slotState uint8

const (
	unused  slotState = iota
	stale             // its MIF is gone, but entries may still name it
	adopted           // its MIF is from an earlier process
	claimed
)

type slot struct {
	state   slotState
	index   mroute.IfIndex
	name    string
	linkMTU int
	output
}

// mifOf returns the MIF that an interface has in the kernel.
func (p *Plane) mifOf(index mroute.IfIndex) (mif, bool) {
	m, found := p.slotOf(index)
	return m, found && p.slots[m].state >= adopted
}

func (p *Plane) slotOf(index mroute.IfIndex) (mif, bool) {
	for m := registerMIF + 1; m < maxMIFs && index != 0; m++ {
		if p.slots[m].index == index {
			return m, true
		}
	}
	return 0, false
}

// AddInterface implements [mroute.Plane].
func (p *Plane) AddInterface(link mroute.Link) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.add(link); err != nil {
		return fmt.Errorf("forwarding on %s: %w", link.Name, err)
	}
	return nil
}

func (p *Plane) add(link mroute.Link) (err error) {
	if link.Index > math.MaxUint16 {
		return fmt.Errorf(`%w: ip6mr cannot name an interface whose index is %d; set dataplane = "bpf"`, mroute.ErrNoRoom, link.Index)
	}
	m, found := p.slotOf(link.Index)
	if !found {
		if m, err = p.freeSlot(); err != nil {
			return err
		}
	}
	err = p.writer.addMIF(mifControl{mif: m, ifindex: uint16(link.Index)})
	if errors.Is(err, unix.EADDRINUSE) && p.slots[m].state < adopted {
		if err = p.evict(m); err == nil { // someone else's
			return p.add(link)
		}
	}
	if err = except(unix.EADDRINUSE, err); err == nil {
		s := &p.slots[m]
		fresh := s.state != claimed
		if s.state, s.index, s.name, s.linkMTU = claimed, link.Index, link.Name, link.MTU; fresh {
			s.output = output{}
			s.counts, _ = p.readCounts(m) // at worst, the auditor is asked for nothing
		}
		err = errors.Join(p.catchMisses(), p.followMTUs(link.Index))
	}
	return err
}

// freeSlot returns a slot that no entry names.
func (p *Plane) freeSlot() (mif, error) {
	best := registerMIF + 1
	for m := best; m < maxMIFs; m++ {
		if p.slots[m].state < p.slots[best].state {
			best = m
		}
	}
	switch p.slots[best].state {
	case claimed:
		return 0, fmt.Errorf(`%w: ip6mr holds %d; set dataplane = "bpf"`, mroute.ErrNoRoom, MaxInterfaces)
	case unused:
		return best, nil
	}
	return best, p.evict(best)
}

func (p *Plane) evict(m mif) error {
	if err := p.release(m); err != nil {
		return err
	}
	return p.scrub()
}

func (p *Plane) release(m mif) error {
	p.closeTap(p.slots[m].index)
	if err := p.writer.deleteMIF(m); err != nil {
		return err
	}
	p.slots[m].state = stale
	delete(p.sender.MTUs, p.slots[m].index)
	return nil
}

// scrub makes every stale slot unused. Netlink does not show which entries name
// one, so all are written again.
func (p *Plane) scrub() error {
	p.drainRouter() // upcalls name slots too
	var entries []mroute.Entry
	if err := p.gets.dump(func(r route) { entries = append(entries, p.entryOf(r)) }); err != nil {
		return err
	}
	for _, entry := range entries {
		if err := p.write(entry); err != nil {
			return err
		}
	}
	for m := range p.slots {
		if p.slots[m].state == stale {
			p.slots[m] = slot{}
		}
	}
	return nil
}

// RemoveInterface implements [mroute.Plane].
func (p *Plane) RemoveInterface(index mroute.IfIndex) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if m, found := p.mifOf(index); found {
		return p.release(m)
	}
	return nil
}

// Sweep removes the interfaces that an earlier process left behind and that
// AddInterface has not claimed since.
func (p *Plane) Sweep() (err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for m := range mif(maxMIFs) {
		if p.slots[m].state == adopted {
			err = errors.Join(err, p.release(m))
		}
	}
	return err
}
