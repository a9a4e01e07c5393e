package pim

import "pimd/internal/base/timer"

type upstreamRPTState uint8

const (
	rptNotJoined upstreamRPTState = iota
	rptPruned
	rptNotPruned
)

// upstreamRPT is the machine for triggered (S,G,rpt) messages (section 4.5.7, figure 7).
type upstreamRPT struct {
	override timer.Time // OT
	state    upstreamRPTState
	diverted bool // RPF'(S,G,rpt) was not RPF'(*,G)
	// unheard says that RPF'(*,G) may not hold our Prune: it went to an Assert
	// winner, or our Join(*,G) leaves it out (section 4.5.6).
	unheard bool
}

// wantRPT is what the macros say now.
type wantRPT struct {
	rptJoin  bool // RPTJoinDesired(G)
	prune    bool // PruneDesired(S,G,rpt)
	neighbor *neighbor
	diverted bool
	withJoin bool // a Join(*,G) would carry the Prune
}

// update runs the transitions that follow from the macros and the Override Timer.
func (u *upstreamRPT) update(now timer.Time, w wantRPT) (out sends) {
	old := *u
	switch {
	case !w.rptJoin:
		*u = upstreamRPT{}
	case w.prune:
		*u = upstreamRPT{state: rptPruned, unheard: w.diverted || !w.withJoin}
		// When that ends, the RFC lets unwanted data come until the next Join(*,G).
		if old.state == rptNotPruned || old.unheard && !u.unheard {
			out.prune = w.neighbor
		}
	default:
		u.state, u.diverted = rptNotPruned, w.diverted
		if old.state == rptPruned {
			out.join = w.neighbor
		}
		if old.diverted && !w.diverted && w.neighbor != nil {
			u.seePrune(w.neighbor.link.override())
		}
		if u.override.Due(now) {
			if u.override = timer.Off; !w.diverted {
				out.join = w.neighbor
			}
		}
	}
	return out
}

// seePrune is the action on another router's Prune(S,G,rpt) or Prune(S,G).
func (u *upstreamRPT) seePrune(override timer.Time) {
	if u.state == rptNotPruned {
		u.override = timer.Earliest(u.override, override)
	}
}

// seeJoin is the action on another router's Join(S,G,rpt).
func (u *upstreamRPT) seeJoin() { u.override = timer.Off }
