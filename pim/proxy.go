package pim

import (
	"net/netip"
	"slices"

	"pimd/config"
	"pimd/mroute"
	"pimd/rpmap"
)

// This file is the forwarding side of an MLD proxy (RFC 4605). The trees are
// PIM's own. Where one leaves by a link with mld_proxy, its upstream state
// becomes a Membership in place of a Join.

// Membership is one change of what the router wants, as a host, from a link with
// mld_proxy. It is for package mld's SetUpstreamInterest.
type Membership struct {
	IfIndex mroute.IfIndex
	mroute.Flow
	Interest mroute.Interest
}

// proxy is a router's state for its upstream links.
type proxy struct {
	router *Router
	// first is the upstream link with the lowest index. It also serves the addresses that no other link leads to.
	first *link
	// root stands in for the RP of groups that have none. It is nil unless the config has an upstream link.
	root     *rpfInfo
	reported map[mroute.Flow]proxyLinks
}

// proxyLinks are where a flow is asked for, and where it is left out of its group.
type proxyLinks struct{ include, exclude *link }

func (l *link) isProxy() bool { return l != nil && l.settings.MLDProxy }

func (p *proxy) configure(cfg *config.Config) {
	const worstDistance = 255 // any router with a route to an RP wins the Assert
	if !slices.ContainsFunc(cfg.Interfaces, func(i config.Interface) bool { return i.MLDProxy }) {
		p.root = nil
	} else if p.root == nil {
		p.root = &rpfInfo{rp: &rpUse{}, preference: worstDistance}
	}
}

// rootFor returns what stands in for a mapping's RP, or nil.
func (p *proxy) rootFor(mapping rpmap.Result) *rpfInfo {
	if mapping.Reason == rpmap.ReasonNoMapping {
		return p.root
	}
	return nil
}

func (p *rpfInfo) isProxyRoot() bool { return !p.addr.IsValid() }

// linkChanged chooses the first upstream link again, after one has started, changed or stopped.
func (p *proxy) linkChanged(l *link) {
	if !l.isProxy() && l != p.first {
		return
	}
	r := p.router
	var first *link
	for _, l := range r.links {
		if l.isProxy() && (first == nil || l.Index < first.Index) {
			first = l
		}
	}
	if first == p.first {
		return
	}
	if p.first = first; p.root != nil {
		p.root.link = first
	}
	r.mrib.rpfs.Ascend(func(path *rpfInfo) bool {
		r.mrib.choose(path)
		return true
	})
	r.touchAll()
}

// SetQuerier says which other router is the MLD Querier of a link, or with the
// zero Addr that none is. It fits package mld's option of that name.
func (r *Router) SetQuerier(index mroute.IfIndex, other netip.Addr) {
	if l := r.links[index]; l != nil {
		l.querier = other
		l.electDR()
	}
}

// yieldsToQuerier is the querier rule (RFC 4605 section 3), which keeps two proxies
// from both serving a LAN. Among PIM neighbors, the DR election does that.
func (l *link) yieldsToQuerier() bool {
	return l.router.proxy.root != nil && l.settings.RequireQuerier && l.querier.IsValid() && len(l.neighbors) == 0
}

// proxied reports whether the root of the group's tree lies beyond an upstream link.
func (g *group) proxied() bool {
	return g.rp != nil && (g.rp.isProxyRoot() || !g.rp.own && g.rp.link.isProxy())
}

// proxyLink is the upstream link of a group, or nil.
func (g *group) proxyLink() *link {
	switch {
	case g.isSSM():
		return g.within(g.router.proxy.first)
	case g.proxied():
		return g.rpfInterface()
	}
	return nil
}

// updateUpward makes the upstream link an output of a sender below us (RFC 4605
// section 4.2). A sender behind a PIM neighbor has a DR of its own.
func (s *source) updateUpward() {
	for k := range s.links {
		s.links[k].upward = false
	}
	up := s.group.proxyLink()
	if up == nil || s.traffic == nil {
		return
	}
	if in := s.rpfInterface(); in != nil && !in.isProxy() && in.iAmDR() &&
		(s.directlyConnected() || s.traffic.first == in && s.rpf.neighbor == nil) {
		s.ensure(up).upward = true
	}
}

// reportGroup turns the upstream (*,G) state into a membership.
func (p *proxy) reportGroup(g *group) {
	var links proxyLinks
	if g.upstream.joined {
		links.include = g.proxyLink()
	}
	p.report(g.flow(), links)
}

// reportSource does so for the upstream (S,G) and (S,G,rpt) state.
func (p *proxy) reportSource(s *source) {
	var links proxyLinks
	if l := s.rpfInterface(); l.isProxy() && s.upstream.joined && !s.rpf.own {
		links.include = l
	} else if s.hasStaleOutputs() && s.traffic.stale.in.isProxy() {
		links.include = s.traffic.stale.in // the provider may ask before our listeners have answered
	}
	if l := s.group.proxyLink(); l != nil && l != links.include && s.pruneDesired() {
		links.exclude = l
	}
	p.report(s.flow(), links)
}

func (p *proxy) report(flow mroute.Flow, links proxyLinks) {
	old := p.reported[flow]
	if links == old {
		return
	}
	out := &p.router.outbox
	tell := func(l *link, interest mroute.Interest) {
		if l != nil && !l.gone {
			out.Proxy = append(out.Proxy, Membership{l.Index, flow, interest})
		}
	}
	for _, l := range []*link{old.include, old.exclude} {
		if l != links.include && l != links.exclude {
			tell(l, mroute.NoInterest)
		}
	}
	tell(links.include, mroute.Include)
	tell(links.exclude, mroute.Exclude)
	switch {
	case links == proxyLinks{}:
		delete(p.reported, flow)
	case p.reported == nil:
		p.reported = map[mroute.Flow]proxyLinks{flow: links}
	default:
		p.reported[flow] = links
	}
}
