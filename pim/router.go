// Package pim is PIM-SM (RFC 7761) with Anycast-RP (RFC 4610), free of I/O.
//
// An event changes inputs and marks state dirty. Settle then recomputes the
// RFC's macros for what is dirty, feeds the changes to the state machines, and
// compares the forwarding entries with what the kernel was last told. Timers
// are deadlines inside the machines; reaching one only marks its owner dirty.
package pim

import (
	"math/rand/v2"
	"net/netip"

	"github.com/google/btree"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/rpmap"
)

// Kernel answers the two questions that the core cannot wait for.
type Kernel interface {
	// Route looks an address up in the MRIB. No route is not an error.
	Route(addr netip.Addr) (mroute.RPF, error)
	// Stats reads the counters of a forwarding entry.
	Stats(flow mroute.Flow) (mroute.Stats, error)
}

// Output is work for the caller, to be done in the order of the fields: an
// entry must stand before the Join that draws its traffic is sent.
type Output struct {
	Changes []Change
	Data    []Datagram
	PIM     []mroute.Packet
}

// Change sets a forwarding entry, or deletes the entry of its flow.
type Change struct {
	mroute.Entry
	Delete bool
}

// Datagram is a data packet that the daemon forwards itself.
type Datagram struct {
	Packet     []byte
	Out, Local []mroute.IfIndex
}

// Router is the PIM state of one router. Its owner calls Advance, then any
// number of event methods, then Settle, and then empties Out.
type Router struct {
	Out Output

	kernel Kernel
	rec    *report.Recorder
	rand   *rand.Rand
	cfg    *config.Config
	rps    *rpmap.Map
	now    timer.Time

	links     map[mroute.IfIndex]*link
	addresses addresses
	mrib      mrib
	groups    *btree.BTreeG[*group]
	sources   *btree.BTreeG[*source]
	listening map[netip.Addr][]mroute.IfIndex // by group: where the router's own sockets listen

	linkTimers   timer.Queue[*link]
	groupTimers  timer.Queue[*group]
	sourceTimers timer.Queue[*source]
	dirtyLinks   []*link
	dirtyGroups  []*group
	dirtySources []*source
	linksGone    []mroute.IfIndex // in this step

	outbox    outbox
	refreshes refreshPacer
	usage     usage
	holdUntil timer.Time // when entries adopted at a restart are released

	// Reused, so that look-ups and decoding allocate nothing.
	groupKey  group
	sourceKey source
	rangeKey  source
	joinPrune wire.JoinPrune
	olist     []mroute.IfIndex
}

// New returns a router without interfaces.
func New(cfg *config.Config, rps *rpmap.Map, kernel Kernel, rec *report.Recorder, rand *rand.Rand) *Router {
	r := &Router{
		kernel: kernel, rec: rec, rand: rand, cfg: cfg, rps: rps,
		links:     map[mroute.IfIndex]*link{},
		addresses: addresses{byLink: map[mroute.IfIndex][]netip.Addr{}, owners: map[netip.Addr]int{}},
		mrib:      newMRIB(),
		groups:    btree.NewG(treeDegree, func(a, b *group) bool { return a.addr.Less(b.addr) }),
		sources:   btree.NewG(treeDegree, func(a, b *source) bool { return compareSources(a, b) < 0 }),
		listening: map[netip.Addr][]mroute.IfIndex{},
	}
	r.usage.setRates(cfg.Limits)
	return r
}

// Configure applies a new configuration in place. The settings of interfaces
// arrive through SetLink.
func (r *Router) Configure(cfg *config.Config, rps *rpmap.Map) {
	admitsMore := rpAdmissionChanged(&r.cfg.RP, &cfg.RP)
	r.cfg, r.rps = cfg, rps
	r.usage.setRates(cfg.Limits)
	r.addresses.fallback = netip.Addr{}
	r.groups.Ascend(func(g *group) bool {
		r.remap(g)
		r.touchTree(g)
		return true
	})
	if admitsMore {
		for _, l := range r.sortedLinks() {
			r.askForJoins(l)
		}
	}
}

// MappingsChanged moves every group whose RP is no longer the same.
func (r *Router) MappingsChanged() {
	r.groups.Ascend(func(g *group) bool {
		r.remap(g)
		return true
	})
}

// Advance sets the time and marks what has a timer due.
func (r *Router) Advance(now timer.Time) {
	r.now = now
	for l, ok := r.linkTimers.PopDue(now); ok; l, ok = r.linkTimers.PopDue(now) {
		r.touchLink(l)
	}
	for g, ok := r.groupTimers.PopDue(now); ok; g, ok = r.groupTimers.PopDue(now) {
		r.touchGroup(g)
	}
	for s, ok := r.sourceTimers.PopDue(now); ok; s, ok = r.sourceTimers.PopDue(now) {
		r.touchSource(s)
	}
}

// Settle brings all derived state up to date and fills Out.
func (r *Router) Settle() {
	r.lookUpStalePaths()
	r.settle()
	r.flushJoinPrunes()
	r.linksGone = nil
}

// Next returns when Advance and Settle are next needed.
func (r *Router) Next() timer.Time {
	return timer.Earliest(r.linkTimers.Next(), r.groupTimers.Next(), r.sourceTimers.Next(), r.mrib.next(r.now))
}

// Receive handles a message whose checksum and destination have been checked,
// and whose sender Accepts has vouched for where the type needs a neighbor.
func (r *Router) Receive(kind wire.Type, p mroute.Packet) error {
	switch kind {
	case wire.TypeRegister:
		return r.receiveRegister(p)
	case wire.TypeRegisterStop:
		return r.receiveRegisterStop(p)
	case wire.TypeHello:
		return r.receiveHello(r.links[p.IfIndex], p)
	case wire.TypeJoinPrune:
		return r.receiveJoinPrune(r.links[p.IfIndex], p)
	default:
		return r.receiveAssert(r.links[p.IfIndex], p)
	}
}
