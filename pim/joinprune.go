package pim

import (
	"net/netip"
	"slices"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/rpmap"
)

// tree is the kind of a source list entry (section 4.9.5.1).
type tree uint8

const (
	treeStarG tree = iota
	treeSGRPT
	treeSG
)

// request is one source list entry of a received Join/Prune.
type request struct {
	link      *link
	from      *neighbor
	to        netip.Addr // the upstream neighbor
	flow      mroute.Flow
	rp        netip.Addr // for treeStarG
	tree      tree
	join      bool
	holdUntil timer.Time
	visited   []*group // whose sources an earlier entry of the message has gone through
}

// firstVisit holds a message to one pass over a group's sources, however often it names the group.
func (q *request) firstVisit(g *group) bool {
	if g.sources == 0 || slices.Contains(q.visited, g) {
		return false
	}
	q.visited = append(q.visited, g)
	return true
}

func (q *request) about() report.About { return q.link.about(q.flow, q.from.addr) }

func (l *link) receiveJoinPrune(p mroute.Packet) error {
	r := l.router
	msg := &r.joinPrune
	if err := msg.Decode(p.Payload); err != nil {
		return err
	}
	q := request{link: l, from: l.sender(p.Src), to: msg.Upstream, holdUntil: r.holdDeadline(msg.Holdtime)}
	forUs := q.to == l.Address || l.PointToPoint && (!q.to.IsValid() || q.to.IsUnspecified())
	if !forUs {
		r.work.settle() // the upstream machines must be current before they see it
	}
	var transient []*source // those in PruneTmp or Prune-Pending-Tmp
	for _, set := range msg.Groups {
		for i := range len(set.Joins) + len(set.Prunes) {
			switch {
			case !q.read(set, i):
				r.rec.Count(badJoin, q.about())
			case !forUs:
				q.see()
			case !q.join:
				q.receivePrune()
			case q.admitJoin():
				transient = q.receiveJoin(transient)
			}
		}
	}
	for _, s := range transient {
		s.on(l).rpt.endOfMessage()
	}
	return nil
}

// read takes the i-th entry of a group set, Joins first, and reports whether it is valid.
func (q *request) read(set wire.GroupSet, i int) bool {
	var entry wire.Source
	if q.join = i < len(set.Joins); q.join {
		entry = set.Joins[i]
	} else {
		entry = set.Prunes[i-len(set.Joins)]
	}
	q.flow, q.tree = mroute.Flow{Source: entry.Addr, Group: set.Group.Addr()}, treeSG
	switch {
	case entry.Wildcard:
		q.flow.Source, q.rp, q.tree = netip.Addr{}, entry.Addr, treeStarG
	case entry.RPT:
		q.tree = treeSGRPT
	}
	return set.Group.IsSingleIP() && !set.Bidir && mroute.RoutableGroup(q.flow.Group) &&
		(entry.Wildcard && entry.RPT || !entry.Wildcard && mroute.RoutableSource(entry.Addr))
}

// joinRefusal returns why the link's settings refuse Joins for a flow, or nil.
func (l *link) joinRefusal(flow mroute.Flow) *report.Counter {
	switch {
	case l.settings.Bounds(flow.Group):
		return joinBounded
	case !l.settings.JoinGroups.Allows(flow.Group), flow.Source.IsValid() && !l.settings.JoinSources.Allows(flow.Source):
		return joinFiltered
	}
	return nil
}

func (q *request) admitJoin() bool {
	refusal := q.link.joinRefusal(q.flow)
	if refusal == nil && q.tree == treeStarG {
		if refusal = q.sharedTreeRefusal(); refusal != nil {
			q.notePremature()
		}
	}
	if refusal == joinerRefused {
		q.link.noteDeniedRouter()
	}
	if refusal != nil {
		q.link.router.rec.Count(refusal, q.about())
	}
	return refusal == nil
}

// sharedTreeRefusal returns why a Join(*,G) is dropped, or nil (sections 4.5.1 and 4.8.1).
func (q *request) sharedTreeRefusal() *report.Counter {
	r := q.link.router
	mapping := r.rps.Lookup(q.flow.Group)
	switch {
	case mapping.Reason == rpmap.ReasonSSM:
		return joinSSM
	case mapping.Reason == rpmap.ReasonNoMapping:
		return nil // a Bootstrap message may be on its way
	case mappingRefusal(mapping.Origin, mapping.Reason) != nil:
		return mappingRefusal(mapping.Origin, mapping.Reason)
	case mapping.RP != q.rp:
		return joinWrongRP
	case !r.addresses.owns(q.rp):
		return nil
	}
	if refusal := r.role.refusal(q.rp, q.flow.Group); refusal != nil {
		return refusal
	}
	if !q.from.allowedBy(r.cfg.RP.JoinFrom) {
		return joinerRefused
	}
	return nil
}

// receiveJoin appends to transient the sources whose Prune a Join(*,G) calls into question.
func (q *request) receiveJoin(transient []*source) []*source {
	r := q.link.router
	switch q.tree {
	case treeStarG:
		g, gl := q.link.ensureGroupLink(q.from.party(), q.flow.Group)
		if g == nil {
			break
		}
		if q.applyJoin(&gl.join, &gl.assert); !q.firstVisit(g) {
			break
		}
		for s := range g.allSources() {
			if sl := s.on(q.link); sl != nil && sl.rpt.state != rptNoInfo {
				sl.rpt.receiveJoinStarG()
				transient = append(transient, s)
				s.touch()
			}
		}
	case treeSG:
		s := r.tib.findSource(q.flow)
		if s == nil {
			s = r.tib.addSource(q.from.party(), q.flow, false)
		}
		if s != nil && !q.refreshed(s) {
			s.claim(q.from.party())
			s.touch()
			sl := s.ensure(q.link)
			q.applyJoin(&sl.join, sl.assert())
		}
	case treeSGRPT:
		if s := r.tib.findSource(q.flow); s != nil && s.on(q.link) != nil {
			s.on(q.link).rpt.receiveJoin()
			s.touch()
		}
	}
	return transient
}

// refreshed takes a Join(S,G) that only puts the Expiry Timer off, as most do. Nothing
// derives from that, so the source is not marked: it is queued anew at its old deadline.
func (q *request) refreshed(s *source) bool {
	sl := s.on(q.link)
	if sl == nil || sl.join.state() != joinJoin || sl.assert().lost() {
		return false
	}
	sl.join.receiveJoin(q.holdUntil)
	return true
}

func (q *request) applyJoin(d *downstream, a *assert) {
	if d.state() == joinNoInfo {
		q.link.router.rec.Event(joinReceived, q.about())
	}
	d.receiveJoin(q.holdUntil)
	a.receiveJoin()
}

func (q *request) receivePrune() {
	r := q.link.router
	overrideUntil := r.now.Add(q.link.prunePendingTime(q.from))
	switch q.tree {
	case treeStarG:
		if g := r.tib.findGroup(q.flow.Group); g != nil && g.on(q.link) != nil {
			g.on(q.link).join.receivePrune(overrideUntil)
			g.touch()
		}
	case treeSG:
		if s := r.tib.findSource(q.flow); s != nil && s.on(q.link) != nil {
			s.on(q.link).join.receivePrune(overrideUntil)
			s.touch()
		}
	case treeSGRPT:
		// Section 4.1.4 keeps (S,G,rpt) state only beside (*,G) state.
		if g := r.tib.findGroup(q.flow.Group); g == nil || len(g.links) == 0 || g.isSSM() {
			return
		}
		if s := r.tib.ensureSource(q.from.party(), q.flow); s != nil {
			s.ensure(q.link).rpt.receivePrune(q.holdUntil, overrideUntil)
		}
	}
}
