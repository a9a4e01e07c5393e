package sim

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"pimd/config"
)

// domain is a network drawn at random, with its groups.
type domain struct {
	*network
	// plain leaves out what complicate adds, and changes of RP. With the same seed,
	// the rest is drawn as it would be otherwise.
	plain   bool
	senders []*host
	eager   []*host // see addTrap
	streams []*stream
	outages []*outage
}

type group struct {
	addr netip.Addr
	ssm  bool
	// needs lists sets of routers, of each of which one must run: its RPs, and its BSRs.
	needs [][]*node
	// rps and bsrs have the addresses of the candidates.
	rps, bsrs        []netip.Addr
	static, resigned bool
}

var anycastRP = address(1, 0x2001, 0xdb8, 0xaaaa)

func pick[T any](d *domain, among ...T) T { return among[d.rand.IntN(len(among))] }

func (d *domain) chance(percent int) bool { return d.rand.IntN(100) < percent }

func (d *domain) between(low, high int) int { return low + d.rand.IntN(high-low+1) }

// someNodes returns up to most different routers, and at least one.
func (d *domain) someNodes(most int) (nodes []*node) {
	for range most {
		if r := pick(d, d.nodes...); !slices.Contains(nodes, r) {
			nodes = append(nodes, r)
		}
	}
	return nodes
}

// size is mostly small, where faults are as likely and cheaper to find.
func (d *domain) size() int {
	switch n := d.rand.IntN(100); {
	case n < 75:
		return d.between(2, 7)
	case n < 95:
		return d.between(8, 14)
	case n < 98:
		return d.between(15, 30)
	default:
		return min(d.between(31, 55), 50)
	}
}

func (d *domain) draw() {
	size, sharedTreeOnly := d.size(), pick(d, 0, 0, 40, 100)
	for range size {
		d.drawNode(sharedTreeOnly)
	}
	d.drawLinks()
	d.drawHosts(d.between(2, 4+size/3))
	d.senders = d.hosts[:d.between(1, min(3, len(d.hosts)))]
	kinds := []func(){d.addSSMGroup, d.addEmbeddedGroup, d.addEmbeddedGroup, d.addStaticGroup, d.addAnycastGroup, d.addBSRGroup}
	for _, kind := range d.rand.Perm(len(kinds))[:pick(d, 1, 1, 2, 3)] {
		kinds[kind]()
	}
	d.convergence = pick(d, 0, 50*time.Millisecond, 2*time.Second)
	if !d.plain {
		d.complicate()
	}
}

// complicate adds what real networks have and a tidy lab does not.
func (d *domain) complicate() {
	if d.chance(35) {
		d.addTrap()
	}
	daemons := pick(d, []metrics{trueCosts}, []metrics{zebra}, []metrics{trueCosts, zebra}, []metrics{trueCosts, zebra, bird, staticRoutes})
	for _, r := range d.nodes {
		r.metrics = pick(d, daemons...)
	}
	withoutPIM, filtered := pick(d, 0, 0, 0, 20), pick(d, 0, 0, 30)
	for _, l := range d.links {
		l.filtered = d.chance(filtered)
		if len(l.hosts) == 0 && !slices.ContainsFunc(l.ports, func(p *port) bool { return p.vital }) && d.chance(withoutPIM) {
			for _, p := range l.ports[pick(d, 0, len(l.ports)-1):] {
				p.disablePIM()
			}
		}
	}
}

func addressesOf(nodes ...*node) (addresses []netip.Addr) {
	for _, r := range nodes {
		addresses = append(addresses, r.addresses[0])
	}
	return addresses
}

func (d *domain) drawNode(sharedTreeOnly int) {
	r := d.addNode(fmt.Sprint("r", len(d.nodes)), pick(d, config.BPF, config.IP6MR))
	r.plane.upcalls.latency = pick(d, 20*time.Microsecond, time.Millisecond, 10*time.Millisecond)
	r.busy, r.globalGateways = pick(d, 0, 0, 0, 5*time.Millisecond), d.chance(25)
	r.cfg.Interfaces[0].DRPriority = pick[uint32](d, 1, 1, 2, 3)
	if d.chance(sharedTreeOnly) {
		r.cfg.SPT.Groups = config.NewPrefixList()
	}
}

func (d *domain) drawLink() *link {
	return d.addLink(fmt.Sprint("l", len(d.links)), 100*time.Microsecond+d.upTo(pick(d, time.Millisecond, 20*time.Millisecond)))
}

// drawLinks makes a tree, and then adds loops.
func (d *domain) drawLinks() {
	lans, highestCost := pick(d, 0, 30, 60), pick(d, 1, 3, 10)
	connect := func(r *node, others []*node) {
		var ends []*node
		var l *link
		if len(d.links) > 0 && d.chance(lans) {
			l = pick(d, d.links...)
		}
		if l == nil || l.tunnel || r.on(l) != nil || len(l.ports) >= 6 {
			l, ends = d.drawLink(), []*node{pick(d, others...)}
			l.tunnel = d.chance(20)
		}
		for _, end := range append(ends, r) {
			l.attach(end, uint32(d.between(1, highestCost)))
		}
	}
	for i, r := range d.nodes[1:] {
		connect(r, d.nodes[:i+1])
	}
	for range d.between(0, len(d.nodes)) {
		i := d.rand.IntN(len(d.nodes))
		connect(d.nodes[i], slices.Concat(d.nodes[:i], d.nodes[i+1:]))
	}
}

func (d *domain) drawHosts(count int) {
	for range count {
		l := pick(d, d.links...)
		if l.tunnel || d.chance(60) {
			l = d.drawLink()
			for _, r := range d.someNodes(pick(d, 1, 1, 2)) {
				l.attach(r, uint32(d.between(1, 10)))
			}
		}
		l.addHost(fmt.Sprint("H", len(d.hosts))).v1 = d.chance(15)
	}
}

func (d *domain) addGroup(g *group) {
	if d.log != nil {
		d.log.groups[g.addr] = fmt.Sprint("G", len(d.groups))
	}
	d.groups = append(d.groups, g)
}

// serve makes a router an RP at one of its addresses.
func (r *node) serve(addr netip.Addr) {
	if r.cfg.RP.Enabled = true; !slices.Contains(r.cfg.RP.Addresses, addr) {
		r.cfg.RP.Addresses = append(r.cfg.RP.Addresses, addr)
	}
}

func (d *domain) addSSMGroup() { d.addGroup(&group{addr: address(0x8001, 0xff3e), ssm: true}) }

func (d *domain) addEmbeddedGroup() {
	rp := pick(d, d.nodes...)
	rp.serve(rp.addresses[0])
	d.addGroup(&group{addr: embeddedGroup(rp.addresses[0], len(d.groups)+1), needs: [][]*node{{rp}}, rps: addressesOf(rp)})
}

// addStaticGroup has an RP whose address may be one on a LAN.
func (d *domain) addStaticGroup() {
	rp := pick(d, d.nodes...)
	addr, g := rp.addresses[0], &group{addr: address(1, 0xff05), needs: [][]*node{{rp}}, static: true}
	if p := pick(d, rp.ports...); p.global.IsValid() && d.chance(30) {
		addr, p.vital = p.global, true
	}
	rp.serve(addr)
	g.rps = []netip.Addr{addr}
	for _, r := range d.nodes {
		r.cfg.StaticRPs = []config.StaticRP{{Address: addr, Groups: []netip.Prefix{netip.PrefixFrom(g.addr, 128)}}}
	}
	d.addGroup(g)
}

func (d *domain) addAnycastGroup() {
	members := d.someNodes(3)
	for _, r := range members {
		r.addresses = append(r.addresses, anycastRP)
		r.serve(anycastRP)
		r.cfg.RP.Anycast.Local = address(2, 0x2001, 0xdb8, r.id+1)
		r.addresses = append(r.addresses, r.cfg.RP.Anycast.Local)
		for _, peer := range members {
			if peer != r {
				r.cfg.RP.Anycast.Peers = append(r.cfg.RP.Anycast.Peers, address(2, 0x2001, 0xdb8, peer.id+1))
			}
		}
	}
	d.addGroup(&group{addr: embeddedGroup(anycastRP, 1), needs: [][]*node{members}, rps: []netip.Addr{anycastRP}})
}

func (d *domain) addBSRGroup() {
	rps, bsrs := d.someNodes(2), d.someNodes(2)
	for _, r := range rps {
		r.serve(r.addresses[0])
		r.cfg.RP.Advertise = []netip.Prefix{netip.MustParsePrefix("ff0e::/16")}
	}
	for _, r := range bsrs {
		r.cfg.BSR.Candidate = r.addresses[0]
	}
	d.addGroup(&group{addr: address(1, 0xff0e), needs: [][]*node{rps, bsrs}, rps: addressesOf(rps...), bsrs: addressesOf(bsrs...)})
}

// describe tells the transcript what the domain is made of.
func (d *domain) describe() {
	if d.log == nil {
		return
	}
	for _, r := range d.nodes {
		preference, metric := r.metrics.of(0)
		d.log.say("%s: %s, DR priority %d, spt %t, metrics %d/%d, RP at %v", r.name, r.plane.kind,
			r.cfg.Interface("*").DRPriority, !r.cfg.SPT.Groups.IsSet(), preference, metric, r.cfg.RP.Addresses)
	}
	for _, l := range d.links {
		var members []string
		for _, p := range l.ports {
			if p.up() {
				members = append(members, fmt.Sprintf("%s(%d)", p.node.name, p.cost))
			}
			if p.up() && p.noPIM {
				members = append(members, "(no PIM)")
			}
		}
		for _, h := range l.hosts {
			members = append(members, h.name)
		}
		d.log.say("%s: %v", l.name, members)
	}
}
