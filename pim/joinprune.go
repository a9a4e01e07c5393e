package pim

import (
	"net/netip"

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
}

func (q *request) about() report.About { return q.link.about(q.flow, q.from.addr) }

func (r *Router) receiveJoinPrune(l *link, p mroute.Packet) error {
	msg := &r.joinPrune
	if err := msg.Decode(p.Payload); err != nil {
		return err
	}
	q := request{link: l, from: l.sender(p.Src), to: msg.Upstream, holdUntil: r.holdDeadline(msg.Holdtime)}
	forUs := q.to == l.address || l.PointToPoint && (!q.to.IsValid() || q.to.IsUnspecified())
	if !forUs {
		r.settle() // the upstream machines must be current before they overhear
	}
	var transient []*source // those in PruneTmp or Prune-Pending-Tmp
	for _, set := range msg.Groups {
		for i := range len(set.Joins) + len(set.Prunes) {
			switch {
			case !q.read(set, i):
				r.rec.Count(badJoin, q.about())
			case !forUs:
				r.overhear(&q)
			case !q.join:
				r.receivePrune(&q)
			case r.admitJoin(&q):
				transient = r.receiveJoin(&q, transient)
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

func (r *Router) admitJoin(q *request) bool {
	refusal := q.link.joinRefusal(q.flow)
	if refusal == nil && q.tree == treeStarG {
		refusal = r.sharedTreeRefusal(q)
	}
	if refusal != nil {
		r.rec.Count(refusal, q.about())
	}
	return refusal == nil
}

// sharedTreeRefusal returns why a Join(*,G) is dropped, or nil (sections 4.5.1 and 4.8.1).
func (r *Router) sharedTreeRefusal(q *request) *report.Counter {
	mapping := r.rps.Lookup(q.flow.Group)
	switch {
	case mapping.Reason == rpmap.ReasonSSM:
		return joinSSM
	case mapping.Reason == rpmap.ReasonNoMapping:
		return nil // kept without effect, since a Bootstrap message may be on its way
	case mappingRefusal(mapping.Origin, mapping.Reason) != nil:
		return mappingRefusal(mapping.Origin, mapping.Reason)
	case mapping.RP != q.rp:
		return joinWrongRP
	case !r.Owns(q.rp):
		return nil
	}
	if refusal := r.refusalAsRP(q.rp, q.flow.Group); refusal != nil {
		return refusal
	}
	if !q.from.allowedBy(r.cfg.RP.JoinFrom) {
		return joinerRefused
	}
	return nil
}

// receiveJoin appends to transient the sources whose Prune a Join(*,G) calls into question.
func (r *Router) receiveJoin(q *request, transient []*source) []*source {
	switch q.tree {
	case treeStarG:
		g, gl := r.ensureGroupLink(q.link, q.flow.Group)
		if g == nil {
			break
		}
		r.join(q, &gl.join, &gl.assert)
		for s := range r.sourcesOf(g) {
			if sl := s.on(q.link); sl != nil && sl.rpt.state != rptNoInfo {
				sl.rpt.receiveJoinStarG()
				transient = append(transient, s)
				r.touchSource(s)
			}
		}
	case treeSG:
		if r.refreshed(q) {
			break
		}
		if s := r.ensureSource(q.link, q.flow); s != nil {
			sl := s.ensure(q.link)
			r.join(q, &sl.join, &sl.assert)
		}
	case treeSGRPT:
		if s := r.findSource(q.flow); s != nil && s.on(q.link) != nil {
			s.on(q.link).rpt.receiveJoin()
			r.touchSource(s)
		}
	}
	return transient
}

// refreshed takes a Join(S,G) that only puts the Expiry Timer off, as most do. Nothing
// derives from that, so the source is not marked: it is queued anew at its old deadline.
func (r *Router) refreshed(q *request) bool {
	s := r.findSource(q.flow)
	if s == nil {
		return false
	}
	sl := s.on(q.link)
	if sl == nil || sl.join.state != joinJoin || sl.assert.lost() {
		return false
	}
	sl.join.receiveJoin(q.holdUntil)
	return true
}

func (r *Router) join(q *request, d *downstream, a *assert) {
	if d.state == joinNoInfo {
		r.rec.Event(joinReceived, q.about())
	}
	d.receiveJoin(q.holdUntil)
	a.receiveJoin()
}

func (r *Router) receivePrune(q *request) {
	overrideUntil := r.now.Add(q.link.prunePendingTime(q.from))
	switch q.tree {
	case treeStarG:
		if g := r.findGroup(q.flow.Group); g != nil && g.on(q.link) != nil {
			g.on(q.link).join.receivePrune(overrideUntil)
			r.touchGroup(g)
		}
	case treeSG:
		if s := r.findSource(q.flow); s != nil && s.on(q.link) != nil {
			s.on(q.link).join.receivePrune(overrideUntil)
			r.touchSource(s)
		}
	case treeSGRPT:
		// Section 4.1.4 keeps (S,G,rpt) state only beside (*,G) state.
		if g := r.findGroup(q.flow.Group); g == nil || len(g.links) == 0 || g.isSSM() {
			return
		}
		if s := r.ensureSource(q.link, q.flow); s != nil {
			s.ensure(q.link).rpt.receivePrune(q.holdUntil, overrideUntil)
		}
	}
}
