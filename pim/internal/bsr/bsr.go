// Package bsr is the Bootstrap Router mechanism of RFC 5059, whose sections the
// comments cite: it elects a BSR for each scope zone, gathers Candidate-RPs
// there, and floods and stores the RP-Set. It does no I/O and reads no clock.
package bsr

import (
	"iter"
	"math/rand/v2"
	"net/netip"
	"slices"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/rpmap"
)

// Router is one router's BSR state (section 2).
type Router struct {
	cfg  *config.Config
	host Host
	rec  report.Observer
	rand *rand.Rand

	started  timer.Time // Off while BSR is not running
	shutDown bool
	zones    [16]*zone // by scope; nil is the NoInfo state
	crpSet   mappingSet
	next     timer.Time

	published   []rpmap.Entry
	publishedAt timer.Time
	stale       bool // published may differ from the RP-Set

	bootstrap wire.Bootstrap // reused for decoding
	advert    wire.CandidateRP
}

// New returns a Router that starts with the first call that tells it the time.
func New(cfg *config.Config, host Host, rec report.Observer, rand *rand.Rand) *Router {
	return &Router{cfg: cfg, host: host, rec: rec, rand: rand, crpSet: newMappingSet()}
}

// Configure applies a new configuration, keeping all state that it allows.
func (r *Router) Configure(now timer.Time, cfg *config.Config) {
	r.cfg = cfg
	if !cfg.BSR.Enabled {
		r.stop(now)
		r.settle(now)
	} else if r.running(now) {
		r.dropRefusedCandidateRPs(now)
		r.reconcile(now)
	}
}

// AddressesChanged tells the Router that Host.Owns may answer differently.
func (r *Router) AddressesChanged(now timer.Time) {
	if r.running(now) {
		r.reconcile(now)
	}
}

// Receive handles a Bootstrap message or a Candidate-RP-Advertisement whose
// checksum has been verified. It keeps no reference to the packet.
func (r *Router) Receive(now timer.Time, t wire.Type, p mroute.Packet) {
	switch {
	case !r.running(now):
		r.drop(faultDisabled, p)
		return
	case t == wire.TypeBootstrap:
		r.receiveBootstrap(now, p)
	case t == wire.TypeCandidateRP:
		r.receiveAdvertisement(now, p)
	}
	r.settle(now)
}

// NeighborUp primes a new or restarted neighbor (section 3.5).
func (r *Router) NeighborUp(now timer.Time, index mroute.IfIndex, neighbor netip.Addr) {
	if !r.running(now) {
		return
	}
	if out, ok := r.host.Interface(index); ok && r.host.IsDRWithout(index, neighbor) {
		for z := range r.allZones() {
			z.prime(out)
		}
	}
}

// Advance runs the timers that are due. It is cheap when none is.
func (r *Router) Advance(now timer.Time) {
	if !r.running(now) && !r.stale || !r.next.Due(now) {
		return
	}
	r.expireCandidateRPs(now)
	for z := range r.allZones() {
		z.advance(now)
	}
	r.settle(now)
}

// Next returns when Advance has work to do, or timer.Off.
func (r *Router) Next() timer.Time { return r.next }

// Shutdown says goodbye as Candidate-RP and as BSR. The Router does nothing
// afterward, and leaves the host's mappings as they are.
func (r *Router) Shutdown(now timer.Time) {
	r.stop(now)
	r.shutDown, r.stale, r.next = true, false, timer.Off
}

// running reports whether BSR is on, and starts it if it has not begun.
func (r *Router) running(now timer.Time) bool {
	if r.shutDown || !r.cfg.BSR.Enabled {
		return false
	}
	if !r.started.Running() {
		r.started = now
		r.reconcile(now)
	}
	return true
}

func (r *Router) stop(now timer.Time) {
	// Our own candidacy goes first, so that a last BSM of ours does not list it.
	for z := range r.allZones() {
		z.crp.withdraw(now, offer{})
	}
	for z := range r.allZones() {
		z.machine.stop(now)
		r.removeZone(z)
	}
	r.started = timer.Off
}

func (r *Router) allZones() iter.Seq[*zone] {
	return func(yield func(*zone) bool) {
		for _, z := range r.zones {
			if z != nil && !yield(z) {
				return
			}
		}
	}
}

// reconcile gives each zone the role that the configuration and our addresses
// now call for.
func (r *Router) reconcile(now timer.Time) {
	for scope := range uint8(len(r.zones)) {
		z := r.zones[scope]
		if z != nil && z.bsr.known() && !z.elected() && !r.cfg.BSR.Accept.Allows(z.bsr.addr) {
			z.crp.withdraw(now, offer{})
			z.setBSR(weight{})
			r.removeZone(z)
			z = nil
		}
		if z == nil && r.configured(scope) {
			z = r.addZone(scope)
		}
		if z != nil {
			z.assume(now, r.candidacy(scope))
		}
	}
	r.settle(now)
}

// configured reports whether a zone exists without having been learnt.
func (r *Router) configured(scope uint8) bool {
	return scope == nonScoped || r.candidacy(scope).known() ||
		slices.ContainsFunc(r.cfg.Interfaces, func(i config.Interface) bool { return i.BoundaryScope == scope })
}

// candidacy returns the weight with which we stand in a zone, if we do.
func (r *Router) candidacy(scope uint8) weight {
	c := &r.cfg.BSR
	stands := scope == nonScoped && c.Global || slices.Contains(c.Scopes, scope)
	if !stands || !c.Candidate.IsValid() || !r.host.Owns(c.Candidate) {
		return weight{}
	}
	return weight{c.Priority, c.Candidate}
}

// settle derives what depends on the zones' states. Every change ends with it.
func (r *Router) settle(now timer.Time) {
	for z := range r.allZones() {
		z.crp.update(now)
	}
	r.next = timer.Earliest(r.publish(now), r.crpSet.next())
	for z := range r.allZones() {
		r.next = timer.Earliest(r.next, z.next())
	}
}

// publish hands the RP-Set to the host if it has changed, or returns when it will.
func (r *Router) publish(now timer.Time) timer.Time {
	if !r.stale {
		return timer.Off
	}
	if at := r.publishedAt.Add(publishInterval); r.publishedAt.Running() && now < at {
		return at
	}
	var entries []rpmap.Entry
	for z := range r.allZones() {
		entries = z.appendEntries(entries)
	}
	r.stale = false
	if !slices.Equal(entries, r.published) {
		r.published, r.publishedAt = entries, now
		r.rec.Event(eventRPSet, report.About{})
		r.host.SetMappings(entries)
	}
	return timer.Off
}
