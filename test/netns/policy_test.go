package netns

import (
	"fmt"
	"net/netip"
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/probe"
	"pimd/test/rig"
)

// on is the config of a router with a setting on one of its interfaces.
func on(ifname, setting string) string {
	return fmt.Sprintf("[[interface]]\nname = \"to-*\"\n%s[[interface]]\nname = %q\n%s%s\n", briskMLD, ifname, briskMLD, setting)
}

const briskMLD = "query_response_interval = \"200ms\"\n"

// Each setting stops the stream, is counted and explained, and lets it flow once reloaded away.
func TestPolicyRefusesCountsAndRelents(t *testing.T) {
	const r1, r2, r3 = 0, 1, 2
	cases := []struct {
		name            string
		router          int
		config          string
		counter, reason string
	}{
		{"rp.groups", r2, rig.RPRole + `groups = ["ff7e::/16", "!ff7e:740::/32"]`, "rp_group_refused", ""},
		{"rp.sources", r2, rig.RPRole + `sources = ["2001:db8:99::/48"]`, "rp_source_refused", ""},
		{"rp.register_from", r2, rig.RPRole + `register_from = ["!2001:db8:2::/64"]`, "rp_router_refused", ""},
		{"rp.join_from", r2, rig.RPRole + `join_from = ["2001:db8:2::/64"]`, "rp_neighbor_refused", ""},
		{"embedded_rp.groups", r3, briskMLD + staticRP(rig.RP, "ff00::/8") + "[embedded_rp]\ngroups = []", "embedded_refused", "group_refused"},
		{"embedded_rp.rps", r1, "[embedded_rp]\nrps = [\"2001:db8:aa::/48\"]", "embedded_refused", "rp_refused"},
		{"boundary toward hosts", r3, on("to-dst", "boundary_scope = 14"), "mld_boundary", ""},
		{"boundary toward routers", r2, on("to-r3", "boundary_scope = 14") + rig.RPRole, "pim_join_boundary", ""},
		{"boundary toward the RP", r3, on("to-r2", "boundary_scope = 14"), "boundary_refused", ""},
		{"boundary toward the source", r1, on("to-src", "boundary_scope = 14"), "boundary_refused", ""},
		{"boundary for Registers sent", r1, on("to-r2", "boundary_scope = 14"), "boundary_refused", ""},
		{"boundary for Registers received", r2, on("to-r1", "boundary_scope = 14") + rig.RPRole, "rp_register_boundary", "boundary_refused"},
		{"mld_groups", r3, on("to-dst", `mld_groups = ["ff3x::/32"]`), "mld_group_filtered", ""},
		{"mld_sources", r3, on("to-dst", `mld_sources = ["!2001:db8:1::1"]`), "source_refused", ""},
		{"join_groups", r2, on("to-r3", `join_groups = []`) + rig.RPRole, "pim_join_refused", ""},
		{"join_sources", r2, on("to-r3", `join_sources = ["!2001:db8:1::1"]`) + rig.RPRole, "source_refused", ""},
	}
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		usual := [3]string{"[timers]\nregister_suppression = \"1s\"\n", rig.RPRole, briskMLD}
		d := [3]*rig.Daemon{r.Start(n.R1, usual[r1]), r.Start(n.R2, usual[r2]), r.Start(n.R3, usual[r3])}
		r.Converge(d[:]...)
		group := rig.Group
		for i, c := range cases {
			t.Log(c.name)
			group = group.Next()
			guard := d[c.router]
			before := guard.Counter(c.counter)
			if c.router == r1 {
				c.config += "\n" + usual[r1]
			}
			guard.Reload(c.config)
			listener := r.ListenWith(n.Receiver, probe.ListenOptions{Group: group, Port: uint16(6000 + i)})
			stream := r.SendWith(n.Source, probe.SendOptions{Group: group, Port: uint16(6000 + i)})
			guard.AwaitCounter(c.counter, before+1)
			if c.reason == "" {
				c.reason = c.counter
			}
			awaitWhy(r, guard, group, n.Source.Addr(), c.reason)
			if stream.Await(10); listener.Received() > 0 {
				t.Errorf("%s: %d datagrams arrived", c.name, listener.Received())
			}

			guard.Reload(usual[c.router])
			listener.Await(1)
			stream.Stop()
			r.Must(listener.Close())
		}
	})
}

func TestNeighborsListAndPassiveMode(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		fromPassive := r.Tap(n.Receiver.Ports[0])
		r1 := r.Start(n.R1, "").Await()
		r2 := r.Start(n.R2, on("to-r3", `neighbors = ["fe80::99"]`)+rig.RPRole)
		r3 := r.Start(n.R3, on("to-dst", "passive = true")).Await()
		r.Converge(r1, r2)
		r2.AwaitCounter("pim_neighbor_refused", 1)
		stream, listener := r.Send(n.Source, rig.Group), r.Listen(n.Receiver, rig.Group)
		r2.AwaitCounter("pim_not_neighbor", 1)
		if listener.Received() > 0 {
			t.Error("a refused neighbor's Join was served")
		}

		r2.Reload(on("to-r3", fmt.Sprintf("neighbors = [%q]", n.R3.To(n.R2).LinkLocal)) + rig.RPRole)
		r.Converge(r2, r3)
		expectRecovery(stream, listener)
		for _, p := range fromPassive.Packets() {
			if p.Data[6] == 103 {
				t.Fatal("PIM on a passive interface")
			}
		}
	})
}

func TestStaticJoinAndSSMMapAndImmediateLeave(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		r.Must(n.Receiver.Sysctl("net/ipv6/conf/all/force_mld_version", "1"))
		r1, r2 := r.Start(n.R1, ""), r.Start(n.R2, rig.RPRole)
		r3 := r.Start(n.R3, on("to-dst", fmt.Sprintf(
			"immediate_leave = true\nlast_listener_query_interval = \"60s\"\nstatic_joins = [{ group = %q }]\n[[interface.ssm_map]]\nsources = [%q]",
			rig.Group, n.Source.Addr())))
		r.Converge(r1, r2, r3)
		tap := r.Tap(n.Receiver.Ports[0])
		r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Port: 6000})
		r.Eventually("the static join draws its stream", func() bool { return tap.Data(rig.Group) > 0 })

		listener := r.Listen(n.Receiver, ssm)
		expectRecovery(r.Send(n.Source, ssm), listener)
		r.Must(listener.Close())
		r1.AwaitRoute(n.Source.Addr(), ssm, "without outputs", idle)
	})
}

func TestRegistersToASilentRPAreLimited(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		r1 := r.Start(n.R1, "[limits]\nregister_rate = 5\n").Await()
		r.Send(n.Source, rig.Group)
		r1.AwaitCounter("limit_register_rate", 50)
		if sent, seconds := r1.Counter("pim_registers_sent"), r1.Status().Uptime; sent < 5 || api.Seconds(sent) > 5*(seconds+1) {
			t.Errorf("%d Registers in %v s", sent, seconds)
		}
	})
}

func TestRPFApartFromUnicast(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := newTriangle(r)
		_, _, r3 := r.StartLine(n.Line, "", "")
		source, viaR2 := n.Source.Addr(), n.R2.To(n.R3)
		stream, listener := r.Send(n.Source, ssm), r.ListenWith(n.Receiver, probe.ListenOptions{Group: ssm, Source: source})
		expect := func(ifname string) {
			r3.AwaitRoute(source, ssm, "from "+ifname, arrivesOn(ifname))
			expectRecovery(stream, listener)
		}
		expect("to-r1")

		r3.Reload(fmt.Sprintf("[[rpf.route]]\nprefix = %q\nvia = %q\n", netip.PrefixFrom(source, 48).Masked(), viaR2.Addr))
		expect("to-r2")
		r3.Reload("[rpf]\ntable = 6\n")
		expect("to-r1")
		ip(r, n.R3, "-6", "route", "add", "default", "via", viaR2.LinkLocal.String(), "dev", "to-r2", "table", "6")
		expect("to-r2")
	})
}
