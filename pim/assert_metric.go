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
// first. Joins then go round in a loop, and nobody gets data. So if the winner on
// our RPF interface seems no nearer than we are, we inherit its cost plus one, and
// assert that to the routers that join through us. With true metrics this never happens.
type distance struct {
	cost
	inherited timer.Time // when that winner last asserted; Off if the cost is our route's
}

// distance takes the machine on the route's interface.
func (p *rpfInfo) distance(upstream *assert, rpt bool) distance {
	own, winner := cost{p.preference, p.metric, rpt}, upstream.cost
	if !upstream.lost() || p.direct && !rpt || p.own || winner.compare(own) < 0 {
		return distance{cost: own}
	}
	return distance{cost{winner.preference, min(winner.metric, math.MaxUint32-2) + 1, rpt}, upstream.lastHeard()}
}

// distance has the cost of spt_assert_metric(S,I).
func (s *source) distance() distance { return s.rpf.distance(&s.at(s.rpfInterface()).assert, false) }

// distance has the cost of rpt_assert_metric(G,I).
func (g *group) distance() distance {
	if g.rp == nil || g.rp.own {
		return distance{cost: cost{rpt: true}}
	}
	return g.rp.distance(&g.at(g.rpfInterface()).assert, true)
}
