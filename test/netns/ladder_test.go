package netns

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/test/labtest"
	"pimd/test/rig"
)

// ladder is the network that the tests of `trace` break. No route takes the link from b to c.
//
//	src --- a --- b --- rp ===switch=== c --- dst
//	              +---------------------+
type ladder struct {
	*rig.Rig
	src, dst, hub *lab.Node
	a, b, rp, c   *rig.Daemon

	// Of the stream that is about to start, or flows.
	sends   probe.SendOptions
	listens probe.ListenOptions
	stream  *rig.Stream
}

// ladderTimers let a break show, and heal, within seconds.
var ladderTimers = fmt.Sprintf("hello_interval = %q\nquery_response_interval = \"200ms\"\n", labtest.Sized("1s", "3s"))

func newLadder(r *rig.Rig) *ladder {
	n := &ladder{Rig: r, src: r.Node("src"), dst: r.Node("dst")}
	a, b, rp, c := r.Router("a"), r.Router("b"), r.Router("rp"), r.Router("c")
	r.Chain(n.src, a, b, rp)
	n.hub = r.LAN(rp, c).Port(c).Peer.Node
	r.Link(c, n.dst)
	r.Link(b, c).Cost = 10
	r.Must(r.Err(), rp.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
	start := func(node *lab.Node) *rig.Daemon { return r.Start(node, ladderConfig(node, "", "")) }
	n.a, n.b, n.rp, n.c = start(a), start(b), start(rp), start(c)
	n.converge()
	n.use(rig.Group)
	return n
}

func (n *ladder) converge() { n.Converge(n.a, n.b, n.rp, n.c) }

// ladderConfig takes [[interface]] tables in place of the one for all, and other tables besides.
func ladderConfig(node *lab.Node, interfaces, tables string) string {
	if interfaces == "" {
		interfaces = listed("to-*", "")
	}
	if node.Name == "rp" && !strings.Contains(tables, "[rp]") {
		tables += rig.RPRole
	}
	return fmt.Sprintf("%s[[static_rp]]\naddress = %q\ngroups = [\"ff0e::/16\"]\n%s", interfaces, rig.RP, tables)
}

func listed(name, keys string) string {
	return fmt.Sprintf("[[interface]]\nname = %q\n%s%s\n", name, ladderTimers, keys)
}

// within returns the network for a subtest, whose end undoes what it has changed.
func (n *ladder) within(t *testing.T, serial int) *ladder {
	sub, r := *n, *n.Rig
	sub.Rig, r.T = &r, t
	t.Cleanup(sub.converge)
	group := rig.Group.As16()
	group[13] = byte(1 + serial)
	sub.use(netip.AddrFrom16(group))
	return &sub
}

func (n *ladder) use(group netip.Addr) {
	n.sends, n.listens = probe.SendOptions{Group: group}, probe.ListenOptions{Group: group}
}

// usePrefix moves the stream to a group that starts otherwise.
func (n *ladder) usePrefix(prefix string) {
	group := netip.MustParseAddr(prefix).As16()
	group[13], group[15] = n.sends.Group.As16()[13], 1
	n.use(netip.AddrFrom16(group))
}

// start returns the listener, unless there is to be none.
func (n *ladder) start() (listener *rig.Listener) {
	if n.listens.Group.IsValid() {
		listener = n.ListenWith(n.dst, n.listens)
	}
	if n.sends.Group.IsValid() {
		n.stream = n.SendWith(n.src, n.sends)
	}
	return listener
}

// flow starts the stream, and waits until it comes by the source's tree.
func (n *ladder) flow() *rig.Listener {
	listener := n.start()
	listener.Await(3)
	n.a.AwaitRoute(n.src.Addr(), n.sends.Group, "no longer registering", stopped)
	n.c.AwaitRoute(n.src.Addr(), n.sends.Group, "on the source's tree", func(r api.Route) bool { return r.SPT })
	return listener
}

func (n *ladder) reload(d *rig.Daemon, interfaces, tables string) {
	d.Reload(ladderConfig(d.Node, interfaces, tables))
	n.T.Cleanup(func() {
		d.Configure(ladderConfig(d.Node, "", ""))
		_, err := d.Client.Reload(context.WithoutCancel(n.T.Context()))
		n.Must(err)
	})
}

// set gives one interface some keys.
func (n *ladder) set(d *rig.Daemon, name, keys string) {
	n.reload(d, listed(name, keys)+listed("to-*", ""), "")
}

func (n *ladder) unlist(d *rig.Daemon, name string) {
	others := ""
	for _, port := range d.Node.Ports {
		if port.Name != name {
			others += listed(port.Name, "")
		}
	}
	n.reload(d, others, "")
}

func (n *ladder) run(node *lab.Node, command string) {
	n.T.Helper()
	words := strings.Fields(command)
	if out, err := node.Run(words[0], words[1:]...); err != nil {
		n.T.Fatalf("%s: %v: %s", command, err, out)
	}
}

func (n *ladder) change(node *lab.Node, do, undo string) {
	n.T.Helper()
	n.run(node, do)
	n.T.Cleanup(func() { n.run(node, undo) })
}

// route adds one that wins, such as "unreachable ADDRESS".
func (n *ladder) route(d *rig.Daemon, format string, args ...any) {
	route := fmt.Sprintf(format, args...) + " metric 1"
	n.change(d.Node, "ip -6 route add "+route, "ip -6 route del "+route)
}

func (n *ladder) routeVia(d *rig.Daemon, target netip.Addr, next *rig.Daemon) {
	n.route(d, "%s via %s dev %s", target, next.Node.To(d.Node).LinkLocal, d.Node.To(next.Node).Name)
}

// firewall adds a rule. A chain is a family and a hook, such as "ip6 input".
func (n *ladder) firewall(node *lab.Node, chain, rule string) {
	n.T.Helper()
	family, hook, _ := strings.Cut(chain, " ")
	n.change(node, fmt.Sprintf("nft table %s t { chain c { type filter hook %s priority 0; %s; }; }", family, hook, rule), "nft delete table "+family+" t")
}

func (n *ladder) stop(d *rig.Daemon) {
	d.Stop()
	n.T.Cleanup(d.Launch)
}

func (n *ladder) down(port *lab.Port) {
	n.Must(port.Down())
	n.T.Cleanup(func() { n.Must(port.Up(), n.Route()) })
}

func (n *ladder) mtu(port *lab.Port, mtu int) {
	n.change(port.Node, fmt.Sprint("ip link set ", port.Name, " mtu ", mtu), "ip link set "+port.Name+" mtu 1500")
}

// awaitTrace traces from c until the result is as described.
func (n *ladder) awaitTrace(group, source netip.Addr, what string, is func(api.Trace) bool) (trace api.Trace) {
	n.T.Helper()
	var earlier []string
	defer func() {
		if len(earlier) > 0 {
			n.T.Logf("before that: %q", earlier)
		}
		n.T.Logf("hop %d of %d: %+v", trace.BrokenHop, len(trace.Hops), trace.Verdict)
	}()
	n.Eventually("the trace finds "+what, func() bool {
		if trace.Hops != nil {
			earlier = slices.Compact(append(earlier, fmt.Sprint(trace.BrokenHop, " ", trace.Verdict.Code)))
		}
		var err error
		trace, err = n.c.Client.Trace(n.T.Context(), group, source)
		n.Must(err)
		return is(trace)
	})
	return trace
}
