package pim

import (
	"golang.org/x/time/rate"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/rpmap"
)

// usage is how much of each limit is taken. At a limit new state is refused,
// and what is established stays.
type usage struct {
	router *Router

	routes      int
	registered  int // routes made by Registers, which count as one more interface
	embeddedRPs int
	entries     int
	altIns      int

	newFlows, newRegisters *rate.Limiter
}

func (u *usage) setRates(limits config.Limits) {
	u.newFlows = limiter(u.newFlows, limits.UpcallRate)
	u.newRegisters = limiter(u.newRegisters, limits.RegisterReceiveRate)
}

// limiter returns old if it has the rate already. A second's worth may come at once.
func limiter(old *rate.Limiter, perSecond int) *rate.Limiter {
	if old != nil && old.Burst() == perSecond {
		return old
	}
	return rate.NewLimiter(rate.Limit(perSecond), perSecond)
}

func (u *usage) admitRate(limit *rate.Limiter, refusal *report.Counter, about report.About) bool {
	r := u.router
	if limit.AllowN(r.now.Std(), 1) {
		return true
	}
	r.rec.Count(refusal, about)
	return false
}

func (u *usage) charge(cause *link, n int) {
	u.routes += n
	if cause == nil {
		u.registered += n
	} else {
		cause.routes += n
	}
}

// countEmbedded notes that a group begins or ceases to use its RP.
func (u *usage) countEmbedded(g *group, n int) {
	if g.origin != rpmap.Embedded {
		return
	}
	before := g.rp.rp.embedded
	if g.rp.rp.embedded += n; before == 0 || g.rp.rp.embedded == 0 {
		u.embeddedRPs += n
	}
}

// routeRefusal returns the limit that one more route would exceed, or nil.
func (u *usage) routeRefusal(cause *link, isNew bool) *report.Counter {
	r := u.router
	charged := u.registered
	if cause != nil {
		charged = cause.routes
	}
	switch {
	case isNew && u.routes >= r.cfg.Limits.Routes:
		return routeLimit
	case charged >= r.cfg.Limits.RoutesPerInterface:
		return linkRouteLimit
	}
	return nil
}

func (u *usage) admitRoute(cause *link, isNew bool, about report.About) bool {
	refusal := u.routeRefusal(cause, isNew)
	if refusal != nil {
		u.router.rec.Count(refusal, about)
	}
	return refusal == nil
}

// exceedsRPLimit bounds the RPs that hosts can make us talk to (RFC 3956 section 10).
func (u *usage) exceedsRPLimit(mapping rpmap.Result) bool {
	r := u.router
	if mapping.Origin != rpmap.Embedded || !mapping.RP.IsValid() || u.embeddedRPs < r.cfg.Limits.EmbeddedRPs {
		return false
	}
	p := r.mrib.find(mapping.RP)
	return p == nil || p.rp == nil || p.rp.embedded == 0
}
