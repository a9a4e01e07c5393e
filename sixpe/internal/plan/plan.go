// Package plan decides what a 6PE router should forward: BGP paths and LSPs go
// in, and routes, tunnels and the reasons for missing ones come out. It does no I/O.
package plan

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
)

// Options are the parts of the config that bear on the decisions.
type Options struct {
	RouterID  netip.Addr
	CoreMTU   int  // zero for that of each interface
	Multicast bool // keep tunnels and RPF routes
	// Borders maps the IPv4 address of each adjacent eBGP peer to ours on that
	// session, which is the next hop it has from us. Zero is the kernel's choice.
	Borders map[netip.Addr]netip.Addr
}

// Decision is all that follows for one prefix.
type Decision struct {
	Prefix    netip.Prefix
	Own       bool     // we advertise it as ours
	Withdrawn error    // why we do not, if it is ours
	Used      []Choice // the paths in use, best first
	Unicast   *Route   // for the main table
	Override  bool     // Unicast must win over a route whose link is down
	RPF       *Route   // for the multicast table
	Refused   []Refusal
}

// Refusal is a path that is not in use, and why.
type Refusal struct {
	Path Path
	Why  error
}

var errOwn = errors.New("this router advertises the prefix itself")

// Planner holds the inputs, and knows which prefixes their changes touch.
type Planner struct {
	options  Options
	own      map[netip.Prefix]Origin
	covered  map[netip.Prefix]bool // islands that follow a shorter route, unless one of ours is in between
	lengths  lengths               // of the prefixes that have had paths
	paths    map[netip.Prefix][]Path
	nextHops map[netip.Addr]*nextHop
	dirty    map[netip.Prefix]bool
}

type nextHop struct {
	Resolution
	prefixes map[netip.Prefix]bool
}

// New returns a planner that knows no prefix.
func New() *Planner {
	return &Planner{
		paths:    map[netip.Prefix][]Path{},
		nextHops: map[netip.Addr]*nextHop{},
		dirty:    map[netip.Prefix]bool{},
	}
}

// Configure sets the options. Every prefix is decided anew.
func (p *Planner) Configure(options Options) {
	p.options = options
	for _, prefix := range p.Prefixes() {
		p.dirty[prefix] = true
	}
}

// SetOwn replaces the prefixes that we originate.
func (p *Planner) SetOwn(own map[netip.Prefix]Origin) {
	p.covered = map[netip.Prefix]bool{}
	for prefix, origin := range own {
		if before, known := p.own[prefix]; !known || before != origin {
			p.dirty[prefix] = true
		}
		if origin.Cover.IsValid() {
			p.covered[prefix], p.dirty[prefix] = false, true
		}
	}
	for prefix := range p.own {
		if _, still := own[prefix]; !still {
			p.dirty[prefix] = true
		}
	}
	p.own = own
}

// Origin returns the state of a prefix that we originate.
func (p *Planner) Origin(prefix netip.Prefix) Origin { return p.own[prefix] }

// SetPaths replaces the paths to a prefix.
func (p *Planner) SetPaths(prefix netip.Prefix, paths []Path) {
	before := p.paths[prefix]
	for _, path := range before {
		delete(p.nextHops[path.NextHop].prefixes, prefix)
	}
	for _, path := range paths {
		if p.nextHops[path.NextHop] == nil {
			p.nextHops[path.NextHop] = &nextHop{
				Resolution: Resolution{Err: errors.New("not looked up yet")},
				prefixes:   map[netip.Prefix]bool{},
			}
		}
		p.nextHops[path.NextHop].prefixes[prefix] = true
	}
	for _, path := range before {
		if hop := p.nextHops[path.NextHop]; hop != nil && len(hop.prefixes) == 0 {
			delete(p.nextHops, path.NextHop)
		}
	}
	p.paths[prefix] = paths
	p.lengths.add(prefix)
	if len(paths) == 0 {
		delete(p.paths, prefix)
	}
	p.dirty[prefix] = true
}

// Resolve looks up every next hop again, and returns those whose answer changed.
func (p *Planner) Resolve(find func(netip.Addr) (LSP, error)) map[netip.Addr]Resolution {
	changed := map[netip.Addr]Resolution{}
	for address, hop := range p.nextHops {
		var now Resolution
		now.LSP, now.Err = find(address)
		if !now.equal(hop.Resolution) {
			hop.Resolution, changed[address] = now, now
			maps.Copy(p.dirty, hop.prefixes)
		}
	}
	return changed
}

// Prefixes returns every prefix that is ours or has a path, in order.
func (p *Planner) Prefixes() []netip.Prefix {
	prefixes := slices.AppendSeq(slices.Collect(maps.Keys(p.own)), maps.Keys(p.paths))
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	return slices.Compact(prefixes)
}

// Changes decides the prefixes whose inputs changed since the last call.
func (p *Planner) Changes() (decisions []Decision) {
	if len(p.dirty) == 0 {
		return nil
	}
	for island, before := range p.covered {
		if now := p.needsDiscard(island); now != before {
			p.covered[island], p.dirty[island] = now, true
		}
	}
	for _, prefix := range slices.SortedFunc(maps.Keys(p.dirty), netip.Prefix.Compare) {
		decisions = append(decisions, p.Decide(prefix))
	}
	p.dirty = map[netip.Prefix]bool{}
	return decisions
}

// Decide takes the best of the paths that can carry packets.
func (p *Planner) Decide(prefix netip.Prefix) Decision {
	origin, own := p.own[prefix]
	d := Decision{Prefix: prefix, Own: own && origin.Withdrawn == nil, Withdrawn: origin.Withdrawn}
	var usable, others []Choice
	for _, path := range p.paths[prefix] {
		choice, err := p.try(prefix, path)
		if d.Own {
			err = errOwn
		}
		if err != nil {
			d.Refused = append(d.Refused, Refusal{path, err})
		} else {
			usable = append(usable, choice)
		}
	}
	d.Used, others = choose(usable)
	for _, c := range others {
		d.Refused = append(d.Refused, Refusal{c.Path, fmt.Errorf("the path from %s is better", d.Used[0].Peer)})
	}
	switch {
	case len(d.Used) > 0:
		d.Unicast, d.Override = new(share(d.Used)), origin.DeadRoute
	case p.needsDiscard(prefix):
		d.Unicast = &Route{Type: Discard}
	}
	switch {
	case !p.options.Multicast:
	case len(d.Used) > 0 && d.Used[0].NextHop.Is4():
		d.RPF = new(tunnelRoute(d.Used[0].NextHop))
	case len(d.Used) > 0 || d.Own:
		// Or a remote aggregate would draw the Joins for this prefix into a tunnel.
		d.RPF = &Route{Type: Throw}
	}
	return d
}

// needsDiscard reports whether packets for unused parts of an island would else come back to us.
func (p *Planner) needsDiscard(island netip.Prefix) bool {
	origin := p.own[island]
	if !origin.Cover.IsValid() {
		return origin.Discard
	}
	for outer := range p.lengths.covering(island) {
		if outer.Bits() > origin.Cover.Bits() && len(p.paths[outer]) > 0 {
			return true
		}
	}
	return false
}

func (p *Planner) try(prefix netip.Prefix, path Path) (Choice, error) {
	if err := CheckPrefix(prefix); err != nil {
		return Choice{}, err
	}
	hop := p.nextHops[path.NextHop]
	if hop.Err != nil {
		return Choice{}, fmt.Errorf("no LSP to %s: %w", path.NextHop, hop.Err)
	}
	return overLSP(path, hop.LSP, p.options.CoreMTU)
}

// Tunnels returns, by name, a tunnel to each PE that we have a path from and an
// LSP to. The path need not be in use: that PE may still send us Joins.
func (p *Planner) Tunnels() map[string]Tunnel {
	tunnels := map[string]Tunnel{}
	for remote, hop := range p.nextHops {
		if !p.options.Multicast || !remote.Is4() || hop.Err != nil {
			continue
		}
		local, border := p.options.Borders[remote]
		if !border {
			local = p.options.RouterID
		} else if !local.IsValid() {
			local = hop.LSP.Source
		}
		mtu := hop.LSP.mtu(p.options.CoreMTU) - hop.LSP.Labels.Size() - ipv4HeaderSize
		tunnels[TunnelName(remote)] = Tunnel{Local: local, Remote: remote, MTU: max(mtu, MinMTU)}
	}
	return tunnels
}
