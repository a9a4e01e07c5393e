package netns

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	mld "pimd/mld/wire"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/test/labtest"
	"pimd/test/peer"
	"pimd/test/rig"
)

// expectPromptStream starts a source and a listener, and demands the stream within a second.
// An emulated or race-detecting daemon is 10 to 20 times slower.
func expectPromptStream(r *rig.Rig, src, dst *lab.Node, group netip.Addr, port uint16) {
	r.T.Helper()
	allowed := labtest.Sized(time.Second, 15*time.Second)
	if rig.Raced(r.T) {
		allowed = 15 * time.Second
	}
	join := probe.ListenOptions{Group: group, Port: port}
	if group.As16()[1]>>4 == 3 {
		join.Source = src.Addr()
	}
	listener, stream := r.ListenWith(dst, join), r.SendWith(src, probe.SendOptions{Group: group, Port: port})
	listener.Await(1)
	stream.Stop()
	// By the stream's own numbers, which leave out how long the test took to look.
	wait := time.Duration(listener.Result().Sources[0].First) * time.Second / rig.Rate
	if r.T.Logf("%s came after %v", group, wait); wait > allowed {
		r.T.Errorf("that is more than %v", allowed)
	}
}

// greed is what one host does, n times.
type greed struct {
	atSource bool // it is on the first hop, and else on the last
	counter  string
	packets  func(p *peer.Peer, n int) [][]byte
}

func groupOfOurRP(i int) netip.Addr { return peer.Nth(rig.Group, 0x1000+i) }

func groupOfFarRP(i int) netip.Addr {
	_, group := embedding(i+1, 0)
	return group
}

func joining(group func(int) netip.Addr) func(*peer.Peer, int) [][]byte {
	return func(p *peer.Peer, n int) [][]byte { return p.Reports(mld.ToExclude, series(0, n, group)...) }
}

func sending(group func(int) netip.Addr) func(*peer.Peer, int) [][]byte {
	return func(p *peer.Peer, n int) [][]byte {
		return series(0, n, func(i int) []byte { return peer.Data(mroute.Flow{Source: p.Addr, Group: group(i)}, 0) })
	}
}

var greeds = map[string]greed{
	"joins groups":    {false, "limit_routes_per_interface", joining(groupOfOurRP)},
	"joins RPs":       {false, "limit_embedded_rps", joining(groupOfFarRP)},
	"sends to groups": {true, "limit_routes_per_interface", sending(groupOfOurRP)},
	"sends to RPs":    {true, "limit_embedded_rps", sending(groupOfFarRP)},
}

// The host x shares each router, uplink and RP with the honest ones. r1 is an RP too.
//
//	src --- r1 --- r2 (RP) --- r3 --- dst
//	        |                  |
//	        x        or        x
func TestOneHostLeavesRoomOnEveryRouter(t *testing.T) {
	for name, g := range greeds {
		t.Run(name+", under low limits", func(t *testing.T) {
			const limits = "[limits]\nroutes = 500\nroutes_per_interface = 400\nembedded_rps = 100\n"
			rig.PlanesAlone(t, func(_ *testing.T, r *rig.Rig) { testGreed(r, g, limits, 1_000) })
		})
	}
	if labtest.Sized(false, true) || rig.Raced(t) {
		return // the defaults take minutes to reach
	}
	for _, name := range []string{"joins RPs", "sends to groups"} {
		t.Run(name+", under the defaults", func(t *testing.T) {
			rig.PlanesAlone(t, func(_ *testing.T, r *rig.Rig) { testGreed(r, greeds[name], "", 260_000) })
		})
	}
}

func testGreed(r *rig.Rig, g greed, limits string, count int) {
	n, edge := r.Line(), 2
	if g.atSource {
		edge = 0
	}
	x := attach(r, []*lab.Node{n.R1, n.R2, n.R3}[edge], "x")
	secondRP, ofSecondRP := embedding(0, 0)
	r.Must(n.R1.AddAddr("lo", secondRP.String()+"/128"), r.Route())
	r.Must(n.R3.AddRoute(farAway, n.R2.To(n.R3)), n.R2.AddRoute(farAway, n.R1.To(n.R2)), n.R1.AddRoute(farAway, n.Source.To(n.R1)))
	daemons := []*rig.Daemon{
		r.Start(n.R1, fmt.Sprintf("%s[rp]\nenabled = true\naddresses = [%q]\n", limits, secondRP)), r.Start(n.R2, limits+rig.RPRole), r.Start(n.R3, limits),
	}
	r.Converge(daemons...)
	for _, d := range daemons {
		d.CapMemory(512 << 20)
	}

	// In parts, so that the queues lose none of what it takes to reach the limit.
	d, packets := daemons[edge], g.packets(x, count)
	for rest := packets; len(rest) > 0; {
		part := rest[:min(len(rest), 65_000)]
		r.Must(x.Send(part...))
		rest = rest[len(part):]
		awaitRest(r, daemons, func() uint64 { return d.Counter(g.counter) })
	}
	d.AwaitCounter(g.counter, 1)
	for i, group := range []netip.Addr{rig.Group, ofSecondRP, ssm} {
		expectPromptStream(r, n.Source, n.Receiver, group, uint16(6000+i))
	}

	culprit := x.LinkLocal
	if g.atSource {
		culprit = x.Addr
	}
	// A flood may have pushed a group's own refusal out of memory.
	if why, _ := d.Command("why", groupOfOurRP(count).String()); !g.atSource && !strings.Contains(why, culprit.String()) {
		r.T.Errorf("%s is not named by\n%s", culprit, why)
	}
	for _, c := range rig.Rows(d, d.Client.Counters) {
		if c.Name != g.counter {
			continue
		}
		why, _ := d.Command("why", c.Last.Group.String())
		if c.Heaviest.Interface != "to-x" || c.Heaviest.Address != culprit || !strings.Contains(strings.Join(strings.Fields(why), " "), culprit.String()+" on to-x") {
			r.T.Errorf("%s is not named by %+v, or by\n%s", culprit, c, why)
		}
	}
}

// awaitRest waits until the daemons' tables, and the count of refusals, have stopped growing.
func awaitRest(r *rig.Rig, daemons []*rig.Daemon, refused func() uint64) {
	r.T.Helper()
	last, steady := -1, 0
	r.Eventually("the tables are at rest", func() bool {
		routes := int(refused())
		for _, d := range daemons {
			routes += d.Status().Routes
		}
		if steady++; routes != last {
			last, steady = routes, 0
		}
		return steady == 3
	})
}

// src --- r --- dst, and x and calm are PIM neighbors of r
func TestANeighborThatKeepsRestartingStarvesNoOther(t *testing.T) {
	routes := labtest.Sized(100_000, 5_000)
	if rig.Raced(t) {
		routes = 20_000
	}
	rig.PlanesAlone(t, func(t *testing.T, r *rig.Rig) {
		src, router, dst := oneRouter(r)
		x, calm := attach(r, router, "x"), attach(r, router, "calm")
		r.Must(r.Route())
		d := r.Start(router, "hello_interval = \"1s\"\n"+rig.RPRole).Await()
		d.CapMemory(256 << 20)
		r.Must(x.Send(x.Hello(105)))
		d.AwaitNeighbor("to-x", x.LinkLocal)
		r.Must(x.Send(x.Joins(router.To(x.Node).LinkLocal, series(0, routes, func(i int) peer.Entry { return peer.Star(rig.RP, groupOfOurRP(i)) })...)...))
		r.Eventually("the routes", func() bool { return d.Status().Routes == routes })

		const rounds, restarts = 3, 600
		for round := range rounds {
			r.Must(x.Send(series(0, restarts, func(i int) []byte {
				return x.PIM(&wire.Hello{GenerationID: uint32(2 + round*restarts + i), HasGenerationID: true, HasDRPriority: true})
			})...))
			r.Must(calm.Send(calm.Hello(labtest.Sized[uint16](7, 30))))
			expectPromptStream(r, src, dst, peer.Nth(rig.Group, round), uint16(6000+round))
		}
		d.AwaitCounter("pim_hellos_received", 1+rounds*(restarts+1))
		expectSteadyHellos(r, calm)
		if neighbors := rig.Rows(d, d.Client.Neighbors); len(neighbors) != 2 || strings.Contains(d.Output(), "neighbor down") {
			t.Errorf("the neighbors are %+v", neighbors)
		}
	})
}
