package netns

import (
	"net/netip"
	"strings"
	"testing"

	"pimd/internal/api"
	"pimd/internal/api/client"
	"pimd/internal/tool/probe"
	"pimd/test/rig"
)

// awaitWhy waits until `pimd why` ends on a fault, or with no fault for an empty code.
func awaitWhy(r *rig.Rig, d *rig.Daemon, group, source netip.Addr, code string) (last api.Step) {
	r.T.Helper()
	defer func() {
		if last.Code != code {
			r.T.Logf("the walk ends with %+v", last)
		}
	}()
	r.Eventually("why on "+d.Node.Name+" says "+code, func() bool {
		steps, err := client.Collect(d.Client.Why(r.T.Context(), group, source))
		r.Must(err)
		last = steps[len(steps)-1]
		return last.Code == code
	})
	if code != "" && last.Advice == "" {
		r.T.Errorf("%s comes without advice", code)
	}
	return last
}

// The network is broken in every way at first, and mended as `why` advises.
// Filters and boundaries are in TestPolicyRefusesCountsAndRelents.
func TestWhyLeadsFromABrokenNetworkToAStream(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		source, group := n.Source.Addr(), rig.Group
		ip(r, n.R3, "-6", "route", "add", "unreachable", rig.RP.String(), "metric", "1")
		r1, r3 := r.Start(n.R1, "[timers]\nregister_suppression = \"1s\"\n").Await(), r.Start(n.R3, "").Await()

		if step := awaitWhy(r, r3, netip.MustParseAddr("ff7e:741:2001:db8::1"), rig.Any, "plen_too_long"); !strings.Contains(step.Detail, "64") {
			t.Errorf("it does not say why: %+v", step)
		}
		awaitWhy(r, r3, ordinary, rig.Any, "no_mapping")
		awaitWhy(r, r3, group, rig.Any, "no_route_to_rp")
		ip(r, n.R3, "-6", "route", "del", "unreachable", rig.RP.String(), "metric", "1")
		awaitWhy(r, r3, group, rig.Any, "no_pim_neighbor")

		short := r.SendWith(n.Source, probe.SendOptions{Group: group.Next(), HopLimit: 1})
		awaitWhy(r, r1, group.Next(), rig.Any, "hop_limit")
		awaitWhy(r, r1, group.Next(), source, "hop_limit")
		short.Stop()
		stream := r.Send(n.Source, group)
		awaitWhy(r, r1, group, source, "rp_not_answering")

		r2 := r.Start(n.R2, "").Await()
		awaitWhy(r, r2, group, rig.Any, "rp_role_off")
		r2.Reload(rig.RPRole)
		awaitWhy(r, r3, group, rig.Any, "no_listeners")
		awaitWhy(r, r1, group, source, "no_listeners")

		r.Listen(n.Receiver, group).Await(5)
		for _, d := range []*rig.Daemon{r1, r2, r3} {
			awaitWhy(r, d, group, rig.Any, "")
		}
		if out, err := r3.Command("why", group.String(), source.String()); err != nil || !strings.Contains(out, rig.RP.String()) {
			t.Errorf("%v:\n%s", err, out)
		}

		stream.Stop()
		for _, d := range []*rig.Daemon{r3, r1} {
			awaitWhy(r, d, group, rig.Any, "source_silent")
		}
		if out, err := r1.Command("why", group.String()); err == nil || !strings.Contains(out, "no packet") {
			t.Errorf("%v:\n%s", err, out)
		}

		r3.Reload("[limits]\nembedded_rps = 1\n")
		another := netip.MustParseAddr("ff7e:140:2001:db8:2::1")
		ip(r, n.R3, "-6", "route", "add", "2001:db8:2::1", "via", n.R2.To(n.R3).LinkLocal.String(), "dev", "to-r2")
		r.ListenWith(n.Receiver, probe.ListenOptions{Group: another, Port: 6000})
		awaitWhy(r, r3, another, rig.Any, "limit_embedded_rps")
	})
}

// b is the DR, and a has the better route.
//
//	src --- r1 (RP) --- a ===+=== dst
//	         +--------- b ===+
func TestWhyOnASharedLAN(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		src, n1, a, b, x, dst := r.Node("src"), r.Router("r1"), r.Router("a"), r.Router("b"), r.Router("x"), r.Node("dst")
		r.Chain(src, n1, a)
		r.Link(n1, b)
		lan := r.LAN(x, a, b, dst)
		behind := r.Node("behind")
		r.Link(x, behind)
		r.Must(n1.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
		source := src.Addr()
		for _, target := range []string{rig.RP.String() + "/128", source.String() + "/128"} {
			r.Must(a.AddRoute(target, n1.To(a)), x.AddRoute(target, lan.Port(a)))
		}
		da, db, dx := r.Start(a, ""), r.Start(b, "dr_priority = 9\n"), r.Start(x, "")
		r.Converge(r.Start(n1, rig.RPRole), da, db, dx)
		r.Send(src, rig.Group)
		r.Listen(dst, rig.Group).Await(5)
		awaitWhy(r, da, rig.Group, rig.Any, "not_dr")
		awaitWhy(r, db, rig.Group, source, "")

		r.Listen(behind, rig.Group).Await(5)
		awaitWhy(r, db, rig.Group, source, "assert_lost")
		awaitWhy(r, da, rig.Group, source, "")
	})
}

// What a trace finds from afar, each router says of itself, and none sends the user back to the listener.
func TestWhyOnTheWayToTheSource(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		whole := newLadder(r)
		source := whole.src.Addr()
		for i, c := range []struct {
			do          func(*ladder) *rig.Daemon
			code, words string
		}{
			{func(n *ladder) *rig.Daemon { n.sends.Group = netip.Addr{}; return n.a }, "source_silent", "to-src"},
			{func(n *ladder) *rig.Daemon { n.sends.Group = netip.Addr{}; return n.rp }, "source_silent", "has not registered"},
			{func(n *ladder) *rig.Daemon { n.sends.Source = n.src.Ports[0].LinkLocal; return n.a }, "source_link_local", "to-src"},
			{func(n *ladder) *rig.Daemon { n.unlist(n.a, "to-src"); return n.a }, "interface_not_listed", "to-src"},
			{func(n *ladder) *rig.Daemon { n.usePrefix("ff0e::"); n.reload(n.a, "", otherRP); return n.a }, "no_listeners", "the same RP"},
			{func(n *ladder) *rig.Daemon { n.usePrefix("ff0e::"); n.reload(n.c, "", otherRP); return n.rp }, "pim_join_wrong_rp", "to-lan1"},
			{func(n *ladder) *rig.Daemon { n.set(n.rp, "to-lan1", `neighbors = ["fe80::99"]`); return n.rp }, "no_listeners", "neighbors list"},
			{func(n *ladder) *rig.Daemon {
				n.firewall(n.rp.Node, "ip6 input", "iifname to-lan1 "+pimHellos+"drop")
				n.awaitAlone(n.rp, "to-lan1")
				return n.rp
			}, "no_listeners", "one way only"},
		} {
			t.Run(c.code, func(t *testing.T) {
				n := whole.within(t, i)
				d := c.do(n)
				n.start()
				n.Eventually("why says "+c.words, func() bool {
					step := awaitWhy(n.Rig, d, n.listens.Group, source, c.code)
					return strings.Contains(step.Detail+step.Advice, c.words)
				})
			})
		}
	})
}

func TestWhyNamesTheWrongInterface(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newTriangle(r)
		source := n.Source.Addr()
		// r1 pushes the stream over the short cut, while r3 expects it from r2, which will not take a Join.
		r.Must(n.R3.AddRoute(source.String()+"/128", n.R2.To(n.R3)))
		push := on("to-r3", "dr_priority = 9\nstatic_joins = [{ group = \""+ssm.String()+"\", source = \""+source.String()+"\" }]")
		r3 := r.Start(n.R3, "")
		r.Converge(r.Start(n.R1, push), r.Start(n.R2, "join_groups = []\n"), r3)
		r.ListenWith(n.Receiver, probe.ListenOptions{Group: ssm, Source: source})
		r.Send(n.Source, ssm)
		if step := awaitWhy(r, r3, ssm, source, "wrong_interface"); !strings.Contains(step.Detail, "to-r1") {
			t.Errorf("it does not name the interface: %+v", step)
		}
	})
}
