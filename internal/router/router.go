// Package router joins MLD, PIM, BSR and the RP map into one deterministic
// step: Advance, any number of events, Settle. It does no I/O, so the daemon
// and the simulator run the same code, and the same events give the same output.
package router

import (
	"math/rand/v2"
	"net/netip"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/internal/bsr"
	"pimd/mld"
	"pimd/mroute"
	"pimd/pim"
	"pimd/rpmap"
)

// Output is the work of one step, to be done in the order of the fields. It
// lasts until the next Advance.
type Output struct {
	pim.Output
	MLD    []mroute.Packet
	Events []report.Event
}

// Router is a whole multicast router. It is for one goroutine at a time.
type Router struct {
	cfg      *config.Config
	rps      *rpmap.Map
	learnt   []rpmap.Entry // from BSRs
	rec      *report.Recorder
	pim      *pim.Router
	mld      *mld.Router
	bsr      *bsr.Router
	links    map[mroute.IfIndex]*link
	early    early
	mldQueue []mroute.Packet
	now      timer.Time
}

// New returns a router without interfaces.
func New(cfg *config.Config, kernel pim.Kernel, rand *rand.Rand) *Router {
	r := &Router{cfg: cfg, rps: cfg.RPMap(), rec: report.NewRecorder(), links: map[mroute.IfIndex]*link{}}
	r.pim = pim.New(cfg, r.rps, kernel, r.rec, rand)
	r.mld = mld.New(mldHost{r}, r.rec)
	r.mld.SetLimits(cfg.Limits)
	r.bsr = bsr.New(cfg, bsrHost{r}, r.rec, rand)
	return r
}

// Advance begins a step: it discards the last output and runs the timers that are due.
func (r *Router) Advance(now timer.Time) {
	out := &r.pim.Out
	out.Changes, out.Data, out.PIM = reuse(out.Changes), reuse(out.Data), reuse(out.PIM)
	r.mldQueue, r.rec.Events = reuse(r.mldQueue), reuse(r.rec.Events)

	r.now, r.rec.Now = now, now
	r.pim.Advance(now)
	r.mld.Advance(now)
	r.bsr.Advance(now)
	r.expireEarly()
}

// reuse empties a list, and lets go of one that a burst made large.
func reuse[T any](list []T) []T {
	if cap(list) > 4096 {
		return nil
	}
	clear(list)
	return list[:0]
}

// Settle ends a step.
func (r *Router) Settle() Output {
	r.pim.Settle()
	return r.output()
}

func (r *Router) output() Output { return Output{r.pim.Out, r.mldQueue, r.rec.Events} }

// Next returns when a step is due even if nothing happens, or timer.Off.
func (r *Router) Next() timer.Time {
	return timer.Earliest(r.pim.Next(), r.mld.Next(), r.bsr.Next(), r.early.next())
}

// Configure applies a new configuration in place. SetLink must follow for
// every link, in the same step.
func (r *Router) Configure(cfg *config.Config) {
	r.cfg, r.rps = cfg, cfg.RPMap()
	r.rps.SetBSR(r.learnt)
	r.rec.ForgetFaults()
	r.pim.Configure(cfg, r.rps)
	r.mld.SetLimits(cfg.Limits)
	r.mld.Refresh(r.now)
	r.bsr.Configure(r.now, cfg)
}

// RoutesChanged says that the unicast routes for a prefix have changed.
func (r *Router) RoutesChanged(prefix netip.Prefix) { r.pim.RoutesChanged(prefix) }

// AllRoutesChanged says that any unicast route may have changed.
func (r *Router) AllRoutesChanged() { r.pim.AllRoutesChanged() }

// ReceiveMLD handles an MLD message.
func (r *Router) ReceiveMLD(p mroute.Packet) {
	if r.links[p.IfIndex].up() {
		r.mld.Receive(r.now, p)
	}
}

// Upcall handles news of a data packet.
func (r *Router) Upcall(u mroute.Upcall) { r.pim.Upcall(u) }

// Adopt takes over the entries of an earlier process, once the links are set.
func (r *Router) Adopt(entries []mroute.Entry) { r.pim.Adopt(entries) }

// Withdraw ends the last step but one of a real stop: it leaves every tree.
func (r *Router) Withdraw() Output {
	r.bsr.Shutdown(r.now)
	r.pim.Withdraw()
	return r.output()
}

// Goodbye follows Withdraw, without an Advance, and returns the last Hellos.
func (r *Router) Goodbye() []mroute.Packet {
	r.pim.Out.PIM = nil
	r.pim.Goodbye()
	return r.pim.Out.PIM
}

// Recorder returns the router's counters, to which the daemon adds its own.
func (r *Router) Recorder() *report.Recorder { return r.rec }
