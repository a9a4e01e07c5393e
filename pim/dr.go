package pim

import (
	"net/netip"
	"slices"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

// This file holds what the routers of one link agree on: sections 4.3.2 and 4.3.3.

// iAmDR is I_am_DR(I).
func (l *link) iAmDR() bool { return l.dr == l.Address }

// bestRouter is DR(I), among all but one neighbor if its address is given.
func (l *link) bestRouter(without netip.Addr) netip.Addr {
	if l.yieldsToQuerier() {
		return l.querier
	}
	byPriority := !slices.ContainsFunc(l.neighbors, func(n *neighbor) bool { return !n.hello.HasDRPriority && n.addr != without })
	dr, priority := l.Address, l.settings.DRPriority
	for _, n := range l.neighbors {
		better := dr.Less(n.addr)
		if byPriority && n.hello.DRPriority != priority {
			better = n.hello.DRPriority > priority
		}
		if better && n.addr != without {
			dr, priority = n.addr, n.hello.DRPriority
		}
	}
	return dr
}

func (l *link) electDR() {
	dr := l.bestRouter(netip.Addr{})
	if dr == l.dr {
		return
	}
	if l.dr.IsValid() {
		l.router.rec.Notice(drElected, l.about(mroute.Flow{}, dr))
	}
	l.dr = dr
	l.touchRoutes()
	l.touchRPFs()
}

// lanDelayEnabled is lan_delay_enabled(I).
func (l *link) lanDelayEnabled() bool {
	return !slices.ContainsFunc(l.neighbors, func(n *neighbor) bool { return !n.hello.HasLANPruneDelay })
}

// effectiveDelays returns Effective_Propagation_Delay(I) and Effective_Override_Interval(I).
func (l *link) effectiveDelays() (propagation, override time.Duration) {
	if !l.lanDelayEnabled() {
		return defaultPropagationDelay, defaultOverrideInterval
	}
	propagation, override = l.settings.PropagationDelay, l.settings.OverrideInterval
	for _, n := range l.neighbors {
		propagation = max(propagation, n.hello.LANPruneDelay.Propagation)
		override = max(override, n.hello.LANPruneDelay.Override)
	}
	return propagation, override
}

// prunePendingTime is J/P_Override_Interval(I), or zero where nobody could override (section 4.5.1).
// The sender of the Prune may have ceased to be a neighbor.
func (l *link) prunePendingTime(sender *neighbor) time.Duration {
	if len(l.neighbors) == 0 || len(l.neighbors) == 1 && l.neighbors[0] == sender {
		return 0
	}
	propagation, override := l.effectiveDelays()
	return propagation + override
}

// suppressionEnabled is Suppression_Enabled(I).
func (l *link) suppressionEnabled() bool {
	return !l.lanDelayEnabled() ||
		slices.ContainsFunc(l.neighbors, func(n *neighbor) bool { return !n.hello.LANPruneDelay.Tracking })
}

// jitter are a link's random timers of section 4.11, as deadlines. They are
// drawn once for an instant, so that what one message sets off is answered in one.
type jitter struct {
	at                   timer.Time
	override, suppressed timer.Time // t_override and t_suppressed
}

func (l *link) drawJitter() jitter {
	r := l.router
	if l.jitter.at != r.now {
		_, override := l.effectiveDelays()
		l.jitter = jitter{at: r.now, override: r.now.Add(r.between(0, override)), suppressed: r.now}
		if period := l.settings.JoinInterval; l.suppressionEnabled() {
			l.jitter.suppressed = r.now.Add(r.between(period*11/10, period*14/10))
		}
	}
	return l.jitter
}

func (r *Router) between(low, high time.Duration) time.Duration {
	return low + time.Duration(r.rand.Int64N(int64(high-low)+1))
}
