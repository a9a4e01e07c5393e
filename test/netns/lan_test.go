package netns

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/test/frr"
	"pimd/test/peer"
	"pimd/test/rig"
)

// mixedLAN has two ways onto one LAN, and two off it. r1, a and x run pimd. b and y
// are somebody else's routers, of which the scripted ones take the flow from src's link.
//
//	src ===+=== r1 --- a ===+=== x --- dst1
//	       +=== b ==========+=== y --- dst2
type mixedLAN struct {
	*rig.Rig
	src, r1, a, b, x, y, dst1, dst2 *lab.Node
	origin, lan                     *lab.Net
	group                           netip.Addr
	root, da, dx                    *rig.Daemon
}

var trees = map[string]netip.Addr{"source tree": ssm, "shared tree": rig.Group}

// newMixedLAN gives x and y their routes by way of a, or of b where viaB names them.
func newMixedLAN(r *rig.Rig, group netip.Addr, configOfA string, viaB ...string) *mixedLAN {
	n := &mixedLAN{Rig: r, group: group, src: r.Node("src"), dst1: r.Node("dst1"), dst2: r.Node("dst2")}
	n.b, n.r1, n.a, n.x, n.y = r.Router("b"), r.Router("r1"), r.Router("a"), r.Router("x"), r.Router("y")
	n.origin, n.lan = r.LAN(n.src, n.b, n.r1), r.LAN(n.a, n.b, n.x, n.y)
	r.Link(n.r1, n.a)
	r.Link(n.x, n.dst1)
	r.Link(n.y, n.dst2)
	r.Must(n.r1.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
	for _, target := range []string{rig.RP.String() + "/128", n.src.Addr().String() + "/128"} {
		r.Must(n.a.AddRoute(target, n.r1.To(n.a)), n.x.AddRoute(target, n.lan.Port(n.a)), n.y.AddRoute(target, n.lan.Port(n.a)))
		for _, name := range viaB {
			r.Must(map[string]*lab.Node{"x": n.x, "y": n.y}[name].AddRoute(target, n.lan.Port(n.b)))
		}
	}
	n.root, n.da, n.dx = r.Start(n.r1, rig.RPRole), r.Start(n.a, configOfA), r.Start(n.x, sharedTreeOnly)
	r.Converge(n.root, n.da, n.dx)
	return n
}

func (n *mixedLAN) address(node *lab.Node) netip.Addr { return n.lan.Port(node).LinkLocal }

// source is that of the route which holds the tree's state.
func (n *mixedLAN) source() netip.Addr {
	if n.group == ssm {
		return n.src.Addr()
	}
	return rig.Any
}

func (n *mixedLAN) listen(node *lab.Node) *rig.Listener {
	return n.ListenWith(node, probe.ListenOptions{Group: n.group, Source: n.source()})
}

func (n *mixedLAN) meet(node *lab.Node) {
	n.da.AwaitNeighbor(n.lan.Port(n.a).Name, n.address(node))
	n.dx.AwaitNeighbor(n.lan.Port(n.x).Name, n.address(node))
}

// script runs a router that follows the RFC to the letter on b, y or dst1.
func (n *mixedLAN) script(node *lab.Node, s peer.Script) *peer.Router {
	if s.Flow = (mroute.Flow{Source: n.src.Addr(), Group: n.group}); n.group != ssm {
		s.RP = rig.RP
	}
	if node == n.b {
		s.Feed = speakOn(n.Rig, n.origin.Port(node))
	}
	if node == n.dst1 {
		p := speakOn(n.Rig, node.To(n.x))
		greet(n.dx, p)
		return p.Route(s)
	}
	p := speakOn(n.Rig, n.lan.Port(node))
	p.KeepHello(time.Second)
	n.meet(node)
	return p.Route(s)
}

func (n *mixedLAN) awaitUpstream(winner *lab.Node) {
	n.T.Helper()
	n.dx.AwaitRoute(n.source(), n.group, "from "+winner.Name, func(r api.Route) bool { return r.Upstream == n.address(winner) })
}

// awaitAssert waits for a's side of the outcome.
func (n *mixedLAN) awaitAssert(winner *lab.Node) {
	n.T.Helper()
	n.da.AwaitRoute(n.source(), n.group, "with the winner "+winner.Name, func(r api.Route) bool {
		return len(r.Downstream) > 0 && r.Downstream[0].AssertWinner == n.address(winner)
	})
}

// expectWhole demands the stream for longer than a Prune is pending.
func expectWhole(stream *rig.Stream, listener *rig.Listener, from uint64) {
	stream.Await(4 * rig.Rate)
	listener.ExpectOnce(from, stream.Sent())
}

func eachTree(t *testing.T, cases map[string]func(*rig.Rig, netip.Addr)) {
	t.Parallel()
	for tree, group := range trees {
		for name, test := range cases {
			t.Run(tree+", "+name, func(t *testing.T) {
				rig.Planes(t, func(_ *testing.T, r *rig.Rig) { test(r, group) })
			})
		}
	}
}

// b's route costs 110/20. Each last hop joins through the other's make of router, and z through x, which passes the Assert on.
func TestAssertsWithANeighborThatFollowsTheRFC(t *testing.T) {
	contest := func(metric int, weWin bool) func(*rig.Rig, netip.Addr) {
		return func(r *rig.Rig, group netip.Addr) {
			n := newMixedLAN(r, group, fmt.Sprintf("assert_preference = 110\nassert_metric = %d\n", metric), "x")
			winner := map[bool]*lab.Node{true: n.a, false: n.b}[weWin]
			b, y := n.script(n.b, peer.Script{Preference: 110, Metric: 20}), n.script(n.y, peer.Script{NextHop: n.address(n.a)})
			y.Want(true)
			listener, z := n.listen(n.dst1), n.script(n.dst1, peer.Script{NextHop: n.x.To(n.dst1).LinkLocal})
			z.Want(true)
			n.da.AwaitTree(n.source(), group)
			r.Eventually("b is joined", func() bool { return b.State().Joined })
			stream := r.Send(n.src, group)
			n.awaitAssert(winner)
			n.awaitUpstream(winner)
			r.Eventually("the scripted routers agree", func() bool {
				return b.State().Winner == n.address(winner) && y.State().Winner == n.address(winner) && z.State().Winner == z.NextHop
			})
			expectRecovery(stream, listener)
			// The router that first joined the winner leaves, and the other's Join keeps the stream.
			if from := stream.Sent(); weWin {
				y.Want(false)
				expectWhole(stream, listener, from)
			} else {
				z.Want(false)
				r.Must(listener.Close())
				r.Eventually("y overrides", func() bool { return y.State().Overrides > 0 })
				if stream.Await(4 * rig.Rate); !b.State().Joined {
					r.T.Error("b has stopped")
				}
			}
		}
	}
	eachTree(t, map[string]func(*rig.Rig, netip.Addr){"we win": contest(19, true), "we lose": contest(21, false)})
}

// b wins and then loses. When x leaves it prunes both, and y, which follows the RFC, keeps the stream.
func TestAssertsWithAFormerWinner(t *testing.T) {
	eachTree(t, map[string]func(*rig.Rig, netip.Addr){"it is pruned": func(r *rig.Rig, group netip.Addr) {
		n := newMixedLAN(r, group, "assert_preference = 111\n", "x")
		b, y := n.script(n.b, peer.Script{Preference: 110}), n.script(n.y, peer.Script{NextHop: n.address(n.a)})
		y.Want(true)
		listener := n.listen(n.dst1)
		n.da.AwaitTree(n.source(), group)
		r.Eventually("b is joined", func() bool { return b.State().Joined })
		r.Send(n.src, group)
		n.awaitAssert(n.b)
		r.Eventually("y follows b", func() bool { return y.State().Winner == n.address(n.b) })
		n.da.Reload("assert_preference = 109\n")
		n.awaitUpstream(n.a)
		r.Eventually("y follows a", func() bool { return y.State().Winner == n.address(n.a) })
		r.Must(listener.Close())
		r.Eventually("b is pruned", func() bool { return !b.State().Joined })
		tap := r.Tap(n.lan.Port(n.a))
		r.Eventually("a still forwards", func() bool { return tap.Data(group) > rig.Rate })
	}})
}

func TestPruneOverrideWithANeighborThatFollowsTheRFC(t *testing.T) {
	eachTree(t, map[string]func(*rig.Rig, netip.Addr){
		"we wait for its Join": func(r *rig.Rig, group netip.Addr) {
			n := newMixedLAN(r, group, "")
			y := n.script(n.y, peer.Script{NextHop: n.address(n.a)})
			y.Want(true)
			listener, stream := n.listen(n.dst1), r.Send(n.src, group)
			listener.Await(5)
			tap := r.Tap(n.lan.Port(n.a))
			r.Must(listener.Close())
			r.Eventually("y overrides", func() bool { return y.State().Overrides > 0 })
			stream.Await(4 * rig.Rate)
			seen := tap.Data(group)
			r.Eventually("a still forwards", func() bool { return tap.Data(group) > seen+5 })
			y.Want(false)
			n.da.AwaitRoute(n.src.Addr(), group, "pruned", func(r api.Route) bool { return len(r.Outgoing) == 0 })
		},
		"it waits for ours": func(r *rig.Rig, group netip.Addr) {
			n := newMixedLAN(r, group, "", "x")
			b, y := n.script(n.b, peer.Script{}), n.script(n.y, peer.Script{NextHop: n.address(n.b)})
			y.Want(true)
			listener, stream := n.listen(n.dst1), r.Send(n.src, group)
			listener.Await(5)
			from := stream.Sent()
			y.Want(false)
			r.Eventually("b hears the Prune", func() bool { return b.State().Prunes > 0 })
			expectWhole(stream, listener, from)
			r.Must(listener.Close())
			r.Eventually("b stops", func() bool { return !b.State().Joined })
		},
	})
}

// frr runs pim6d on b or y. With a DR priority of zero it leaves the Registers to r1.
func (n *mixedLAN) frr(node *lab.Node) *frr.Router {
	text := ""
	for _, port := range node.Ports {
		text += fmt.Sprintf("interface %s\n ipv6 pim\n ipv6 pim hello 2\n ipv6 pim drpriority 0\n ipv6 mld\n", port.Name)
	}
	router := frr.Start(n.T, node, text+"router pim6\n embedded-rp\n spt-switchover infinity-and-beyond\n", "pim6d")
	n.meet(node)
	return router
}

// FRR asserts with 0/0 for a source on its own link. a's address is the higher.
func TestAssertsWithFRR(t *testing.T) {
	t.Parallel()
	for name, config := range map[string]string{"a": "assert_preference = 0\nassert_metric = 0\n", "b": ""} {
		t.Run(name+" wins", func(t *testing.T) {
			r := withFRR(t)
			n := newMixedLAN(r, ssm, config, "x")
			winner := map[string]*lab.Node{"a": n.a, "b": n.b}[name]
			b, y := n.frr(n.b), n.frr(n.y)
			awaitFRR(r, b, "show ipv6 pim neighbor", n.address(n.x).String(), n.address(n.a).String())
			awaitFRR(r, y, "show ipv6 pim neighbor", n.address(n.a).String(), n.address(n.b).String())
			ours, theirs := n.listen(n.dst1), n.listen(n.dst2)
			n.da.AwaitTree(n.source(), ssm)
			awaitFRR(r, b, "show ipv6 pim join", ssm.String())
			stream := r.Send(n.src, ssm)
			n.awaitAssert(winner)
			n.awaitUpstream(winner)
			expectSettled(r, stream, ours)
			expectSettled(r, stream, theirs)
		})
	}
}

func TestPruneOverrideWithFRR(t *testing.T) {
	t.Parallel()
	for upstream, viaB := range map[string][]string{"pimd": nil, "FRR": {"x", "y"}} {
		t.Run("below "+upstream, func(t *testing.T) {
			r := withFRR(t)
			n := newMixedLAN(r, ssm, "", viaB...)
			next := n.a
			if viaB != nil {
				awaitFRR(r, n.frr(n.b), "show ipv6 pim neighbor", n.address(n.x).String())
				next = n.b
			}
			awaitFRR(r, n.frr(n.y), "show ipv6 pim neighbor", n.address(next).String(), n.address(n.x).String())
			stream := r.Send(n.src, ssm)
			for _, hosts := range [][2]*lab.Node{{n.dst1, n.dst2}, {n.dst2, n.dst1}} {
				stays, leaves := n.listen(hosts[0]), n.listen(hosts[1])
				expectSettled(r, stream, stays)
				expectSettled(r, stream, leaves)
				from, tap := stream.Sent(), r.Tap(n.lan.Port(n.a))
				r.Must(leaves.Close())
				r.Eventually("a Prune", func() bool { return hasPrune(tap) })
				expectWhole(stream, stays, from)
				r.Must(stays.Close())
			}
		})
	}
}

func hasPrune(tap rig.Tap) bool {
	return slices.ContainsFunc(rig.Messages[wire.JoinPrune](tap, wire.TypeJoinPrune), func(m wire.JoinPrune) bool {
		return len(m.Groups) > 0 && len(m.Groups[0].Prunes) > 0
	})
}
