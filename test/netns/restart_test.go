package netns

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/mroute/ip6mr"
	"pimd/test/labtest"
	"pimd/test/rig"
)

// Neighbors and hosts answer a new process at once, so the hold can be short.
var (
	briskAnswers = briskMLD + "override_interval = \"200ms\"\npropagation_delay = \"100ms\"\n"
	shortHold    = fmt.Sprintf("[restart]\nhold = %q\n", labtest.Sized("3s", "5s"))
)

// channel is a stream and its listener, on a port of their own.
type channel struct {
	*rig.Stream
	listener *rig.Listener
	first    uint64 // nothing may be lost from here on
}

// tune joins a group, by its source if it is an SSM one, and waits until a new stream arrives.
func tune(r *rig.Rig, src, dst *lab.Node, group netip.Addr, port uint16) *channel {
	r.T.Helper()
	join := probe.ListenOptions{Group: group, Port: port}
	if group.As16()[1]>>4 == 3 {
		join.Source = src.Addr()
	}
	c := &channel{listener: r.ListenWith(dst, join), Stream: r.SendWith(src, probe.SendOptions{Group: group, Port: port})}
	c.resume()
	return c
}

// resume forgives what is lost until the stream arrives again.
func (c *channel) resume() {
	c.listener.AwaitAfter(c.Sent())
	c.first = c.Sent()
}

// expectWhole demands every datagram once, up to a few that are yet to be sent.
func (c *channel) expectWhole() { c.listener.ExpectOnce(c.first, c.Sent()+10) }

// diamond gives each tree a transit router of its own.
//
//	src --- first --- rp --- shared --- last --- dst
//	          +------- short ------------+
type diamond struct {
	src, dst                       *lab.Node
	first, rp, shared, short, last *rig.Daemon
	configs                        map[*rig.Daemon]string
}

// staysShared is the group for which the diamond's last hop keeps to the shared tree.
var staysShared = rig.Group.Next()

func newDiamond(r *rig.Rig, common string) *diamond {
	n := &diamond{src: r.Node("src"), dst: r.Node("dst"), configs: map[*rig.Daemon]string{}}
	first, rp, shared, short, last := r.Router("first"), r.Router("rp"), r.Router("shared"), r.Router("short"), r.Router("last")
	r.Chain(n.src, first, rp, shared, last, n.dst)
	r.Chain(first, short, last)
	r.Must(r.Err())
	r.Must(rp.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
	start := func(node *lab.Node, more string) *rig.Daemon {
		d := r.Start(node, common+more)
		n.configs[d] = common + more
		return d
	}
	n.first, n.rp, n.shared, n.short = start(first, ""), start(rp, rig.RPRole), start(shared, ""), start(short, "")
	n.last = start(last, fmt.Sprintf("[spt]\ngroups = [\"!%s\"]\n", staysShared))
	r.Converge(n.daemons()...)
	return n
}

func (n *diamond) daemons() []*rig.Daemon {
	return []*rig.Daemon{n.first, n.rp, n.shared, n.short, n.last}
}

// tune starts a stream on the source's tree, one on the shared tree, and an SSM one.
func (n *diamond) tune(r *rig.Rig) (channels []*channel) {
	for i, group := range []netip.Addr{rig.Group, staysShared, ssm} {
		channels = append(channels, tune(r, n.src, n.dst, group, uint16(6000+i)))
	}
	n.awaitTrees()
	return channels
}

func (n *diamond) awaitTrees() {
	n.awaitSourceTrees()
	n.rp.AwaitRoute(n.src.Addr(), staysShared, "native", func(r api.Route) bool { return r.SPT && len(r.Outgoing) == 1 })
	n.last.AwaitRoute(n.src.Addr(), staysShared, "on the shared tree", arrivesOn("to-shared"))
}

func (n *diamond) awaitSourceTrees() {
	source := n.src.Addr()
	n.last.AwaitRoute(source, rig.Group, "on the source's tree", func(r api.Route) bool { return r.SPT && r.Incoming == "to-short" })
	n.last.AwaitRoute(source, ssm, "from short", arrivesOn("to-short"))
	n.rp.AwaitRoute(source, rig.Group, "pruned", idle)
	n.first.AwaitRoute(source, rig.Group, "no longer registering", stopped)
	n.first.AwaitRoute(source, staysShared, "no longer registering", stopped)
}

// end sends a signal that leaves the kernel's entries behind, and waits for the exit.
func end(r *rig.Rig, d *rig.Daemon, signal syscall.Signal) {
	r.T.Helper()
	r.Must(d.Signal(signal))
	if err := d.Wait(); signal != syscall.SIGKILL {
		r.Must(err)
	}
}

func awaitEndOfHold(r *rig.Rig, d *rig.Daemon) {
	r.T.Helper()
	r.Eventually(d.Node.Name+" ends its hold", func() bool { return !d.Status().Restarting })
	if routes := rig.Rows(d, d.Client.Routes); slices.ContainsFunc(routes, func(r api.Route) bool { return r.Held }) {
		r.T.Errorf("%s still holds some of %+v", d.Node.Name, routes)
	}
}

func TestRestartInEachRoleLosesNothing(t *testing.T) {
	t.Parallel()
	for name, signal := range map[string]syscall.Signal{"SIGKILL": syscall.SIGKILL, "SIGUSR2": syscall.SIGUSR2} {
		t.Run(name, func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				n := newDiamond(r, briskAnswers+shortHold)
				channels := n.tune(r)
				// Routers that are not neighbors share a round, to save time.
				for _, round := range [][]*rig.Daemon{{n.first, n.shared}, {n.rp, n.short}, {n.last}} {
					restartUnder(r, channels, round, signal)
					n.awaitTrees()
				}
			})
		})
	}
}

func restartUnder(r *rig.Rig, channels []*channel, daemons []*rig.Daemon, signal syscall.Signal) {
	for _, d := range daemons {
		r.T.Log("restarting", d.Node.Name)
		end(r, d, signal)
	}
	channels[0].Await(10)
	for _, d := range daemons {
		d.Launch()
	}
	for _, d := range daemons {
		d.Await()
	}
	if r.Plane == config.IP6MR { // it forwards only while the routing socket is open
		for _, c := range channels {
			c.first = c.Sent() + 1
		}
	}
	for _, d := range daemons {
		awaitEndOfHold(r, d)
	}
	for _, c := range channels {
		c.expectWhole()
	}
}

// src --- r1 --- r2 (RP) --- r3 --- dst
//
// One more host is on r3.
func TestRestartServesNewJoinsAndThenDropsWhatIsStale(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n, other := r.Line(), r.Node("other")
		r.Link(n.R3, other)
		r.Must(r.Route())
		daemons, stream, leaver := flowing(r, n, briskAnswers+shortHold+"[timers]\nkeepalive = \"2s\"\n")
		r3, source := daemons[2], n.Source.Addr()
		ended := tune(r, n.Source, n.Receiver, ssm, 6000)

		r3.Kill()
		ended.Stop()
		r.Must(leaver.Close(), ended.listener.Close())
		r3.Launch()
		r3.Await()

		r.Listen(other, rig.Group).Await(1)
		fresh := tune(r, n.Source, other, rig.Group.Next(), 6001)
		if held := r3.Route(source, rig.Group); !held.Held || !slices.Equal(held.Outgoing, []string{"to-dst", "to-other"}) {
			t.Errorf("the new joins waited for the hold, or it kept nothing: %+v", held)
		}

		awaitEndOfHold(r, r3)
		expectSilence(r, stream, n.R3.To(n.Receiver))
		r.Eventually("the silent flow's entry goes", func() bool { return r3.Status().Entries == 2 })
		fresh.expectWhole()
	})
}

// oneRouter draws src --- r --- dst, with the RP's address on r.
func oneRouter(r *rig.Rig) (src, router, dst *lab.Node) {
	src, router, dst = r.Node("src"), r.Router("r"), r.Node("dst")
	r.Chain(src, router, dst)
	r.Must(r.Err())
	r.Must(router.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
	return src, router, dst
}

// awaitSilence waits until a run of datagrams has not arrived.
func (c *channel) awaitSilence(r *rig.Rig) {
	r.T.Helper()
	r.Eventually("the stream stops", func() bool { return c.Sent() > c.listener.Result().Sources[0].Last+rig.Rate/2 })
}

func TestForwardingLapsesWithoutADaemon(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		lapse := labtest.Sized(time.Second, 3*time.Second)
		src, router, dst := oneRouter(r)
		d := r.Start(router, fmt.Sprintf("%s%s[restart]\nlapse = %q\n", briskMLD, rig.RPRole, lapse)).Await()
		c := tune(r, src, dst, rig.Group, 6000)
		r.Eventually("a live daemon outlasts the lapse", func() bool { return d.Status().Uptime > api.SecondsOf(lapse+2*time.Second) })
		c.expectWhole()

		signalled := time.Now()
		end(r, d, syscall.SIGUSR2)
		c.awaitSilence(r)
		if took := time.Since(signalled); r.Plane == config.BPF && took < lapse {
			t.Errorf("forwarding ended after %v", took)
		}

		d.Launch()
		c.resume()
		c.expectWhole()
	})
}

func TestLeftoversOfAnotherConfigOrPlaneAreReplaced(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		src, router, dst := oneRouter(r)
		dropped, bounded := r.Node("dropped"), r.Node("bounded")
		r.Chain(dropped, router, bounded)
		r.Must(r.Route())
		clean := r.Kernel(router)
		d := r.Start(router, briskMLD+rig.RPRole).Await()
		c := tune(r, src, dst, rig.Group, probe.DefaultPort)
		r.Listen(dropped, rig.Group).Await(1)
		r.Listen(bounded, rig.Group).Await(1)

		// The hold is the default one, so it is not its end that removes these.
		narrower := "[[interface]]\nname = \"to-[sd][rs][ct]\"\n" + briskMLD + "[[interface]]\nname = \"to-bounded\"\nboundary_scope = 14\n" + rig.RPRole
		d.Kill()
		d.Configure(narrower)
		d.Launch()
		if d.Await(); r.Plane == config.IP6MR {
			c.resume()
		}
		expectSilence(r, c.Stream, router.To(dropped))
		expectSilence(r, c.Stream, router.To(bounded))
		c.expectWhole()

		if ip6mr.Available() == nil {
			d.Kill()
			r.Plane = map[config.Dataplane]config.Dataplane{config.BPF: config.IP6MR, config.IP6MR: config.BPF}[r.Plane]
			d.Configure(narrower)
			d.Launch()
			d.Await()
			c.resume()
			c.expectWhole() // both planes at once would repeat every datagram
		}
		if d.Stop(); r.Kernel(router) != clean {
			t.Errorf("the kernel holds\n%s\nand held\n%s", r.Kernel(router), clean)
		}
	})
}

func TestNeighborSaysGoodbyeAndReturns(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		// No periodic message can explain the recovery.
		n := newDiamond(r, briskAnswers+"hello_interval = \"1h\"\njoin_interval = \"1h\"\n")
		channels := n.tune(r)
		n.short.Stop()
		n.last.AwaitRoute(n.src.Addr(), ssm, "without a neighbor", func(r api.Route) bool { return !r.Upstream.IsValid() })
		n.first.AwaitRoute(n.src.Addr(), ssm, "pruned", func(r api.Route) bool { return len(r.Outgoing) == 0 })

		n.short.Launch()
		if n.short.Await().Status().Restarting {
			t.Error("a real stop left entries to adopt")
		}
		n.awaitTrees()
		channels[0].resume()
		channels[2].resume()
		for _, c := range channels {
			c.expectWhole()
		}
		if log := n.last.Output(); strings.Count(log, "neighbor down") != 1 || strings.Count(log, "neighbor up") != 3 {
			t.Errorf("the log is\n%s", log)
		}
	})
}
