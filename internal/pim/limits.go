package pim

import (
	"time"

	"golang.org/x/time/rate"

	"pimd/internal/config"
	"pimd/internal/report"
	"pimd/rpmap"
)

// usage is how much of each limit is taken. At a limit new state is refused,
// and what is established stays.
type usage struct {
	routes      int
	registered  int // routes made by Registers, which count as one more interface
	embeddedRPs int
	entries     int
	watches     int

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

func (r *Router) within(limit *rate.Limiter, refusal *report.Counter, about report.About) bool {
	if limit.AllowN(time.Unix(0, int64(r.now)), 1) {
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

func (r *Router) admitRoute(cause *link, isNew bool, about report.About) bool {
	charged := r.usage.registered
	if cause != nil {
		charged = cause.routes
	}
	switch {
	case isNew && r.usage.routes >= r.cfg.Limits.Routes:
		r.rec.Count(routeLimit, about)
	case charged >= r.cfg.Limits.RoutesPerInterface:
		r.rec.Count(linkRouteLimit, about)
	default:
		return true
	}
	return false
}

// admitRP limits the RPs that hosts can make us talk to (RFC 3956 section 10).
func (r *Router) admitRP(mapping rpmap.Result, about report.About) bool {
	if mapping.Origin != rpmap.Embedded || !mapping.RP.IsValid() || r.usage.embeddedRPs < r.cfg.Limits.EmbeddedRPs {
		return true
	}
	if p := r.mrib.find(mapping.RP); p != nil && p.rp != nil && p.rp.embedded > 0 {
		return true
	}
	about.Peer = mapping.RP
	r.rec.Count(embeddedLimit, about)
	return false
}
