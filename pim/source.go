package pim

import (
	"net/netip"
	"slices"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
)

// source is the (S,G) and (S,G,rpt) state of one flow (sections 4.1.3 and 4.1.4).
// Its fields fit 192 bytes, which is a size class of Go's allocator.
type source struct {
	group *group
	addr  netip.Addr
	rpf   *rpfInfo
	links []sourceLink

	upstream    upstream
	upstreamRPT upstreamRPT
	keepalive   timer.Time // KeepaliveTimer(S,G)

	installed installed
	traffic   *traffic // nil until data, or a Register, has shown that the source sends

	since   timer.Time
	account *account // charged with this route
	timer.Slot
	rpfIndex int32 // its place in rpf.sources
	spt      bool  // SPTbit(S,G)
	arriving bool  // packets come on RPF_interface(S), even if the SPTbit still waits
	denied   bool  // we are the RP, and rp.sources keeps it off the shared tree
	refused  bool  // see refusal.go
	dirty    bool
	listed   bool // while a sweep lists its routes
}

// sourceLink is (S,G) and (S,G,rpt) state on one interface.
type sourceLink struct {
	link     *link
	join     downstream
	rpt      downstreamRPT
	asserted *assert // nil until needed, as on most links it never is
	index    int32   // the source's place in link.sources
	interest mroute.Interest
	upward   bool // this is a proxy's upstream link, and the source is below
}

// assert is for reading. Only a machine that has left NoInfo may be changed through it.
func (sl *sourceLink) assert() *assert {
	if sl.asserted == nil {
		return &noAssert
	}
	return sl.asserted
}

func (sl *sourceLink) ensureAssert() *assert {
	if sl.asserted == nil {
		sl.asserted = &assert{}
	}
	return sl.asserted
}

func (sl *sourceLink) empty() bool {
	return sl.interest == mroute.NoInterest && !sl.upward && sl.join.state() == joinNoInfo &&
		sl.rpt.state == rptNoInfo && sl.assert().state == assertNoInfo
}

func compareSources(a, b *source) int {
	if a.group != b.group {
		if c := a.group.addr.Compare(b.group.addr); c != 0 {
			return c
		}
	}
	return a.addr.Compare(b.addr)
}

func (s *source) flow() mroute.Flow { return mroute.Flow{Source: s.addr, Group: s.group.addr} }

// rpfInterface is RPF_interface(S). For an application on this router it is
// the interface that the application sends on.
func (s *source) rpfInterface() *link {
	if s.rpf.own && s.traffic != nil && s.traffic.first != nil {
		return s.group.within(s.traffic.first)
	}
	if s.rpf.own {
		return nil
	}
	return s.group.within(s.rpf.link)
}

func (s *source) search(l *link) (int, bool) {
	return slices.BinarySearchFunc(s.links, l, func(sl sourceLink, l *link) int { return compareLinks(sl.link, l) })
}

// on returns the state on a link, or nil.
func (s *source) on(l *link) *sourceLink {
	if l != nil {
		if i, ok := s.search(l); ok {
			return &s.links[i]
		}
	}
	return nil
}

// ensure returns the state on a link. The pointer lasts until the next call.
func (s *source) ensure(l *link) *sourceLink {
	i, ok := s.search(l)
	if !ok {
		s.links = slices.Insert(s.links, i, sourceLink{link: l, index: int32(len(l.sources))})
		l.sources = append(l.sources, s)
	}
	return &s.links[i]
}

func (s *source) dropEmptyLinks() {
	for k := len(s.links) - 1; k >= 0; k-- {
		if sl := &s.links[k]; sl.empty() {
			var moved *source
			sl.link.sources, moved = removeAt(sl.link.sources, sl.index)
			at := slices.IndexFunc(moved.links, func(other sourceLink) bool { return other.link == sl.link })
			moved.links[at].index = sl.index
			s.links = slices.Delete(s.links, k, k+1)
		}
	}
}

// unused reports whether every machine of the source is back at its start.
func (s *source) unused() bool {
	return len(s.links) == 0 && s.traffic == nil && !s.keepalive.Running() && !s.upstreamRPT.override.Running()
}

func (s *source) remove() {
	r := s.group.router
	r.tib.sources.Delete(s)
	r.proxy.report(s.flow(), proxyLinks{})
	var moved *source
	s.rpf.sources, moved = removeAt(s.rpf.sources, s.rpfIndex)
	moved.rpfIndex = s.rpfIndex
	r.mrib.release(s.rpf)
	r.usage.routes--
	r.usage.charge(s.account, routeCount, -1)
	r.rec.Event(routeRemoved, report.About{Flow: s.flow()})
	s.group.sources--
	s.group.removeIfUnused()
}
