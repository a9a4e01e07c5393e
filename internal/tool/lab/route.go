package lab

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// The metrics of routes: one added by hand wins over a computed one.
const (
	manualMetric   = 1024
	computedMetric = 2048
)

// AddRoute adds or replaces a route that wins over Lab.Route's for the same
// prefix. Its gateway is the link-local address of via, a neighbor's port.
func (n *Node) AddRoute(prefix string, via *Port) error {
	p, err := netip.ParsePrefix(prefix)
	if err != nil {
		return err
	}
	out := via.Net.Port(n)
	if out == nil {
		return fmt.Errorf("%s of %s does not lead to %s", via.Name, via.Node.Name, n.Name)
	}
	return n.Netlink.RouteReplace(hop{out, via}.route(p, manualMetric))
}

// Route makes the lab ready for packets: it waits for the links, then gives
// every node the shortest path to each prefix on a running port or on lo. A
// host with one port gets a default route instead. Call it again after a
// change, as a routing protocol would converge.
func (l *Lab) Route() error {
	if l.err != nil {
		return l.err
	}
	g, err := l.survey()
	if err != nil {
		return err
	}
	for _, n := range l.nodes {
		if err := n.install(g.routes(n)); err != nil {
			return fmt.Errorf("routes of %s: %w", n.Name, err)
		}
	}
	return nil
}

func (l *Lab) survey() (*graph, error) {
	g := &graph{nodes: l.nodes, running: map[*Port]bool{}, prefixes: map[*Node][]netip.Prefix{}}
	for _, n := range l.nodes {
		if err := g.add(n); err != nil {
			return nil, err
		}
	}
	return g, nil
}

// add notes which ports of a node run, and the prefixes that it is on.
func (g *graph) add(n *Node) (err error) {
	routed := map[int]bool{1: true}
	for _, p := range n.Ports {
		if _, err := p.Peer.running(); err != nil {
			return err
		}
		if g.running[p], err = p.running(); err != nil {
			return err
		}
		routed[p.Index] = g.running[p]
	}
	addrs, err := n.Netlink.AddrList(nil, netlink.FAMILY_V6)
	for errors.Is(err, netlink.ErrDumpInterrupted) {
		addrs, err = n.Netlink.AddrList(nil, netlink.FAMILY_V6)
	}
	if err != nil {
		return err
	}
	for _, a := range addrs {
		if !routed[a.LinkIndex] || a.Flags&unix.IFA_F_TENTATIVE != 0 {
			continue
		}
		addr, _ := netip.AddrFromSlice(a.IP)
		if err := n.awaitLocal(a.LinkIndex, addr); err != nil {
			return err
		}
		if bits, _ := a.Mask.Size(); addr.IsGlobalUnicast() {
			g.prefixes[n] = append(g.prefixes[n], netip.PrefixFrom(addr, bits).Masked())
		}
	}
	return nil
}

// install writes even the routes that have not changed, because the kernel
// drops those of a port that goes down.
func (n *Node) install(routes routeTable) error {
	for prefix, h := range routes {
		if err := n.Netlink.RouteReplace(h.route(prefix, computedMetric)); err != nil {
			return fmt.Errorf("%s: %w", prefix, err)
		}
	}
	for prefix, h := range n.routes {
		if _, kept := routes[prefix]; kept {
			continue
		}
		if err := n.Netlink.RouteDel(h.route(prefix, computedMetric)); err != nil && !errors.Is(err, unix.ESRCH) {
			return fmt.Errorf("%s: %w", prefix, err)
		}
	}
	n.routes = routes
	return nil
}

func (h hop) route(prefix netip.Prefix, metric int) *netlink.Route {
	return &netlink.Route{
		Dst: IPNet(prefix), LinkIndex: h.out.Index, Gw: h.via.LinkLocal.AsSlice(),
		Priority: metric, Protocol: unix.RTPROT_STATIC,
	}
}
