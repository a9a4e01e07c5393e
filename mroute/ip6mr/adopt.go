package ip6mr

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/mroute"
)

// probeFlow matches no packet, as the kernel never routes its scope.
var probeFlow = mroute.Flow{Source: netip.MustParseAddr("fe80::"), Group: netip.MustParseAddr("ff02::")}

// probe returns the interfaces of a set of MIFs. The kernel lists the MIFs of
// no table but the default one, yet it names those of any entry.
func (p *Plane) probe(mifs uint32) ([]mroute.IfIndex, error) {
	control := dropEntry(probeFlow)
	control.outputs = mifs
	if err := p.writer.addEntry(control); err != nil {
		return nil, err
	}
	r, err := p.gets.get(probeFlow)
	return r.out, errors.Join(err, p.writer.deleteEntry(probeFlow))
}

// readMIFs returns the interface in each slot.
func (p *Plane) readMIFs() (found [maxMIFs]mroute.IfIndex, err error) {
	for m := range found {
		indexes, err := p.probe(1 << m)
		if err != nil {
			return found, fmt.Errorf("reading the MIFs: %w", err)
		}
		if len(indexes) > 0 {
			found[m] = indexes[0]
		}
	}
	return found, nil
}

// adopt keeps a table that is laid out as ours, and empties any other.
func (p *Plane) adopt() error {
	found, err := p.readMIFs()
	if err != nil {
		return err
	}
	if !p.isRegister(found[registerMIF]) {
		return errors.Join(p.writer.flush(), p.ensureRegister())
	}
	for m := registerMIF + 1; m < maxMIFs; m++ {
		if _, twice := p.slotOf(found[m]); found[m] != 0 && !twice {
			p.slots[m] = slot{state: adopted, index: found[m]}
		} else if err := p.release(m); err != nil {
			return err
		}
	}
	// Among these are (*,G) entries, which would hide new sources.
	var unroutable []mroute.Flow
	err = p.gets.dump(func(r route) {
		switch {
		case r.Flow == everything && r.in == found[registerMIF]:
		case !r.Routable():
			unroutable = append(unroutable, r.Flow)
		case slices.Contains(r.out, found[registerMIF]):
			p.punts.from[r.Flow] = r.in
		}
	})
	for _, flow := range unroutable {
		err = errors.Join(err, p.writer.deleteEntry(flow))
	}
	return errors.Join(err, p.ensureRegister())
}

func (p *Plane) isRegister(index mroute.IfIndex) bool {
	link, err := p.links.LinkByIndex(int(index))
	return err == nil && strings.HasPrefix(link.Attrs().Name, "pim6reg")
}

func (p *Plane) ensureRegister() error {
	if err := except(unix.EADDRINUSE, p.writer.addMIF(mifControl{mif: registerMIF, flags: mifRegister})); err != nil {
		return err
	}
	indexes, err := p.probe(1 << registerMIF)
	if err != nil || len(indexes) == 0 {
		return errors.Join(errors.New("cannot find the register MIF"), err)
	}
	p.register.Store(int32(indexes[0]))
	return p.keepRegisterDown()
}

// keepRegisterDown stops the kernel from handing in, unchecked, the packet of
// any Register that reaches this host. Punting does not use the device.
func (p *Plane) keepRegisterDown() error {
	return p.links.LinkSetDown(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: int(p.register.Load())}})
}

// restoreMIFs undoes what someone else did to the MIFs.
func (p *Plane) restoreMIFs() error {
	var wanted [maxMIFs]mroute.IfIndex
	for m, s := range p.slots {
		if s.state >= adopted {
			wanted[m] = s.index
		}
	}
	wanted[registerMIF] = mroute.IfIndex(p.register.Load())
	present, err := p.probe(1<<maxMIFs - 1)
	if err != nil {
		return err
	}
	if slices.Equal(present, slices.DeleteFunc(slices.Clone(wanted[:]), func(i mroute.IfIndex) bool { return i == 0 })) {
		return p.keepRegisterDown()
	}
	found, err := p.readMIFs()
	if err != nil {
		return err
	}
	for m := range mif(maxMIFs) {
		if found[m] != wanted[m] {
			err = errors.Join(err, p.restore(m))
		}
	}
	return errors.Join(err, p.ensureRegister())
}

func (p *Plane) restore(m mif) error {
	s := &p.slots[m]
	if err := p.writer.deleteMIF(m); err != nil || m == registerMIF {
		return err
	}
	if s.state != claimed {
		s.state = stale
		return nil
	}
	// The interface itself may be gone, of which the daemon will hear.
	return except(unix.EADDRNOTAVAIL, p.writer.addMIF(mifControl{mif: m, ifindex: uint16(s.index)}))
}
