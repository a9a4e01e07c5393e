package pim

import (
	"iter"
	"slices"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

// installed is the entry that the kernel was last told to hold. Without in there is none.
type installed struct {
	in         *link
	out, local []mroute.IfIndex
	sample     *sample
	watch      mroute.IfIndex
	punt       bool
	// withholds says that the last entry to punt forwarded nothing itself. It
	// outlives that entry, for the sake of the packets still on their way up.
	withholds bool
}

// sample is a reading of an entry's counters, from which `show` takes rates.
type sample struct {
	at                  timer.Time
	packets, bytes      uint64
	packetRate, bitRate float64
}

// plan is what the kernel should do with a flow's next packet.
type plan struct {
	in       *link
	olist    func(sg) bool // nil to forward nothing
	watch    *link
	punt     bool
	withhold bool // the daemon forwards what is punted
}

// plan turns the rules of section 4.2 into an entry. The kernel cannot change
// our state as a packet passes, so where the next one would, the entry already
// does what follows the change, and punts a copy to tell us.
func (s *source) plan() plan {
	g, t := s.group, s.traffic
	toSource, toRP := s.rpfInterface(), g.rpfInterface()
	switch {
	case t == nil && !s.upstream.joined:
		return plan{}
	case t != nil && t.handover.running():
		return plan{in: toSource, watch: toRP, punt: true, withhold: true}
	case s.spt, s.directlyConnected(), s.wouldSetSPTBit() && !s.needsBothTrees():
		learn := !s.spt && s.upstream.joined || !s.keepalive.Running() && g.hasSharedTree() && s.restartsKeepalive(toSource)
		p := plan{in: toSource, olist: sg.inheritedOlist, punt: learn || s.register.state == registerJoin}
		if t != nil && t.handover != nil && t.handover.state == handoverDone {
			p.watch = toRP
		}
		return p
	case t == nil:
		// Either tree may bring the first packet. Without an entry, we get it whole.
		return plan{}
	case toRP != nil:
		return plan{in: toRP, olist: sg.inheritedOlistRPT, punt: t.stray.contested}
	case toSource != nil:
		return plan{in: toSource}
	default:
		// An entry that drops, to stop the upcalls.
		return plan{in: t.first}
	}
}

// needsBothTrees reports whether the shared tree must be heard until the
// source's tree delivers, and comes by another way than that.
func (s *source) needsBothTrees() bool {
	g := s.group
	return !s.spt && !s.directlyConnected() && s.notNull(sg.inheritedOlistRPT) &&
		(g.iAmRP() || g.rpfInterface() != nil && g.rpfInterface() != s.rpfInterface())
}

func (r *Router) updateEntry(s *source) {
	p := s.plan()
	if s.traffic != nil && s.traffic.held != nil {
		p = s.traffic.held.constrain(p)
	} else if s.mayMissSourceTree(p) && (s.installed.watch != 0 || r.usage.watches < mroute.MaxAltIns) {
		p.watch = s.rpfInterface()
	}
	r.install(s, p)
}

// mayMissSourceTree reports whether we await the source's tree, which the plan
// would report as a wrong interface, while another link uses up those reports.
func (s *source) mayMissSourceTree(p plan) bool {
	toSource := s.rpfInterface()
	return s.upstream.neighbor != nil && p.in != toSource && s.traffic != nil &&
		s.traffic.stray.link != nil && s.traffic.stray.link != toSource
}

// releaseQueued answers a Miss whose packets the kernel holds. It treats them
// by the first entry set, so that one must accept them where they came.
func (r *Router) releaseQueued(s *source, iif *link) {
	switch {
	case s.installed.in != nil: // perhaps someone deleted it
		r.Out.Changes = append(r.Out.Changes, Change{Entry: s.entry()})
	case iif == s.acceptingInterface() && iif != s.rpfInterface():
		r.install(s, plan{in: iif, olist: sg.inheritedOlistRPT})
	}
}

// discardQueued answers the Miss of a flow that a limit refused. Left alone it
// would wait 10 s in a list that ip6mr searches for every other miss and new entry.
func (r *Router) discardQueued(miss mroute.Upcall) {
	if miss.Packet == nil {
		drop := mroute.Entry{Flow: miss.Flow, In: miss.In}
		r.Out.Changes = append(r.Out.Changes, Change{Entry: drop}, Change{Entry: drop, Delete: true})
	}
}

// install tells the kernel of a plan, unless it knows.
func (r *Router) install(s *source, p plan) {
	old := s.installed
	now := installed{withholds: old.withholds}
	if p.in != nil {
		now.in, now.watch, now.punt, now.sample = p.in, p.watch.index(), p.punt, old.sample
		now.out = r.plannedOutputs(s, p)
		now.local = r.localAmong(s.group.addr, now.out)
	}
	if p.punt {
		now.withholds = p.withhold
	}
	s.installed.withholds = now.withholds
	if now.in == old.in && now.watch == old.watch && now.punt == old.punt &&
		slices.Equal(now.out, old.out) && slices.Equal(now.local, old.local) {
		return
	}
	now.out = slices.Clone(now.out)
	r.usage.entries += count(now.in != nil) - count(old.in != nil)
	r.usage.watches += count(now.watch != 0) - count(old.watch != 0)
	s.installed = now
	r.Out.Changes = append(r.Out.Changes, Change{Entry: s.entry(), Delete: now.in == nil})
}

func (r *Router) plannedOutputs(s *source, p plan) []mroute.IfIndex {
	var out []mroute.IfIndex
	if p.olist != nil {
		out = r.outputs(s, p.in, p.olist)
	}
	if s.traffic != nil && s.traffic.held != nil {
		out = slices.Concat(out, s.traffic.held.out)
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
	e := &s.installed
	return mroute.Entry{Flow: s.flow(), In: e.in.index(), Out: e.out, Local: e.local, Punt: e.punt, AltIn: e.watch}
}

// Entry returns what the kernel should hold for a flow.
func (r *Router) Entry(flow mroute.Flow) (mroute.Entry, bool) {
	if s := r.findSource(flow); s != nil && s.installed.in != nil {
		return s.entry(), true
	}
	return mroute.Entry{}, false
}

// Entries yields, in order, what the kernel should hold for the flows after a given one.
func (r *Router) Entries(after mroute.Flow) iter.Seq[mroute.Entry] {
	return func(yield func(mroute.Entry) bool) {
		r.sources.AscendGreaterOrEqual(&source{group: &group{addr: after.Group}, addr: after.Source}, func(s *source) bool {
			return s.installed.in == nil || s.flow() == after || yield(s.entry())
		})
	}
}
