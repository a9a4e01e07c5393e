package pim

import (
	"slices"

	"pimd/mroute"
)

// installed is the entry that the kernel was last told to hold. Without in there is none.
type installed struct {
	in      *link
	outputs *outputs
	altIn   mroute.IfIndex
	punt    bool
	// puntOnly says that the last entry to punt forwarded nothing itself. It
	// outlives that entry, for the sake of the packets still on their way up.
	puntOnly bool
}

// outputs are those of an entry. They never change, so entries can share them.
type outputs struct {
	out, local []mroute.IfIndex
	started    linkSerial // of the last link to start before the entry was written
}

func (e *installed) lists() outputs {
	if e.outputs == nil {
		return outputs{}
	}
	return *e.outputs
}

func (o outputs) equal(out, local []mroute.IfIndex) bool {
	return slices.Equal(o.out, out) && slices.Equal(o.local, local)
}

// namesFormerLink reports whether an interface of an entry has gone and returned since it was written. The kernel may have dropped it.
func (r *Router) namesFormerLink(e installed) bool {
	since := e.lists().started
	returned := func(index mroute.IfIndex) bool { return r.links[index] != nil && r.links[index].serial > since }
	return since != r.started && (returned(e.altIn) || slices.ContainsFunc(e.lists().out, returned))
}

// shareOutputs reuses the last entry's, since entries that are written in a row are mostly alike.
func (r *Router) shareOutputs(out, local []mroute.IfIndex) *outputs {
	if r.lastOutputs == nil || !r.lastOutputs.equal(out, local) || r.lastOutputs.started != r.started {
		r.lastOutputs = &outputs{slices.Clone(out), local, r.started}
	}
	return r.lastOutputs
}

// desiredEntry is what the kernel should do with a flow's next packet.
type desiredEntry struct {
	in       *link
	olist    func(sg) bool // nil to forward nothing
	altIn    *link
	punt     bool
	puntOnly bool // the daemon forwards what is punted
}

// desiredEntry turns the rules of section 4.2 into an entry. The kernel cannot change
// our state as a packet passes, so where the next one would, the entry already
// does what follows the change, and punts a copy to tell us.
func (s *source) desiredEntry() desiredEntry {
	g, t := s.group, s.traffic
	toSource, toRP := s.rpfInterface(), g.rpfInterface()
	switch {
	case t == nil && !s.upstream.joined:
		return desiredEntry{}
	case s.switching():
		return desiredEntry{in: toSource, altIn: toRP, punt: true, puntOnly: true}
	case s.spt, s.expectedOnItsLink(), s.wouldSetSPTBit() && !s.needsBothTrees():
		learn := !s.spt && s.upstream.joined || !s.keepalive.Running() && s.restartsKeepalive(toSource)
		p := desiredEntry{in: toSource, olist: sg.inheritedOlist, punt: learn || s.registerState() == registerJoin}
		if t != nil && t.switchover != nil && t.switchover.state == switchoverDone {
			p.altIn = toRP
		}
		return p
	case t == nil:
		// Either tree may bring the first packet. Without an entry, we get it whole.
		return desiredEntry{}
	case s.treesShareLink():
		return desiredEntry{in: toRP, olist: sg.inheritedOlist, punt: !s.arriving || t.wrongIIF.contested}
	case toRP != nil:
		return desiredEntry{in: toRP, olist: sg.inheritedOlistRPT, punt: t.wrongIIF.contested}
	case toSource != nil:
		return desiredEntry{in: toSource}
	default:
		// An entry that drops, to stop the upcalls.
		return desiredEntry{in: t.first}
	}
}

// needsBothTrees reports whether the shared tree must be heard until the
// source's tree delivers, and comes by another way than that.
func (s *source) needsBothTrees() bool {
	g := s.group
	return !s.spt && !s.expectedOnItsLink() && s.notNull(sg.inheritedOlistRPT) &&
		(g.iAmRP() && !g.router.cfg.StrictFirewall || g.rpfInterface() != nil && g.rpfInterface() != s.rpfInterface())
}

func (s *source) updateEntry() {
	p := s.desiredEntry()
	if s.traffic != nil && s.traffic.stale != nil {
		p = s.traffic.stale.constrain(p)
	} else if s.mayMissSourceTree(p) && (s.installed.altIn != 0 || s.group.router.usage.altIns < mroute.MaxAltIns) {
		p.altIn = s.rpfInterface()
	}
	s.install(p)
}

// mayMissSourceTree reports whether we await the source's tree, which the entry
// would report as a wrong interface, while another link uses up those reports.
func (s *source) mayMissSourceTree(p desiredEntry) bool {
	toSource := s.rpfInterface()
	return s.upstream.neighbor != nil && p.in != toSource && s.traffic != nil &&
		s.traffic.wrongIIF.link != nil && s.traffic.wrongIIF.link != toSource
}

func kernelHolds(u mroute.Upcall) bool { return u.Kind == mroute.Miss && u.Packet == nil && !u.Dropped }

// releaseQueued answers a Miss whose packets the kernel holds. It treats them
// by the first entry set, so that one must accept them where they came.
func (s *source) releaseQueued(iif *link) {
	r := s.group.router
	switch {
	case s.installed.in != nil: // perhaps someone deleted it
		r.outbox.Changes = append(r.outbox.Changes, Change{Entry: s.entry()})
	case iif == s.acceptingInterface() && iif != s.rpfInterface():
		s.install(desiredEntry{in: iif, olist: sg.inheritedOlistRPT})
	}
}

// discardQueued answers the Miss of a flow that a limit refused. Left alone it
// would wait 10 s in a list that ip6mr searches for every other miss and new entry.
func (r *Router) discardQueued(miss mroute.Upcall) {
	if kernelHolds(miss) {
		drop := mroute.Entry{Flow: miss.Flow, In: miss.In}
		r.outbox.Changes = append(r.outbox.Changes, Change{Entry: drop}, Change{Entry: drop, Delete: true})
	}
}

// install tells the kernel of a desired entry, unless it knows.
func (s *source) install(p desiredEntry) {
	r := s.group.router
	old := s.installed
	next := installed{puntOnly: old.puntOnly}
	var out, local []mroute.IfIndex
	if p.in != nil {
		next.in, next.altIn, next.punt = p.in, p.altIn.index(), p.punt
		out = s.desiredOutputs(p)
		local = r.localAmong(s.group.addr, out)
	}
	if p.punt {
		next.puntOnly = p.puntOnly
	}
	s.installed.puntOnly = next.puntOnly
	if next.in == old.in && next.altIn == old.altIn && next.punt == old.punt && old.lists().equal(out, local) && !r.namesFormerLink(old) {
		return
	}
	next.outputs = r.shareOutputs(out, local)
	r.usage.entries += count(next.in != nil) - count(old.in != nil)
	r.usage.altIns += count(next.altIn != 0) - count(old.altIn != 0)
	s.installed = next
	r.outbox.Changes = append(r.outbox.Changes, Change{Entry: s.entry(), Delete: next.in == nil})
}

func (s *source) desiredOutputs(p desiredEntry) []mroute.IfIndex {
	var out []mroute.IfIndex
	if p.olist != nil {
		out = s.outputs(p.in, p.olist)
	}
	if s.traffic != nil && s.traffic.stale != nil {
		out = slices.Concat(out, s.traffic.stale.out)
		slices.Sort(out)
		out = slices.Compact(out)
	}
	if len(out) == 0 {
		return nil
	}
	return out
}

func count(is bool) int {
	if is {
		return 1
	}
	return 0
}

func (s *source) entry() mroute.Entry {
	e, to := &s.installed, s.installed.lists()
	return mroute.Entry{Flow: s.flow(), In: e.in.index(), Out: to.out, Local: to.local, Punt: e.punt, AltIn: e.altIn}
}
