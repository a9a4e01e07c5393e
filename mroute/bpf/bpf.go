// Package bpf forwards multicast with a tc program. It needs no multicast
// routing in the kernel, and bypasses netfilter's FORWARD chain. It needs
// CAP_NET_ADMIN, CAP_NET_RAW and CAP_BPF, and Linux 6.1 or later.
package bpf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/internal/transmit"
	"pimd/mroute/internal/upcall"
)

// MaxInterfaces is how many interfaces the plane holds.
const MaxInterfaces = int(forwardLayoutMAX_INTERFACES)

const planeName = "bpf"

// Options say which plane to open.
type Options struct {
	// VRF tells the daemons of one namespace apart: a VRF's name, or "".
	VRF string
	// Lapse is the forwarding timeout: how long forwarding goes on after the last
	// Maintain. Zero is for ever.
	Lapse time.Duration
	// Inherited may hold what Files gave an earlier process. Other files are
	// passed over, and all remain the caller's to close.
	Inherited []*os.File
	// FilesChanged, unless nil, is called by Set, Expect or Maintain when the table
	// has grown, and what Files gave is out of date.
	FilesChanged func()
}

// Plane is a [mroute.Plane]. Its methods must be called in the namespace where it was opened.
type Plane struct {
	undo     sys.Undo
	claims   sys.Claims
	boot     time.Time // when the program's clock was zero
	objects  forwardObjects
	lapse    time.Duration
	lists    *lists
	scratch  scratch
	lastRead atomic.Int32 // how many entries Entries found
	hooks    *hooks
	changes  *changes
	ports    map[mroute.IfIndex]*port // nil for those that are adopted and not yet claimed
	sender   transmit.Sender
	queue    *upcall.Queue
	drops    upcall.Drops
	hidden   hidden
	lostAt   uint64 // the kernel's count when the plane was opened

	held         int  // entries
	adding       bool // the last write made a new one
	expected     int
	growth       *growth
	earlier      *scanner[forwardFlow, forwardCounters] // of the table before the last growth
	swapping     sync.Mutex                             // keeps Entries from taking a table that swap is closing
	cannotGrow   error                                  // why it last failed; Maintain reports it, and allows another try
	filesChanged func()
}

var _ mroute.Plane = (*Plane)(nil)

// Open loads the program, and adopts or replaces what an earlier process left.
func Open(options Options) (*Plane, error) {
	p := &Plane{lapse: options.Lapse, filesChanged: options.FilesChanged, ports: map[mroute.IfIndex]*port{}}
	if err := p.open(options); err != nil {
		return nil, errors.Join(fmt.Errorf("bpf data plane: %w", err), p.undo.Run())
	}
	return p, nil
}

func (p *Plane) open(options Options) (err error) {
	if err = sys.Require(sys.NetAdmin, sys.NetRaw, sys.BPF); err != nil {
		return err
	}
	if p.claims, err = sys.ClaimInstance(&p.undo, planeName, options.VRF); err != nil {
		return err
	}
	if p.hooks, err = openHooks(&p.undo, options.VRF); err != nil {
		return err
	}
	if p.changes, err = openChanges(&p.undo); err != nil {
		return err
	}
	if p.sender, err = transmit.Open(&p.undo, options.VRF, &p.drops); err != nil {
		return err
	}
	if err = p.load(options.Inherited); err != nil {
		return err
	}
	p.undo.Add(func() error { return errors.Join(p.endGrowth(), p.carryCounters(all)) })
	if p.lostAt, err = p.readCell(forwardCellCELL_LOST); err != nil {
		return err
	}
	if err = p.readClock(); err != nil {
		return err
	}
	if err = p.renew(); err != nil {
		return err
	}
	return p.startReader()
}

// Purge removes what an earlier process left of this plane. It needs no CAP_BPF.
func Purge(options Options) (err error) {
	var undo sys.Undo
	defer func() { err = errors.Join(err, undo.Run()) }()
	if err := sys.Require(sys.NetAdmin, sys.NetRaw); err != nil {
		return err
	}
	if _, err := sys.ClaimPlane(&undo, planeName, options.VRF); err != nil {
		return err
	}
	hooks, err := openHooks(&undo, options.VRF)
	if err != nil {
		return err
	}
	leftovers, err := hooks.findAll()
	return errors.Join(err, hooks.detachAll(leftovers))
}

// SetLapse changes Options.Lapse, and counts it from now.
func (p *Plane) SetLapse(lapse time.Duration) error {
	p.lapse = lapse
	return p.renew()
}

// Maintain implements [mroute.Plane].
func (p *Plane) Maintain() error {
	p.claims.Renew()
	p.growAhead(copiedPerMaintain)
	cannotGrow := p.cannotGrow
	p.cannotGrow = nil
	return errors.Join(cannotGrow, p.renew(), p.lists.reap(), p.restoreInterfaces(), p.pollPorts())
}

// Send implements [mroute.Plane].
func (p *Plane) Send(packet []byte, out, local []mroute.IfIndex) error {
	return p.sender.Send(packet, out, local)
}

// Detach closes the plane and leaves its entries for the next process to adopt.
// The filters keep the program and its maps alive.
func (p *Plane) Detach() error {
	if p.undo == nil {
		return nil
	}
	return errors.Join(p.renew(), p.undo.Run())
}

// Close implements [mroute.Plane].
func (p *Plane) Close() error {
	if p.undo == nil {
		return nil
	}
	// systemd may still hold the maps, and the next process must not adopt them.
	err := errors.Join(p.writeCell(forwardCellCELL_VERSION, 0), p.writeCell(forwardCellCELL_DEADLINE, 0))
	for index := range p.ports {
		err = errors.Join(err, p.RemoveInterface(index))
	}
	return errors.Join(err, p.undo.Run())
}

func (p *Plane) renew() error {
	deadline := ^uint64(0)
	if p.lapse > 0 {
		deadline = uint64(time.Since(p.boot)) + uint64(p.lapse)
	}
	return p.writeCell(forwardCellCELL_DEADLINE, deadline)
}

func (p *Plane) readCell(cell forwardCell) (value uint64, err error) {
	err = p.objects.PimdCells.Lookup(uint32(cell), &value)
	return value, err
}

func (p *Plane) writeCell(cell forwardCell, value uint64) error {
	return p.objects.PimdCells.Put(uint32(cell), value)
}

// readClock asks the kernel for its time, which in a time namespace is not
// ours. The quickest of a few answers is the most exact.
func (p *Plane) readClock() error {
	quickest := time.Duration(math.MaxInt64)
	for range 3 {
		asked := time.Now()
		_, frame, err := p.objects.PimdClock.Test(make([]byte, 64))
		if err != nil {
			return fmt.Errorf("reading the kernel's clock: %w", err)
		}
		if took := time.Since(asked); took < quickest {
			quickest, p.boot = took, asked.Add(took/2-time.Duration(binary.NativeEndian.Uint64(frame)))
		}
	}
	return nil
}
