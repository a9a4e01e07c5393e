package router

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"strings"

	"pimd/internal/base/capture"
	"pimd/internal/mtrace"
	"pimd/internal/router/why"
	"pimd/mroute"
	"pimd/pim"
	"pimd/rpmap"
)

// The methods of this file answer Mtrace2's responder. They change nothing.

// Owns reports whether any interface has an address.
func (r *Router) Owns(addr netip.Addr) bool {
	for _, l := range r.links {
		if slices.ContainsFunc(l.Addrs, func(p netip.Prefix) bool { return p.Addr() == addr }) {
			return true
		}
	}
	return false
}

// NeighborAddresses lists all those of the PIM neighbor that has addr, if there is one.
func (r *Router) NeighborAddresses(on mroute.IfIndex, addr netip.Addr) []netip.Addr {
	for _, n := range r.pim.Neighbors(on) {
		if n.Address == addr || slices.Contains(n.Secondary, addr) {
			return append(n.Secondary, n.Address)
		}
	}
	return nil
}

// Look describes this router's hop of a trace. seen may be nil.
func (r *Router) Look(q mtrace.Question, seen *capture.Sample) mtrace.View {
	f := r.pim.Flow(mroute.Flow{Source: q.Source, Group: cmp.Or(q.Group, netip.IPv6Unspecified())})
	v := mtrace.View{Out: cmp.Or(q.Out, r.clientLink(q.Client)), IsRP: f.OwnsRP, PrefixLen: mtrace.SharedTree, Packets: mtrace.NoCount}
	tree, path := r.route(mroute.Flow{Group: f.Group}), f.ToRP
	// Without group state, the RFC goes the way of a Join to the source. A stream would come by the RP.
	if q.Source.IsValid() && (f.OnSPT || f.OwnsRP || q.OnSourcePath || !tree.Group.IsValid() && !q.Explain) {
		tree, path, v.Direct, v.PrefixLen = r.route(f.Flow), f.ToSource, f.ToSource.Direct, 0
		if rpf, err := r.kernel.Route(q.Source); err == nil && rpf.Prefix.IsValid() {
			v.PrefixLen = uint8(rpf.Prefix.Bits())
		}
	} else if f.OwnsRP {
		path = pim.ReversePath{}
	} else if q.Source.IsValid() {
		v.PruneSent = r.route(f.Flow).RPTPruned
	}
	v.In, v.Upstream, v.Neighbor = path.Hop.IfIndex, cmp.Or(path.Neighbor, path.Hop.Gateway), path.Neighbor.IsValid()
	v.InScoped = path.Bounded && q.Group.IsValid()
	if in := r.links[v.In]; in != nil {
		v.InAddr, v.Note.MTU = in.Address, uint16(min(in.MTU, math.MaxUint16))
	}
	// The kernel does not count what comes in Registers.
	if q.Source.IsValid() && q.Group.IsValid() && (!f.Registered || tree.SPT) {
		v.Packets = f.Stats.Packets
	}
	r.lookOut(q, f, &v)
	v.Local = r.globalAddress(v.In, v.Out)
	switch {
	case v.OutScoped:
		verdict := why.Outside(r.Name(v.Out))
		v.Local, v.Note = cmp.Or(v.OutAddr, v.Local), mtrace.Note{Verdict: verdict.Last(), Blame: verdict.Cause.Blame, OutName: r.Name(v.Out)}
	case q.Explain:
		v.Note.Joined = tree.Joined
		r.note(q, seen, &v)
	}
	return v
}

// lookOut fills in what concerns the outgoing interface.
func (r *Router) lookOut(q mtrace.Question, f pim.FlowState, v *mtrace.View) {
	if v.Out == 0 {
		return
	}
	out := r.links[v.Out]
	if v.NoMulticast = !out.up(); v.NoMulticast {
		return
	}
	v.OutScoped = q.Group.IsValid() && out.settings.Bounds(q.Group)
	v.Forwards = slices.ContainsFunc(f.Downstream, func(to pim.Receiver) bool { return to.IfIndex == v.Out && to.Forwarding })
	v.WrongLastHop = !v.Forwards && !r.pim.Interface(v.Out).IsDR
	if addrs := r.globalAddresses(out); len(addrs) > 0 {
		v.OutAddr = addrs[0]
	}
}

func (r *Router) note(q mtrace.Question, seen *capture.Sample, v *mtrace.View) {
	c, verdict := r.walk(q.Flow, why.Case{Sample: seen, Asker: q.Out, OnSourcePath: q.OnSourcePath})
	n := &v.Note
	n.Verdict, n.Blame, n.Tentative = verdict.Last(), verdict.Cause.Blame, verdict.Tentative
	n.RP, n.Source, n.IsRP, n.Forwards = c.Mapping.RP, c.Source, c.OwnsRP, v.Forwards
	n.SSM = c.Mapping.Reason == rpmap.ReasonSSM
	n.InName, n.OutName = r.Name(v.In), r.Name(v.Out)
	n.Size = uint16(min(seen.Leaving(c.Source, v.Out).Size, math.MaxUint16))
	if v.Out == 0 {
		var names []string
		for _, to := range c.Downstream {
			if to.Forwarding {
				names = append(names, r.Name(to.IfIndex))
			}
		}
		n.OutName = strings.Join(names, ",")
	}
}

// clientLink returns the interface on whose subnet a client is. It is zero for one from afar, and for the router itself.
func (r *Router) clientLink(client netip.Addr) mroute.IfIndex {
	if r.Owns(client) {
		return 0
	}
	for _, l := range r.sortedLinks() {
		if l.up() && slices.ContainsFunc(l.Addrs, func(p netip.Prefix) bool { return p.Contains(client) }) {
			return l.Index
		}
	}
	return 0
}

// globalAddress names the router by an address of the first link that has one, or
// of any other. A unique local address is the last choice (RFC 8487 section 3.2.5).
func (r *Router) globalAddress(in, out mroute.IfIndex) netip.Addr {
	addrs := r.globalAddresses(append([]*link{r.links[in], r.links[out]}, r.sortedLinks()...)...)
	if len(addrs) > 0 {
		return addrs[max(0, slices.IndexFunc(addrs, func(a netip.Addr) bool { return !a.IsPrivate() }))]
	}
	if l := cmp.Or(r.links[out], r.links[in]); l != nil {
		return l.Address
	}
	return netip.Addr{}
}

// globalAddresses leaves out an Anycast-RP's, which other routers have too.
func (r *Router) globalAddresses(links ...*link) (addrs []netip.Addr) {
	for _, l := range links {
		if l == nil {
			continue
		}
		for _, p := range l.Addrs {
			if a := p.Addr(); mroute.RoutableSource(a) && (len(r.cfg.RP.Anycast.Peers) == 0 || !slices.Contains(r.cfg.RP.Addresses, a)) {
				addrs = append(addrs, a)
			}
		}
	}
	return addrs
}
