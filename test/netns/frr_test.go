package netns

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/mroute/ip6mr"
	"pimd/test/frr"
	"pimd/test/labtest"
	"pimd/test/rig"
)

// withFRR returns a rig for a test with FRR's pim6d, which forwards with ip6mr alone.
func withFRR(t *testing.T) *rig.Rig {
	t.Parallel()
	if err := ip6mr.Available(); err != nil {
		labtest.Unable(t, "ip6mr for FRR", err)
	}
	return rig.New(t, config.IP6MR)
}

// startFRR runs pim6d on all of a node's interfaces. routing goes under `router pim6`.
func startFRR(r *rig.Rig, node *lab.Node, routing string) *frr.Router {
	text := "interface lo\n ipv6 pim\n"
	for _, port := range node.Ports {
		text += fmt.Sprintf("interface %s\n ipv6 pim\n ipv6 pim hello 2\n ipv6 mld\n", port.Name)
	}
	router := frr.Start(r.T, node, text+"router pim6\n embedded-rp\n"+routing, "pim6d")
	r.T.Cleanup(func() {
		if r.T.Failed() {
			out, err := router.Vtysh("pim6d", "show ipv6 pim neighbor", "show ipv6 pim rp-info", "show ipv6 pim join", "show ipv6 pim upstream", "show ipv6 mroute")
			r.T.Logf("FRR on %s (%v):\n%s", node.Name, err, out)
		}
	})
	return router
}

func awaitFRR(r *rig.Rig, router *frr.Router, command string, want ...string) {
	r.T.Helper()
	var out string
	defer func() {
		if r.T.Failed() {
			r.T.Logf("%s:\n%s", command, out)
		}
	}()
	r.Eventually(fmt.Sprintf("FRR's %q has %q", command, want), func() bool {
		var err error
		out, err = router.Vtysh("pim6d", command)
		r.Must(err)
		for _, word := range want {
			if !strings.Contains(out, word) {
				return false
			}
		}
		return true
	})
}

// FRR loses a few packets as trees form, so a stream must be whole once it has settled.
func expectSettled(r *rig.Rig, stream *rig.Stream, listener *rig.Listener) {
	r.T.Helper()
	const run = 50
	from := stream.Sent()
	r.Eventually("a run of datagrams that each came once", func() bool {
		seen, whole := listener.Seen(rig.Any), 0
		for n := from; n < stream.Sent() && whole < run; n++ {
			if whole++; seen[n] != 1 {
				whole = 0
			}
		}
		return whole == run
	})
}

// The letters say who is first hop, RP and last hop. FRR starts slowly, so our planes take turns beside it.
func TestEveryMixWithFRRCarriesEveryKindOfStream(t *testing.T) {
	t.Parallel()
	for _, mix := range []string{"Fpp", "pFp", "ppF", "FFp", "FpF", "pFF"} {
		t.Run(mix, func(t *testing.T) {
			r := withFRR(t)
			n := r.Line()
			var ours []*lab.Node
			theirs := map[*lab.Node]*frr.Router{}
			for i, node := range []*lab.Node{n.R1, n.R2, n.R3} {
				if mix[i] == 'F' {
					theirs[node] = startFRR(r, node, fmt.Sprintf(" rp %s ff0e::/16\n", rig.RP))
				} else {
					ours = append(ours, node)
				}
			}
			groups := []netip.Addr{rig.Group, ordinary, ssm}
			for _, r.Plane = range []config.Dataplane{config.IP6MR, config.BPF} {
				t.Log(r.Plane)
				carryAmongFRR(r, n, ours, theirs[n.R2], groups)
				groups = []netip.Addr{groups[0].Next(), groups[1].Next(), groups[2].Next()}
			}
		})
	}
}

func carryAmongFRR(r *rig.Rig, n rig.Line, ours []*lab.Node, theirRP *frr.Router, groups []netip.Addr) {
	var daemons []*rig.Daemon
	for _, node := range ours {
		role := map[*lab.Node]string{n.R2: rig.RPRole}[node]
		daemons = append(daemons, r.Start(node, "hello_interval = \"2s\"\n"+staticRP(rig.RP, "ff0e::/16")+"[timers]\nregister_suppression = \"4s\"\n"+role))
	}
	for _, d := range daemons {
		neighbors := map[bool]int{true: 2, false: 1}[d.Node == n.R2]
		r.Eventually(d.Node.Name+" has its neighbors", func() bool { return d.Await().Status().Neighbors == neighbors })
	}
	var streams []*rig.Stream
	var listeners []*rig.Listener
	for i, group := range groups {
		join := probe.ListenOptions{Group: group, Port: uint16(6000 + i)}
		if i == 2 {
			join.Source = n.Source.Addr()
		}
		listeners = append(listeners, r.ListenWith(n.Receiver, join))
		if i == 0 && theirRP != nil {
			// It forgets a Register for an embedded group that nobody has joined, and FRR repeats one only after about a minute.
			awaitFRR(r, theirRP, "show ipv6 pim join", group.String())
		}
		streams = append(streams, r.SendWith(n.Source, probe.SendOptions{Group: group, Port: join.Port, Rate: 25}))
	}
	for i := range groups {
		expectSettled(r, streams[i], listeners[i])
	}
	if dr := daemons[0]; dr.Node == n.R1 {
		// The RP must answer Null-Registers too, or the data Registers would come back.
		dr.AwaitCounter("pim_null_registers_sent", 1)
		dr.AwaitRoute(n.Source.Addr(), groups[0], "no longer registering", stopped)
	}
	for i := range groups {
		streams[i].Stop()
		r.Must(listeners[i].Close())
	}
	for _, d := range daemons {
		for _, name := range []string{"pim_malformed", "pim_bad_checksum", "pim_join_invalid", "pim_register_stop_not_from_rp"} {
			if count := d.Counter(name); count != 0 {
				r.T.Errorf("%s counts %d %s", d.Node.Name, count, name)
			}
		}
		d.Stop()
	}
}

// Our addresses lie on either side of FRR's, so each wins one election on each LAN.
func TestDRAndQuerierAreAgreedWithFRR(t *testing.T) {
	r := withFRR(t)
	low, theirs, high := r.Router("low"), r.Router("frr"), r.Router("high")
	first, second := r.LAN(low, theirs), r.LAN(theirs, high)
	r.Must(r.Route())
	router := startFRR(r, theirs, "")
	const brisk = "hello_interval = \"1s\"\nquery_interval = \"2s\"\n"
	dLow, dHigh := r.Start(low, brisk).Await(), r.Start(high, "").Await()

	agree := func(d *rig.Daemon, port, dr, querier *lab.Port) {
		t.Helper()
		r.Eventually(fmt.Sprintf("%s has %s as DR and %s as querier", d.Node.Name, dr.Node.Name, querier.Node.Name), func() bool {
			row := rig.Rows(d, d.Client.Interfaces)[0]
			return row.DR == dr.LinkLocal && row.Querier == querier.LinkLocal
		})
		awaitField(r, router, "show ipv6 pim interface json", port.Name, "pimDesignatedRouter", dr.LinkLocal)
		awaitField(r, router, "show ipv6 mld interface json", port.Name, "querierIp", querier.LinkLocal)
	}
	_, err := router.Vtysh("pim6d", "configure terminal", "interface to-lan2",
		"ipv6 mld query-max-response-time 10", "ipv6 mld query-interval 2", "end")
	r.Must(err)
	agree(dLow, first.Port(theirs), first.Port(theirs), first.Port(low))
	agree(dHigh, second.Port(theirs), second.Port(high), second.Port(theirs))
	dLow.Reload(brisk + "dr_priority = 9\n")
	agree(dLow, first.Port(theirs), first.Port(low), first.Port(low))
}

// awaitField waits for a field of one interface in FRR's JSON, which may nest it under the VRF.
func awaitField(r *rig.Rig, router *frr.Router, command, ifname, field string, want netip.Addr) {
	r.T.Helper()
	r.Eventually(fmt.Sprintf("FRR has %s %s on %s", field, want, ifname), func() bool {
		out, err := router.Vtysh("pim6d", command)
		r.Must(err)
		object := json.RawMessage(out)
		for _, key := range []string{"default", ifname, field} {
			var members map[string]json.RawMessage
			if json.Unmarshal(object, &members) == nil && members[key] != nil {
				object = members[key]
			}
		}
		return string(object) == `"`+want.String()+`"`
	})
}

func TestFRRAsBSRAndCandidateRP(t *testing.T) {
	r := withFRR(t)
	n := r.Line()
	r1, r3 := r.Start(n.R1, ""), r.Start(n.R3, candidateRP(n.R3.Addr(), "ff05::/16", 1))
	router := startFRR(r, n.R2, fmt.Sprintf(" bsr candidate-bsr priority 100 source address %s\n"+
		" bsr candidate-rp interval 5 source address %s\n bsr candidate-rp group ff0e::/16\n", n.R2.Addr(), rig.RP))
	awaitBSR(r, r1.Await(), 0, n.R2)
	awaitBSR(r, r3.Await(), 0, n.R2)
	awaitFRR(r, router, "show ipv6 pim bsr candidate-rp-database", n.R3.Addr().String())

	for i, group := range []netip.Addr{ordinary, netip.MustParseAddr("ff05::db8:1")} {
		port := uint16(6000 + i)
		listener := r.ListenWith(n.Receiver, probe.ListenOptions{Group: group, Port: port})
		r3.AwaitRoute(rig.Any, group, "with an RP", hasRP([]netip.Addr{rig.RP, n.R3.Addr()}[i]))
		expectSettled(r, r.SendWith(n.Source, probe.SendOptions{Group: group, Port: port}), listener)
	}
}

func TestFRRAsBSRClient(t *testing.T) {
	r := withFRR(t)
	n := r.Line()
	r1 := r.Start(n.R1, candidateBSR(n.R1, "")+candidateRP(n.R1.Addr(), "ff0e::/16", 1))
	r2 := r.Start(n.R2, candidateRP(rig.RP, "ff05::/16", 1))
	router := startFRR(r, n.R3, "")
	r.Converge(r1, r2)
	awaitFRR(r, router, "show ipv6 pim rp-info", rig.RP.String(), n.R1.Addr().String())

	listener := r.Listen(n.Receiver, ordinary)
	r1.AwaitRoute(rig.Any, ordinary, "as its RP", func(r api.Route) bool { return len(r.Outgoing) > 0 && r.RP == n.R1.Addr() })
	expectSettled(r, r.Send(n.Source, ordinary), listener)
}
