// Package netstate is the daemon's view of the kernel: its links, its unicast
// routes, and the changes to both.
//
// Links are mirrored. Routes are not, since they may be the whole Internet's:
// the kernel is asked for each, and a change names only the prefix.
package netstate

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
	"pimd/mroute"
)

// Options choose what to look at.
type Options struct {
	VRF string // the VRF device; empty for the links and routes of no VRF
}

// State follows one VRF of one namespace. Lookup, SetRPF and Close are for one
// goroutine; the rest are for any.
type State struct {
	vrf   mroute.IfIndex
	table uint32

	links    linkTable
	fib      fib
	hops     hopSets
	mirror   mirror
	policy   policy
	expiries expiries
	statics  atomic.Pointer[statics]
	changes  mailbox

	linkConn    *conn
	linkEvents  *nl.NetlinkSocket
	routeEvents *sock.Socket
	done        chan struct{}
	workers     sync.WaitGroup
}

// Open starts to follow the calling thread's namespace.
func Open(options Options) (*State, error) {
	s := &State{table: unix.RT_TABLE_MAIN, done: make(chan struct{})}
	s.changes.box = make(chan Change, 1)
	s.mirror.stale = make(chan struct{}, 1)
	s.statics.Store(&statics{})
	s.policy.selectors = map[selector]bool{}
	s.expiries = expiries{expired: s.routeExpired, timers: map[netip.Prefix]*expiry{}}
	s.mirror.expiries = &s.expiries
	if err := s.open(options); err != nil {
		s.Close()
		return nil, fmt.Errorf("reading the kernel's links: %w", err)
	}
	return s, nil
}

func (s *State) open(options Options) (err error) {
	for _, c := range []**conn{&s.linkConn, &s.mirror.conn} {
		if *c, err = dial(); err != nil {
			return err
		}
	}
	if s.fib.conn, err = dialLookups(); err != nil {
		return err
	}
	// Subscribing comes before reading, so that no change falls between them.
	// Routes have a socket of their own, so that they cannot crowd out the links.
	if s.linkEvents, err = subscribeLinks(); err != nil {
		return err
	}
	if s.routeEvents, err = subscribeRoutes(); err != nil {
		return err
	}
	all, err := readDevices(s.linkConn)
	inexact := errors.Is(err, nl.ErrDumpInterrupted)
	if err != nil && !inexact {
		return err
	}
	if options.VRF != "" {
		vrf := all.named(options.VRF)
		if vrf == nil || !vrf.isVRF {
			return fmt.Errorf("there is no VRF device named %q", options.VRF)
		}
		s.vrf, s.table = vrf.Index, vrf.table
	}
	s.fib.vrf = s.vrf
	s.links.init(s.vrf, all)
	if err := s.policy.read(s.linkConn); err != nil {
		return err
	}
	return s.start(inexact)
}

// Close stops following the kernel. The channel of Changes stays open.
func (s *State) Close() error {
	if s.closed() {
		return nil
	}
	close(s.done)
	if s.linkEvents != nil {
		s.linkEvents.Close()
	}
	s.routeEvents.Close()
	s.workers.Wait()
	s.expiries.stop()
	s.linkConn.close()
	s.fib.conn.close()
	s.mirror.conn.close()
	return nil
}

func (s *State) closed() bool {
	select {
	case <-s.done:
		return true
	default:
		return false
	}
}

// Table returns the VRF's routing table, or the main table without a VRF.
func (s *State) Table() uint32 { return s.table }

// Links returns the links of the VRF, by index. Their Addrs must not be changed.
func (s *State) Links() ([]mroute.Link, error) {
	if s.closed() {
		return nil, os.ErrClosed
	}
	return s.links.list(), nil
}

// Changes delivers what has changed since Open. While the receiver is busy,
// changes are merged into one.
func (s *State) Changes() <-chan Change { return s.changes.box }
