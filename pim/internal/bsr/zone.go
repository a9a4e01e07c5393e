package bsr

import (
	"net/netip"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

// nonScoped stands for the scope of the zone that spans the whole domain.
const nonScoped = 0

// zone is the state of one scope zone (section 2).
type zone struct {
	r       *Router
	scope   uint8
	machine machine
	bsr     weight     // the current BSR, if any
	bst     timer.Time // the Bootstrap Timer
	last    storedBSM

	rpSet          mappingSet
	hashMaskLength uint8

	accepted bool      // some BSM has been accepted
	primer   messageID // the No-Forward BSM that was, as long as no other has been
	crp      candidateRP
}

// machine is a zone's election: *candidateBSR or *nonCandidate.
type machine interface {
	receive(now timer.Time, m bsm)
	advance(now timer.Time)
	next() timer.Time
	// stop ends the machine's part in the election.
	stop(now timer.Time)
	// state names the state as pim.BSRState does.
	state() string
}

func (r *Router) addZone(scope uint8) *zone {
	z := &zone{r: r, scope: scope, rpSet: newMappingSet()}
	z.machine, z.crp = &nonCandidate{zone: z}, candidateRP{zone: z}
	r.zones[scope] = z
	return z
}

// removeZone is the action "Remove scope zone state".
func (r *Router) removeZone(z *zone) {
	r.zones[z.scope], r.stale = nil, true
}

// assume makes us a Candidate-BSR of the given weight, or none if that is zero.
func (z *zone) assume(now timer.Time, mine weight) {
	if c, ok := z.machine.(*candidateBSR); ok {
		if c.mine.addr == mine.addr {
			c.reconfigure(now, mine)
			return
		}
		c.stop(now)
		z.machine = &nonCandidate{zone: z}
	}
	if mine.known() {
		z.machine = newCandidateBSR(now, z, mine)
	} else {
		z.machine.(*nonCandidate).reconfigure(now)
	}
}

func (z *zone) advance(now timer.Time) {
	z.crp.advance(now)
	// The machine goes before the mappings, which it may refresh at this instant.
	z.machine.advance(now)
	for range z.rpSet.expire(now) {
		z.r.stale = true
	}
}

func (z *zone) next() timer.Time {
	return timer.Earliest(z.machine.next(), z.rpSet.next(), z.crp.crpt)
}

// elected reports whether we are the zone's BSR. z may be nil.
func (z *zone) elected() bool {
	if z == nil {
		return false
	}
	c, ok := z.machine.(*candidateBSR)
	return ok && c.current == elected
}

// inUse reports whether a zone has a BSR, or mappings left from one. Only then
// do candidates advertise to it. z may be nil.
func (z *zone) inUse() bool { return z != nil && (z.bsr.known() || z.rpSet.len() > 0) }

func (z *zone) setBSR(w weight) {
	switch {
	case w.addr == z.bsr.addr:
	case w.known():
		z.r.rec.Notice(eventBSR, z.about(w.addr))
	default:
		z.r.rec.Notice(eventBSRLost, z.about(z.bsr.addr))
	}
	z.r.stale = z.r.stale || w.known() != z.bsr.known()
	z.bsr = w
}

// removeBSR is the action "Remove BSR state".
func (z *zone) removeBSR() {
	z.setBSR(weight{})
	z.bst, z.last = timer.Off, storedBSM{}
}

// accept takes the actions that both machines take for a preferred BSM.
func (z *zone) accept(now timer.Time, m bsm) {
	z.forward(m)
	if m.empty() && len(z.last.complete) > 0 {
		z.crp.introduce(now) // the BSR has restarted, and has forgotten us
	}
	z.setBSR(m.weight())
	z.storeRPSet(now, m)
	z.noteAccepted(m)
	z.bst = now.Add(z.r.bsTimeout())
}

func (z *zone) noteAccepted(m bsm) {
	z.accepted, z.primer = true, messageID{}
	if m.primer {
		z.primer = m.id()
	}
}

func (z *zone) about(peer netip.Addr) report.About {
	about := report.About{Peer: peer}
	if z.scope != nonScoped {
		about.Group = scopeRange(0, z.scope).Addr()
	}
	return about
}

// scopeRange returns one of the sixteen /16 ranges of a scope.
func scopeRange(flags, scope uint8) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0xff, flags<<4 | scope}), 16)
}

// scopeOf returns the scope of all groups in a range, or nonScoped if they differ.
func scopeOf(groups netip.Prefix) uint8 {
	if groups.Bits() < 16 {
		return nonScoped
	}
	return mroute.Scope(groups.Addr())
}

// inZone reports whether a range may appear in the BSMs of a scope's zone.
func inZone(g wire.GroupRange, scope uint8) bool {
	return g.Prefix.Masked().Addr().IsMulticast() && (scope == nonScoped || scope == scopeOf(g.Prefix))
}
