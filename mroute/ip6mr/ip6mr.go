// Package ip6mr forwards multicast with the kernel's own IPv6 multicast routing
// table, the one that `ip -6 mroute` shows. It needs CAP_NET_ADMIN, CAP_NET_RAW
// and a kernel for which [Available] returns nil. With CAP_BPF as well, it can
// split GSO and GRO batches for the daemon.
package ip6mr

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/internal/transmit"
	"pimd/mroute/internal/upcall"
)

// MaxInterfaces is the kernel's limit, less the slot through which packets are punted.
const MaxInterfaces = maxMIFs - 1

const planeName = "ip6mr"

// Options say which plane to open.
type Options struct {
	Table uint32 // that of the VRF, or zero
	VRF   string // its name, or ""
	// Inherited may hold what Files gave an earlier process. Other files are
	// passed over, and all remain the caller's to close.
	Inherited []*os.File
}

func (o Options) table() uint32 { return cmp.Or(o.Table, defaultTable) }

// Plane is a [mroute.Plane]. Its methods must be called in the namespace where it was opened.
type Plane struct {
	undo     sys.Undo
	claims   sys.Claims
	router   socket
	programs *programs
	// writer adds entries and MIFs. The kernel would remove those of router when that closes.
	writer       socket
	gets, dumps  *routeReader
	checks       *routeReader // for the samplers and the auditor
	auditor      *auditor
	sizeSampler  int
	sampledSizes sizeRange
	drops        upcall.Drops
	links        *netlink.Handle
	register     atomic.Int32 // the ifindex of the register MIF's device
	sender       transmit.Sender
	queue        *upcall.Queue
	closing      sync.WaitGroup // taps, which close slowly
	droppedAt    uint32         // the routing socket's count when it was opened
	droppedTaken uint64         // by taps that are closed
	altIns       map[mroute.Flow]mroute.IfIndex

	// The readers hold mu. The plane's methods hold it to change what follows.
	mu         sync.Mutex
	slots      [maxMIFs]slot
	taps       map[mroute.IfIndex]*tap
	unroutable []mroute.Flow
	punts      punts
	withheld   map[mroute.Flow]*withheld
	tallies    map[mroute.Flow]tally
	passing    passing
	inbox      inbox
}

var _ mroute.Plane = (*Plane)(nil)

// Open takes over the table, and adopts or replaces what it holds.
func Open(options Options) (*Plane, error) {
	p := &Plane{altIns: map[mroute.Flow]mroute.IfIndex{}, taps: map[mroute.IfIndex]*tap{}}
	p.punts = punts{from: map[mroute.Flow]mroute.IfIndex{}, former: map[mroute.Flow]mroute.IfIndex{}}
	p.withheld, p.tallies = map[mroute.Flow]*withheld{}, map[mroute.Flow]tally{}
	if err := p.open(options); err != nil {
		return nil, errors.Join(fmt.Errorf("ip6mr data plane: %w", err), p.undo.Run())
	}
	return p, nil
}

func (p *Plane) open(options Options) (err error) {
	if err = p.connect(options, sys.ClaimInstance); err != nil {
		return err
	}
	if p.dumps, err = openRouteReader(&p.undo, options.table()); err != nil {
		return err
	}
	if p.checks, err = openRouteReader(&p.undo, options.table()); err != nil {
		return err
	}
	if p.sender, err = transmit.Open(&p.undo, options.VRF, &p.drops); err != nil {
		return err
	}
	if err = p.adopt(); err != nil {
		return err
	}
	if err = p.router.askForUpcalls(); err != nil {
		return fmt.Errorf("asking for upcalls: %w", err)
	}
	if p.programs, err = filterUpcalls(&p.undo, p.router); err != nil {
		return err
	}
	return p.startReaders()
}

// connect takes the table, and changes nothing in it.
func (p *Plane) connect(options Options, claim func(*sys.Undo, string, string) (sys.Claims, error)) (err error) {
	if err = sys.Require(sys.NetAdmin, sys.NetRaw); err != nil {
		return err
	}
	if err = Available(); err != nil {
		return err
	}
	if p.claims, err = claim(&p.undo, planeName, options.VRF); err != nil {
		return err
	}
	if p.router, err = openRouter(&p.undo, options.table(), options.Inherited); err != nil {
		return err
	}
	if p.writer, err = openSocket(&p.undo, options.table()); err != nil {
		return err
	}
	if p.links, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
		return err
	}
	p.undo.Add(func() error { p.links.Close(); return nil })
	p.gets, err = openRouteReader(&p.undo, options.table())
	return err
}

// Purge empties the table and retires an inherited socket. It fails with
// mroute.ErrInUse, and changes nothing, if a live daemon has the table.
func Purge(options Options) error {
	var p Plane
	err := p.connect(options, sys.ClaimPlane)
	if err == nil {
		err = p.router.retire()
	}
	return errors.Join(except(errors.ErrUnsupported, err), p.undo.Run())
}

// Files returns the routing socket. While anyone keeps it open, forwarding goes
// on without a daemon. The caller closes the file.
func (p *Plane) Files() ([]*os.File, error) {
	file, err := sys.Export(int(p.router), planeName)
	if err != nil {
		return nil, err
	}
	return []*os.File{file}, nil
}

// Maintain implements [mroute.Plane].
func (p *Plane) Maintain() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	for index, t := range p.taps {
		if len(t.flows) == 0 {
			p.closeTap(index)
		}
	}
	p.claims.Renew()
	p.forgetFormerPunts()
	return errors.Join(p.forgetUnroutable(0), p.restoreMIFs(), p.catchMisses(), p.followMTUs(0))
}

// Detach closes the plane and leaves its entries for the next process to adopt.
// Forwarding pauses until the next Open unless someone holds the socket of Files.
func (p *Plane) Detach() error { return p.undo.Run() }

// Close implements [mroute.Plane].
func (p *Plane) Close() error {
	if p.undo == nil {
		return nil
	}
	p.mu.Lock()
	p.inbox.shut = true // so that no reader adds a drop entry after the flush
	p.mu.Unlock()
	return errors.Join(p.router.retire(), p.undo.Run())
}
