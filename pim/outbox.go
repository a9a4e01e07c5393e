package pim

import (
	"cmp"
	"net/netip"
	"slices"

	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/pim/wire"
)

// outbox collects a step's output. Joins and Prunes wait for its end, so that they leave packed (section 4.9.5.2).
type outbox struct {
	Output
	router  *Router
	entries []outgoing
	message wire.JoinPrune
	size    int
	sources []wire.Source // backs the lists of message
	encoded []byte        // the last message
}

// outgoing is one source list entry on its way to an upstream neighbor.
type outgoing struct {
	link  *link
	to    netip.Addr
	group *group
	addr  netip.Addr // the source, or the RP for treeStarG
	order int32
	tree  tree
	join  bool
}

func (o outgoing) wire() wire.Source {
	return wire.Source{Addr: o.addr, Wildcard: o.tree == treeStarG, RPT: o.tree != treeSG}
}

// compareSubjects is zero for two entries of which a message may hold only one.
func compareSubjects(a, b *outgoing) int {
	if a.link != b.link || a.to != b.to {
		return cmp.Or(compareLinks(a.link, b.link), a.to.Compare(b.to))
	}
	if a.group.addr != b.group.addr {
		return a.group.addr.Compare(b.group.addr)
	}
	if a.tree != b.tree || a.tree == treeStarG {
		return cmp.Compare(a.tree, b.tree)
	}
	return a.addr.Compare(b.addr)
}

// take ends a step. A copy of the changes leaves less garbage than growing their list anew.
func (o *outbox) take() (out Output) {
	o.flush()
	out = o.Output
	out.Changes = append([]Change(nil), o.Changes...)
	o.Output = Output{Changes: recycle(o.Changes)}
	return out
}

// post sends a message, after the Hello that its link may have pending.
func (o *outbox) post(p mroute.Packet, msg wire.Message) {
	if l := o.router.links[p.IfIndex]; l != nil && l.hello.pending {
		l.sendHello(holdtime(l.settings.HelloInterval))
	}
	encoded, err := msg.Append(o.encoded[:0], p.Src, p.Dst)
	if err != nil {
		o.router.rec.Count(unencodable, report.About{IfIndex: p.IfIndex, Peer: p.Dst})
		return
	}
	o.encoded, p.Payload = encoded, slices.Clone(encoded)
	o.PIM = append(o.PIM, p)
}

func (o *outbox) queue(l *link, to netip.Addr, g *group, t tree, addr netip.Addr, join bool) {
	o.entries = append(o.entries, outgoing{l, to, g, addr, int32(len(o.entries)), t, join})
}

// send queues what an upstream machine asked for.
func (o *outbox) send(out sends, g *group, t tree, addr netip.Addr) {
	for _, n := range [...]*neighbor{out.prune, out.pruneFormer} {
		if n != nil {
			o.queue(n.link, n.addr, g, t, addr, false)
		}
	}
	if n := out.join; n != nil {
		o.queue(n.link, n.addr, g, t, addr, true)
	}
}

func (o *outbox) flush() {
	entries := slices.DeleteFunc(o.entries, func(e outgoing) bool { return !e.link.pimEnabled() })
	// Of two words on one subject, the later stands.
	slices.SortFunc(entries, func(a, b outgoing) int { return cmp.Or(compareSubjects(&a, &b), cmp.Compare(b.order, a.order)) })
	entries = slices.CompactFunc(entries, func(a, b outgoing) bool { return compareSubjects(&a, &b) == 0 })
	for rest := entries; len(rest) > 0; {
		first, n := rest[0], 1
		sameNeighbor := func(i int) bool { return i < len(rest) && rest[i].link == first.link && rest[i].to == first.to }
		for sameNeighbor(n) && rest[n].group.addr == first.group.addr {
			n++
		}
		o.packGroup(rest[:n])
		if !sameNeighbor(n) {
			o.sendJoinPrune(first)
		}
		rest = rest[n:]
	}
	o.entries = recycle(entries)
}

// packGroup adds one group's entries to the message, and sends it each time that it fills.
func (o *outbox) packGroup(entries []outgoing) {
	first, together := entries[0], 1
	if first.tree == treeStarG {
		// Either message about (*,G) says all there is to say about (S,G,rpt).
		rest := entries[1:]
		for len(rest) > 0 && rest[0].tree == treeSGRPT {
			rest = rest[1:]
		}
		entries = o.withRPTPrunes(first)
		together = len(entries)
		entries = append(entries, rest...)
	}
	for len(entries) > 0 {
		fit := (first.link.room() - wire.JoinPruneHeaderLen - o.size - wire.GroupSetHeaderLen) / wire.SourceLen
		if fit < together || len(o.message.Groups) == wire.MaxGroups {
			o.sendJoinPrune(first)
			continue
		}
		fit = min(fit, len(entries))
		o.addSet(first.group.addr, entries[:fit])
		if entries, together = entries[fit:], 1; len(entries) > 0 {
			o.sendJoinPrune(first)
		}
	}
}

// withRPTPrunes returns a (*,G) entry and, for a Join, the Prune(S,G,rpt) that
// must share its message: the lowest addresses, if not all fit.
func (o *outbox) withRPTPrunes(star outgoing) []outgoing {
	entries := []outgoing{star}
	if !star.join {
		return entries
	}
	most := (star.link.room() - wire.JoinPruneHeaderLen - wire.GroupSetHeaderLen) / wire.SourceLen
	for s := range star.group.allSources() {
		if !s.prunedWithJoin() {
			continue
		}
		if len(entries) == most {
			o.router.rec.Count(prunesLeftOut, star.link.about(s.flow(), star.to))
			break
		}
		entries = append(entries, outgoing{group: star.group, addr: s.addr, tree: treeSGRPT})
	}
	return entries
}

func (o *outbox) addSet(group netip.Addr, entries []outgoing) {
	list := func(join bool) []wire.Source {
		start := len(o.sources)
		for _, e := range entries {
			if e.join == join {
				o.sources = append(o.sources, e.wire())
			}
		}
		return o.sources[start:]
	}
	o.message.Groups = append(o.message.Groups, wire.GroupSet{Group: netip.PrefixFrom(group, 128), Joins: list(true), Prunes: list(false)})
	o.size += wire.GroupSetHeaderLen + len(entries)*wire.SourceLen
}

func (o *outbox) sendJoinPrune(dst outgoing) {
	o.message.Upstream, o.message.Holdtime = dst.to, holdtime(dst.link.settings.JoinInterval)
	dst.link.multicast(&o.message)
	o.message.Groups, o.sources, o.size = o.message.Groups[:0], o.sources[:0], 0
	o.router.rec.Count(joinPrunesSent, dst.link.about(mroute.Flow{}, dst.to))
}
