package mld

import (
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"pimd/mld/wire"

	"github.com/google/btree"
	"golang.org/x/time/rate"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
)

const treeDegree = 16

// link is MLD on one interface.
type link struct {
	timer.Slot
	mroute.Link
	router   *Router
	settings *config.Interface

	election
	host            *host      // nil unless the link has mld_proxy
	reportedQuerier netip.Addr // as SetQuerier last heard
	advertiser      advertiser
	jitter          *rand.Rand
	staticRetry     timer.Time

	groups *btree.BTreeG[*group]
	// One tree holds the sources of all groups, so that a group with few pays for none of its own.
	sources *btree.BTreeG[*source]
	visits  *rate.Limiter // see work.go
	static  []mroute.Flow // the static joins in force, sorted

	// Look-ups reuse these keys, which would otherwise be allocated.
	groupKey  group
	sourceKey source
}

func newLink(r *Router, address netip.Addr) *link {
	// Delays only have to differ between the routers of a link, so these replay like all else.
	id := address.As16()
	return &link{
		jitter:   rand.New(rand.NewPCG(binary.BigEndian.Uint64(id[8:]), uint64(r.now))),
		router:   r,
		settings: &config.Interface{},
		groups:   btree.NewG(treeDegree, func(a, b *group) bool { return a.addr.Less(b.addr) }),
		sources: btree.NewG(treeDegree, func(a, b *source) bool {
			if a.group != b.group {
				return a.group.addr.Less(b.group.addr)
			}
			return a.addr.Less(b.addr)
		}),
	}
}

// configure moves the link to new facts and settings. Starting and stopping are
// changes from and to empty settings.
func (l *link) configure(now timer.Time, info mroute.Link, settings *config.Interface) {
	old, moved := l.settings, l.Address != info.Address
	l.configureDiscovery(now, info, settings)
	l.configureHost(now, info, settings.MLDProxy)
	l.Link, l.settings = info, settings
	l.advertiseIfDue(now)

	policyChanged := !samePolicy(old, settings)
	if policyChanged || !slices.Equal(old.StaticJoins, settings.StaticJoins) {
		l.applyStatic(now)
	}
	if policyChanged {
		l.applyPolicy(now)
	}

	switch {
	case !l.settings.MLD:
		l.election = election{}
	case !old.MLD || moved && !l.outrankedBy(l.other):
		l.startQuerying(now)
	case l.isQuerier() && (policyChanged || !sameTimers(old, settings)):
		l.queryPeriodically(now)
	case policyChanged:
		// Hosts that were refused should not have to wait for the Querier.
		l.sendGeneralQuery()
	}
	l.schedule()
}

// owns reports whether addr is one of the router's own on this link.
func (l *link) owns(addr netip.Addr) bool {
	return addr == l.Address || slices.ContainsFunc(l.Addrs, func(p netip.Prefix) bool { return p.Addr() == addr })
}

// canStillSend reports whether our address is usable in the link's new state.
func (l *link) canStillSend(info mroute.Link) bool {
	return info.Up && slices.ContainsFunc(info.Addrs, func(p netip.Prefix) bool { return p.Addr() == l.Address })
}

// schedule follows any change of the link's timers or its Querier.
func (l *link) schedule() {
	if tell := l.router.setQuerier; l.other != l.reportedQuerier && tell != nil {
		l.reportedQuerier = l.other
		tell(l.Index, l.other)
	}
	l.router.timers.Set(l, timer.Earliest(l.nextQuery, l.otherPresent, l.staticRetry, l.advertiser.next))
}

func (l *link) expire(now timer.Time) {
	if l.staticRetry.Due(now) {
		l.applyStatic(now)
	}
	l.expireElection(now)
	l.advertiseIfDue(now)
	l.schedule()
}

// random returns a delay of less than limit.
func (l *link) random(limit time.Duration) time.Duration {
	return time.Duration(l.jitter.Int64N(int64(max(limit, 1))))
}

// transmit queues a message, and counts it as sent.
func (l *link) transmit(m wire.Message, dst netip.Addr, sent *report.Counter, flow mroute.Flow) {
	p, err := wire.Packet(l.Index, m, l.Address, dst)
	if err != nil {
		l.count(unencodable, flow)
		return
	}
	l.router.out.MLD = append(l.router.out.MLD, p)
	l.count(sent, flow)
}

func (l *link) about(flow mroute.Flow) report.About {
	return report.About{IfIndex: l.Index, Flow: flow, Peer: l.router.sender}
}

func (l *link) count(c *report.Counter, flow mroute.Flow) { l.router.rec.Count(c, l.about(flow)) }

// reportInterest passes a change of interest to PIM, and reports whether it now holds.
func (l *link) reportInterest(flow mroute.Flow, reported *mroute.Interest, interest mroute.Interest) bool {
	if *reported == interest {
		return true
	}
	if set := l.router.setInterest; set != nil && !set(l.Index, flow, interest) && interest != mroute.NoInterest {
		return false
	}
	switch {
	case interest == mroute.Include:
		l.router.rec.Event(eventJoin, l.about(flow))
	case interest == mroute.Exclude:
		l.router.rec.Event(eventExclude, l.about(flow))
	case *reported == mroute.Include:
		l.router.rec.Event(eventLeave, l.about(flow))
	}
	*reported = interest
	return true
}
