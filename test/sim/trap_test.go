package sim

import (
	"fmt"
	"net/netip"
	"slices"

	"pimd/config"
)

// Chance alone seldom draws the corners in which Asserts and filters go wrong. These
// add one to a domain, with hosts that listen to every group from the start.

func (d *domain) addTrap() { pick(d, d.addLoop, d.addCutOffDR, d.addTwoForwarders, d.addMixedHosts)() }

func (d *domain) newRouter() *node {
	d.drawNode(30)
	r := d.nodes[len(d.nodes)-1]
	r.cfg.StaticRPs = d.nodes[0].cfg.StaticRPs
	return r
}

func (d *domain) connect(cost uint32, routers ...*node) *link {
	l := d.drawLink()
	for _, r := range routers {
		l.attach(r, cost)
	}
	return l
}

func (d *domain) addEagerHost(l *link) {
	d.eager = append(d.eager, l.addHost(fmt.Sprint("H", len(d.hosts))))
}

// addDR attaches a router that serves a LAN's hosts, but does not route by way of it.
func (d *domain) addDR(lan *link) *node {
	r := d.newRouter()
	r.cfg.Interfaces[0].DRPriority = 9
	lan.attach(r, 9)
	d.addEagerHost(lan)
	return r
}

// addLoop adds a LAN whose DR gets its data from that very LAN, by way of one or two others.
func (d *domain) addLoop() {
	anchor, last := pick(d, d.nodes...), d.newRouter()
	lan := d.connect(1, anchor, last)
	if d.chance(50) {
		next := d.newRouter()
		d.connect(1, last, next)
		last = next
	}
	d.connect(1, last, d.addDR(lan))
}

// addCutOffDR adds a LAN that another router needs, and whose DR has no PIM neighbor upstream.
func (d *domain) addCutOffDR() {
	anchor, below := pick(d, d.nodes...), d.newRouter()
	d.addEagerHost(d.connect(1, below))
	d.connect(1, anchor, d.addDR(d.connect(1, anchor, below))).ports[0].disablePIM()
}

// addTwoForwarders adds a LAN with two equal ways onto it, and two transit routers below it.
func (d *domain) addTwoForwarders() {
	anchor := pick(d, d.nodes...)
	a, b, x, y := d.newRouter(), d.newRouter(), d.newRouter(), d.newRouter()
	d.connect(30, anchor, a)
	d.connect(30, anchor, b)
	d.addEagerHost(d.connect(1, a, b, x, y))
	for _, transit := range []*node{x, y} {
		last := d.newRouter()
		d.connect(1, transit, last)
		d.addEagerHost(d.connect(1, last))
	}
}

// addMixedHosts adds a LAN with several hosts, and a group that nothing maps.
func (d *domain) addMixedHosts() {
	l := d.connect(1, d.someNodes(2)...)
	for range 3 {
		d.addEagerHost(l)
	}
	d.addGroup(&group{addr: address(1, 0xff08)})
}

func (d *domain) eagerHostsListen() {
	var sources []netip.Addr
	for _, h := range d.senders {
		sources = append(sources, h.addr)
	}
	for _, h := range d.eager {
		for _, g := range d.groups {
			h.listen(g.addr, map[bool]filter{true: include(sources...), false: exclude()}[g.ssm || d.chance(40)])
		}
	}
}

func (p *port) disablePIM() {
	if p.noPIM {
		return
	}
	settings := config.DefaultInterface(p.link.name)
	settings.PIM, p.noPIM = false, true
	p.node.cfg.Interfaces = slices.Insert(p.node.cfg.Interfaces, 0, settings)
}
