// Package pim is a PIM-SM router for IPv6 (RFC 7761), with Anycast-RP
// (RFC 4610) and the Bootstrap Router mechanism (RFC 5059). It does no I/O and
// reads no clock, so the same events give the same output.
//
// A [Router] works in steps: [Router.Advance] to the present, any number of
// events, then [Router.Settle], which returns the packets to send and the
// forwarding entries to write. [Router.Next] says when a step is due even if
// nothing happens. Package mld has the same shape, and feeds [Router.SetInterest].
//
// An event changes inputs and marks state dirty. Settle then recomputes the
// RFC's macros for what is dirty, feeds the changes to the state machines, and
// compares the forwarding entries with what the kernel was last told. Timers
// are deadlines inside the machines; reaching one only marks its owner dirty.
//
// Section numbers without an RFC are those of RFC 7761.
package pim

import (
	"errors"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/internal/bsr"
	"pimd/pim/wire"
	"pimd/rpmap"
)

// Options are what a Router needs of its surroundings. The functions must not call back into it.
type Options struct {
	Config *config.Config
	// Rand draws the random timers and the Generation IDs.
	Rand *rand.Rand
	// RPF looks an address up in the unicast routes. No route is not an error.
	RPF func(netip.Addr) (mroute.RPF, error)
	// SourceFor, unless nil, returns the address from which the host would send to
	// another, or the zero Addr. Registers come from it.
	SourceFor func(netip.Addr) netip.Addr
	// Stats reads the counters of a forwarding entry, as a [mroute.Plane] does.
	// If it is nil, only upcalls keep a source alive.
	Stats func(mroute.Flow) (mroute.Stats, error)
	// Observe, unless nil, is told of each count and each change of state.
	Observe func(mroute.Event)
}

// Output is the work of one step, to be done in the order of the fields: an
// entry must stand before the Join that draws its traffic is sent.
type Output struct {
	Changes []Change
	Data    []Datagram
	PIM     []mroute.Packet
	Proxy   []Membership
}

// Change sets a forwarding entry, or deletes the entry of its flow.
type Change struct {
	mroute.Entry
	Delete bool
}

// Datagram is a data packet that the kernel did not forward, for [mroute.Plane]'s Send.
type Datagram struct {
	Packet     []byte
	Out, Local []mroute.IfIndex
}

// Router is the PIM state of one router. It is for one goroutine at a time.
type Router struct {
	cfg       *config.Config
	rps       *rpmap.Map
	rand      *rand.Rand
	rec       report.Observer
	lookUpRPF func(netip.Addr) (mroute.RPF, error)
	sourceFor func(netip.Addr) netip.Addr
	readStats func(mroute.Flow) (mroute.Stats, error)
	clock     timer.Clock
	now       timer.Time

	devices   map[mroute.IfIndex]mroute.Link  // every link of the machine
	links     map[mroute.IfIndex]*link        // those that multicast is routed on
	started   linkSerial                      // of the last link to start
	listening map[netip.Addr][]mroute.IfIndex // by group: where the router's own sockets listen

	addresses      addresses
	mrib           mrib
	tib            tib
	usage          usage
	proxy          proxy
	role           rpRole
	bsr            *bsr.Router
	learnt         []rpmap.Entry // from BSRs
	preHello       preHello
	premature      premature
	firstFragments firstFragments
	work           worklist
	outbox         outbox
	refreshes      refreshPacer
	holdUntil      timer.Time // when the entries adopted at a restart are released

	// Reused, so that decoding and forwarding allocate nothing.
	joinPrune   wire.JoinPrune
	olist       []mroute.IfIndex
	lastOutputs *outputs
}

// New returns a router without links.
func New(o Options) (*Router, error) {
	if o.Rand == nil || o.RPF == nil {
		return nil, errors.New("pim: Options needs Rand and RPF")
	}
	if err := o.Config.Validate(); err != nil {
		return nil, err
	}
	r := &Router{
		cfg: o.Config, rps: o.Config.RPMap(), rand: o.Rand, rec: o.Observe, lookUpRPF: o.RPF, sourceFor: o.SourceFor, readStats: o.Stats, now: timer.Start,
		devices: map[mroute.IfIndex]mroute.Link{}, links: map[mroute.IfIndex]*link{}, listening: map[netip.Addr][]mroute.IfIndex{},
		addresses: addresses{owners: map[netip.Addr]int{}},
	}
	r.mrib, r.tib = newMRIB(r), newTIB(r)
	r.usage.router, r.role.router, r.outbox.router, r.preHello.router = r, r, r, r
	r.usage.accounts = map[party]*account{}
	r.proxy.router = r
	r.proxy.configure(r.cfg)
	r.bsr = bsr.New(r.cfg, bsrHost{r}, r.rec, r.rand)
	return r, nil
}

// Configure applies a new configuration in place, or returns why it is not valid.
func (r *Router) Configure(cfg *config.Config) error {
	if err := cfg.Validate(); err != nil {
		return err
	}
	r.cfg, r.rps = cfg, cfg.RPMap()
	r.rps.SetBSR(r.learnt)
	r.proxy.configure(cfg)
	r.addresses.fallback = netip.Addr{}
	r.touchAll()
	r.tib.groups.Ascend(func(g *group) bool {
		g.remap()
		return true
	})
	r.bsr.Configure(r.now, cfg)
	for _, index := range slices.Sorted(maps.Keys(r.devices)) {
		r.applyLink(r.devices[index])
	}
	r.admitPremature()
	return nil
}

// Advance begins a step: it sets the time, which never runs backward, and marks what has a timer due.
func (r *Router) Advance(now time.Time) {
	r.now = max(r.now, r.clock.Read(now))
	r.work.markDue(r.now)
	r.bsr.Advance(r.now)
	r.preHello.expire()
}

// Settle ends a step: it brings all derived state up to date, and returns the work that follows.
func (r *Router) Settle() Output {
	r.mrib.refresh()
	r.work.settle()
	return r.outbox.take()
}

// Next returns when a step is due even if nothing happens, or the zero time if none is.
func (r *Router) Next() time.Time {
	return r.clock.Deadline(timer.Earliest(r.work.next(r.now), r.mrib.next(r.now), r.bsr.Next(), r.preHello.next()))
}
