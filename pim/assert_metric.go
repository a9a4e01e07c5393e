package pim

import (
	"cmp"
	"math"
	"net/netip"

	"pimd/internal/base/timer"
)

// cost is an assert_metric without its address.
type cost struct {
	preference, metric uint32
	rpt                bool
}

var infiniteCost = cost{rpt: true, preference: 0x7fffffff, metric: math.MaxUint32}

func (c cost) compare(other cost) int {
	return cmp.Or(cmp.Compare(c.preference, other.preference), cmp.Compare(c.metric, other.metric))
}

const (
	// lastResort is the preference of a winner that has found its own data to cross its LAN.
	lastResort = 0x7ffffffe
	// unconfirmed is that of a router whose data may come on the shared tree alone. Any with the SPTbit beats it.
	unconfirmed = lastResort - 1
)

// isEchoOf reports whether a cost may be one that we sent, after another router and we have raised it.
func (c cost) isEchoOf(sent cost) bool {
	return c.preference == sent.preference && c.metric > sent.metric+1
}

// assertMetric is assert_metric (section 4.6.3).
type assertMetric struct {
	cost
	addr netip.Addr
}

var infiniteAssertMetric = assertMetric{cost: infiniteCost}

// betterThan compares two metrics. An infinite one beats nothing.
func (a assertMetric) betterThan(b assertMetric) bool {
	if a.cost == infiniteCost || a.rpt != b.rpt {
		return !a.rpt
	}
	return cmp.Or(a.compare(b.cost), b.addr.Compare(a.addr)) < 0
}

// distance is what we assert with on one tree.
//
// The RFC counts on metrics that grow along a tree. Where they do not, as when
// every route has the same, a router may win a LAN that its own data crosses
// first. Joins then go round in a loop, and nobody gets data. So our cost is always
// worse than that of the winner on our RPF interface, and we pass each of its Asserts
// on to the routers that join through us. True metrics are never changed by this.
type distance struct {
	cost
	raised bool       // above the cost of our route
	heard  timer.Time // when that winner last asserted, if there is one
}

// distance is that of an Assert on l. here and upstream are the machines on l and on the route's interface.
func (p *rpfInfo) distance(l *link, here, upstream *assert, rpt bool) distance {
	d := distance{cost: cost{p.preference, p.metric, rpt}}
	if p.locality != offLink && !rpt || p.own {
		return d
	}
	if configured := l.settings.AssertPreference; configured >= 0 {
		d.preference = uint32(configured)
	}
	if configured := l.settings.AssertMetric; configured >= 0 {
		d.metric = uint32(configured)
	}
	if upstream.lost() {
		d.heard = upstream.lastHeard()
		d.raiseTo(cost{preference: upstream.cost.preference, metric: min(upstream.cost.metric, math.MaxUint32-2) + 1})
	}
	if d.raiseTo(here.floor); d.raised && here.sentLately(l.router.now) > 0 && d.isEchoOf(here.cost) {
		d.preference = lastResort
	}
	return d
}

func (d *distance) raiseTo(least cost) {
	if least.compare(d.cost) > 0 {
		d.preference, d.metric, d.raised = least.preference, least.metric, true
	}
}

// distance has the cost of spt_assert_metric(S,I).
func (i sg) distance() distance {
	s := i.s
	d := s.rpf.distance(i.I, i.assert(), s.at(s.rpfInterface()).assert(), false)
	if !s.spt && s.treesLookAlike() {
		d.raiseTo(cost{preference: unconfirmed, metric: d.metric})
	}
	return d
}

// distance has the cost of rpt_assert_metric(G,I).
func (i starG) distance() distance {
	if i.link == nil || i.g.rp == nil || i.g.rp.own {
		return distance{cost: cost{rpt: true}}
	}
	return i.g.rp.distance(i.link, &i.assert, &i.g.at(i.g.rpfInterface()).assert, true)
}
