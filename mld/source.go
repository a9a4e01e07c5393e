package mld

import (
	"net/netip"
	"slices"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

// source is a source record (7.2.3). A listed source is on the Include or
// Requested List while its timer runs, and on the Exclude List otherwise. One
// that is not listed exists for a static join, or for a host that has included it.
type source struct {
	timer.Slot
	group *group
	addr  netip.Addr
	timer timer.Time
	// included runs while some host asks for the source by name. The Requested List
	// cannot tell: any other host's IS_EX record empties it.
	included timer.Time

	queriesLeft int32 // the Source Retransmission Counter
	listed      bool
	static      bool
	mapped      bool // only an SSM map has asked for it
	named       bool // by the record in hand; see unnamed
	reported    mroute.Interest
}

// source returns the record of addr, or nil.
func (g *group) source(addr netip.Addr) *source {
	if g.sources == 0 {
		return nil
	}
	s, _ := g.link.sources.Get(g.key(addr))
	return s
}

func (g *group) key(addr netip.Addr) *source {
	key := &g.link.sourceKey
	key.group, key.addr = g, addr
	return key
}

// eachSource yields the records in order. None may be added or deleted meanwhile.
func (g *group) eachSource(yield func(*source) bool) {
	if g.sources > 0 {
		g.link.sources.AscendGreaterOrEqual(g.key(netip.Addr{}), func(s *source) bool { return s.group == g && yield(s) })
	}
}

// allSources returns the records in a slice of their own.
func (g *group) allSources() []*source {
	if g.sources == 0 {
		return nil
	}
	return slices.AppendSeq(make([]*source, 0, g.sources), g.eachSource)
}

// unnamed returns the listed sources that are not among addrs.
func (g *group) unnamed(addrs []netip.Addr) []*source {
	for _, addr := range addrs {
		if s := g.source(addr); s != nil {
			s.named = true
		}
	}
	return slices.DeleteFunc(g.allSources(), func(s *source) bool {
		named := s.named
		s.named = false
		return named || !s.listed
	})
}

// addSource makes a record that is neither listed nor static, which publish removes again.
func (g *group) addSource(addr netip.Addr) *source {
	s := &source{group: g, addr: addr}
	g.link.sources.ReplaceOrInsert(s)
	g.sources++
	return s
}

// admitSource returns the record of addr, which is new if need be, or nil at the limit.
func (g *group) admitSource(addr netip.Addr) *source {
	if s := g.source(addr); s != nil {
		return s
	}
	if l := g.link; l.sources.Len() >= l.router.cfg.Limits.SourcesPerInterface {
		l.count(sourceLimit, mroute.Flow{Source: addr, Group: g.addr})
		return nil
	}
	return g.addSource(addr)
}

// set lists the source with its timer at deadline; timer.Off excludes it.
func (s *source) set(deadline timer.Time) {
	s.included = min(s.included, deadline)
	s.store(true, deadline)
	s.publish()
}

// delete forgets all that hosts have said of the source.
func (s *source) delete() {
	s.included = timer.Off
	s.unlist()
}

// unlist takes the source off its list.
func (s *source) unlist() {
	s.store(false, timer.Off)
	s.publish()
}

func (s *source) store(listed bool, deadline timer.Time) {
	switch {
	case listed && !s.listed:
		s.group.listed++
	case !listed && s.listed:
		s.group.listed--
	}
	s.listed, s.mapped, s.timer = listed, s.mapped && listed, deadline
	s.group.link.router.timers.Set(s, timer.Earliest(deadline, s.included))
}

// interest is Table 6 with static joins added. A source that a host has included is
// passed on in EXCLUDE mode too, as the group may have no shared tree (RFC 7761 section 4.1.5).
func (s *source) interest() mroute.Interest {
	switch g := s.group; {
	case s.static, s.included.Running(), s.timer.Running() && !g.excluding():
		return mroute.Include
	case s.listed && !s.timer.Running() && !g.static:
		return mroute.Exclude
	}
	return mroute.NoInterest
}

// publish brings PIM up to date, and reports whether it agreed. It removes
// a record that was refused or has no more use.
func (s *source) publish() bool {
	g, flow := s.group, mroute.Flow{Source: s.addr, Group: s.group.addr}
	agreed := g.link.reportInterest(flow, &s.reported, s.interest())
	if !agreed {
		s.static, s.included = false, timer.Off
		s.store(false, timer.Off)
		g.link.reportInterest(flow, &s.reported, mroute.NoInterest)
	}
	if !s.listed && !s.static && !s.included.Running() {
		g.link.sources.Delete(s)
		g.sources--
	}
	return agreed
}

// timeOut is what Table 6 does when the timer reaches zero.
func (s *source) timeOut() {
	if s.group.excluding() {
		s.set(timer.Off)
	} else {
		s.delete()
	}
}

func (s *source) endInclusion() {
	s.included = timer.Off
	s.store(s.listed, s.timer)
	s.publish()
}

func (s *source) expire(now timer.Time) {
	g := s.group
	switch {
	case g.filter.Due(now):
		// This keeps s from being excluded for an instant.
		g.switchToInclude(now)
		if s.timer > now {
			s.endInclusion()
		}
	case s.timer.Due(now):
		s.timeOut()
	default:
		s.endInclusion()
	}
	g.settle()
}
