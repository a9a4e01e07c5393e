// Package router joins MLD and PIM into one deterministic step: Advance, any
// number of events, Settle. It does no I/O, so the daemon and the simulator run
// the same code. It also turns their state into the rows that clients see.
package router

import (
	"iter"
	"math/rand/v2"
	"net/netip"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/internal/bfd"
	"pimd/mld"
	"pimd/mroute"
	"pimd/pim"
)

// Kernel answers the questions that a step cannot wait for.
type Kernel interface {
	// Route looks an address up in the MRIB. No route is not an error.
	Route(addr netip.Addr) (mroute.RPF, error)
	// SourceFor returns the address that the kernel would send from, or the zero Addr.
	SourceFor(dst netip.Addr) netip.Addr
	// Stats reads the counters of a forwarding entry.
	Stats(flow mroute.Flow) (mroute.Stats, error)
}

// Output is the work of one step, to be done in the order of the fields. Its
// Events last until the next Advance.
type Output struct {
	pim.Output
	MLD    []mroute.Packet
	Events []report.Event
}

// Router is a whole multicast router. It is for one goroutine at a time.
type Router struct {
	cfg     *config.Config
	kernel  Kernel
	rec     *report.Recorder
	pim     *pim.Router
	mld     *mld.Router
	links   map[mroute.IfIndex]*link
	gone    goneLinks
	samples map[mroute.Flow]sample
	drops   recentDrops
	now     timer.Time

	reporter netip.Addr // the sender of the MLD message in hand

	bfdSessions func() []bfd.Session // may be nil

	// See shared.go.
	regroup   bool
	ownHellos map[string]*link
	twinsDue  timer.Time
}

// New returns a router without interfaces.
func New(cfg *config.Config, kernel Kernel, rand *rand.Rand) (r *Router, err error) {
	r = &Router{cfg: cfg, kernel: kernel, rec: report.NewRecorder(), links: map[mroute.IfIndex]*link{}, samples: map[mroute.Flow]sample{}}
	r.ownHellos = map[string]*link{}
	r.pim, err = pim.New(pim.Options{Config: cfg, Rand: rand, RPF: r.lookUp, SourceFor: kernel.SourceFor, Stats: kernel.Stats, Observe: r.rec.Observe})
	if err != nil {
		return nil, err
	}
	r.mld, err = mld.New(mld.Options{Config: cfg, SetInterest: r.setInterest, SetLocal: r.pim.SetLocal, SetQuerier: r.pim.SetQuerier, Observe: r.rec.Observe})
	return r, err
}

// Advance begins a step: it runs the timers that are due.
func (r *Router) Advance(now timer.Time) {
	r.now = now
	r.rec.Begin(now)
	r.pim.Advance(now.Std())
	r.mld.Advance(now.Std())
}

// Settle ends a step.
func (r *Router) Settle() Output {
	out := r.pim.Settle()
	r.dropSamples(out.Changes)
	for _, m := range out.Proxy {
		r.mld.SetUpstreamInterest(m.IfIndex, m.Flow, m.Interest)
	}
	r.noteHellos(out.PIM)
	return Output{out, r.mld.Settle().MLD, r.rec.Events}
}

// Shutdown ends the last step of a real stop: it leaves every tree. The goodbyes follow a moment later.
func (r *Router) Shutdown() (out Output, goodbyes []mroute.Packet) {
	last, goodbyes := r.pim.Shutdown()
	r.mld.Shutdown()
	return Output{last, r.mld.Settle().MLD, r.rec.Events}, goodbyes
}

// Next returns when a step is due even if nothing happens, or timer.Off.
func (r *Router) Next() timer.Time {
	return timer.Earliest(timer.FromStd(r.pim.Next()), timer.FromStd(r.mld.Next()))
}

// Configure applies a new configuration in place. SetLink must follow for
// every link, in the same step.
func (r *Router) Configure(cfg *config.Config) error {
	if err := r.pim.Configure(cfg); err != nil {
		return err
	}
	r.cfg = cfg
	r.rec.ForgetFaults()
	return r.mld.Configure(cfg)
}

// RoutesChanged says that the unicast routes for a prefix have changed.
func (r *Router) RoutesChanged(prefix netip.Prefix) { r.pim.RoutesChanged(prefix) }

// AllRoutesChanged says that any unicast route may have changed.
func (r *Router) AllRoutesChanged() {
	r.pim.RoutesChanged(netip.PrefixFrom(netip.IPv6Unspecified(), 0))
}

// ReceivePIM handles a PIM message. The router owns the payload from now on.
func (r *Router) ReceivePIM(p mroute.Packet) {
	if !p.Dst.IsMulticast() {
		p.IfIndex = r.speakerFor(p.IfIndex)
	}
	if !r.hearsTwin(p) && r.speakerFor(p.IfIndex) == p.IfIndex {
		r.pim.Receive(p)
	}
}

// ReceiveMLD handles an MLD message.
func (r *Router) ReceiveMLD(p mroute.Packet) {
	if r.links[p.IfIndex].up() {
		r.reporter = p.Src
		r.mld.Receive(p)
		r.reporter = netip.Addr{}
	}
}

// Upcall handles news of a data packet.
func (r *Router) Upcall(u mroute.Upcall) { r.pim.Upcall(u) }

// Adopt takes over the entries of an earlier process, once the links are set.
func (r *Router) Adopt(entries []mroute.Entry) { r.pim.Adopt(entries) }

// Entry returns what the kernel should hold for a flow.
func (r *Router) Entry(flow mroute.Flow) (mroute.Entry, bool) { return r.pim.Entry(flow) }

// Entries yields, in order, what the kernel should hold from a given flow on.
func (r *Router) Entries(from mroute.Flow) iter.Seq[mroute.Entry] { return r.pim.Entries(from) }

// Recorder returns the router's counters, to which the daemon adds its own.
func (r *Router) Recorder() *report.Recorder { return r.rec }
