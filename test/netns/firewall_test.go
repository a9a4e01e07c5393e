package netns

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"pimd/config"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/mroute/ip6mr"
	"pimd/test/labtest"
	"pimd/test/rig"
)

func loadRules(r *rig.Rig, node *lab.Node, rules string) {
	r.T.Helper()
	program, err := exec.LookPath("nft")
	if err != nil {
		labtest.Unable(r.T, "nftables", err)
	}
	if out, err := node.Run(program, rules); err != nil {
		r.T.Fatalf("nft: %v: %s", err, out)
	}
}

func onHook(hook, rule string) string {
	return fmt.Sprintf("table inet test { chain %s { type filter hook %[1]s priority 0; %s; }; }", hook, rule)
}

func awaitLogged(r *rig.Rig, d *rig.Daemon, words ...string) {
	r.T.Helper()
	r.Eventually(fmt.Sprintf("%s logs %q", d.Node.Name, words), func() bool {
		for line := range strings.Lines(d.Output()) {
			if !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(line, word) }) {
				return true
			}
		}
		return false
	})
}

// ip6mrRig is for a test that concerns that plane alone.
func ip6mrRig(t *testing.T) *rig.Rig {
	t.Parallel()
	r := rig.New(t, config.IP6MR)
	if err := ip6mr.Available(); err != nil {
		labtest.Unable(t, "the ip6mr plane", err)
	}
	return r
}

// startStrict is Start with a key that has to come before the first table.
func startStrict(r *rig.Rig, node *lab.Node, more string) *rig.Daemon {
	return r.Start(node, "strict_firewall = true\n[[interface]]\nname = \"to-*\"\n"+more)
}

func TestTheManualsRuleset(t *testing.T) {
	manual, err := os.ReadFile("../../docs/firewalls.md")
	labtest.Must(t, err)
	_, rules, _ := strings.Cut(string(manual), "```nft\n")
	rules, _, _ = strings.Cut(rules, "```")
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		start, other := r.Start, netip.MustParseAddr("ff75:740:2001:db8:beef:feed:0:1234")
		if r.Plane == config.IP6MR {
			start = func(node *lab.Node, more string) *rig.Daemon { return startStrict(r, node, more) }
		}
		for _, node := range []*lab.Node{n.R1, n.R2, n.R3} {
			loadRules(r, node, rules)
		}
		r1 := start(n.R1, "")
		r.Converge(r1, start(n.R2, rig.RPRole), start(n.R3, ""))
		unlisted := r.ListenWith(n.Receiver, probe.ListenOptions{Group: other, Port: 7000})
		r.SendWith(n.Source, probe.SendOptions{Group: other, Port: 7000})
		for i, group := range []netip.Addr{rig.Group, ssm} {
			tune(r, n.Source, n.Receiver, group, uint16(6000+i))
		}
		if r.Plane == config.BPF {
			unlisted.Await(1)
			awaitLogged(r, r1, "WARN", "bypass the firewall", "inet router forward")
			return
		}
		if awaitWhy(r, r1, other, rig.Any, "dropped_on_output"); unlisted.Received() > 0 {
			t.Errorf("%d datagrams crossed the firewall", unlisted.Received())
		}
	})
}

// The last router moves to the source's tree, so each of the three would relay some packets.
func TestStrictFirewallLetsNothingPastFORWARD(t *testing.T) {
	r := ip6mrRig(t)
	n := newTriangle(r).Line
	daemons := []*rig.Daemon{startStrict(r, n.R1, ""), startStrict(r, n.R2, rig.RPRole), startStrict(r, n.R3, "")}
	tap := r.Tap(n.Receiver.Ports[0])
	r.Converge(daemons...)
	listener := r.Listen(n.Receiver, rig.Group)
	daemons[1].AwaitTree(rig.Any, rig.Group)
	loadRules(r, n.R3, onHook("forward", "ip6 daddr ff00::/8 drop"))
	stream := r.Send(n.Source, rig.Group)
	daemons[2].AwaitRoute(n.Source.Addr(), rig.Group, "on the source's tree", arrivesOn("to-r1"))
	daemons[0].AwaitRoute(n.Source.Addr(), rig.Group, "no longer registering", stopped)
	if awaitWhy(r, daemons[2], rig.Group, rig.Any, "dropped_on_output"); tap.Data(rig.Group) > 0 {
		t.Errorf("%d datagrams crossed the firewall", tap.Data(rig.Group))
	}
	for _, d := range daemons {
		if relayed, registered := d.Counter("data_relayed"), d.Counter("pim_registers_sent"); relayed+registered > 0 {
			t.Errorf("%s relayed %d packets and registered %d", d.Node.Name, relayed, registered)
		}
	}
	loadRules(r, n.R3, "flush ruleset")
	expectRecovery(stream, listener)
}

func TestFirewallThatDropsOneStreamIsNamed(t *testing.T) {
	r := ip6mrRig(t)
	n := r.Line()
	loadRules(r, n.R3, onHook("forward", "ip6 daddr "+ssm.String()+" drop"))
	daemons, _, _ := flowing(r, n, "")
	r3 := daemons[2]
	awaitLogged(r, r3, "WARN", "bypass the firewall", "strict_firewall")
	r.ListenWith(n.Receiver, probe.ListenOptions{Group: ssm, Source: n.Source.Addr(), Port: 6000})
	r.SendWith(n.Source, probe.SendOptions{Group: ssm, Port: 6000})
	if step := awaitWhy(r, r3, ssm, rig.Any, "dropped_on_output"); !strings.Contains(step.Detail, "to-dst") {
		t.Errorf("it does not name the interface: %+v", step)
	}
	awaitLogged(r, r3, "data_firewall_dropped", ssm.String(), "to-dst")
	awaitWhy(r, r3, rig.Group, rig.Any, "")
	loadRules(r, n.R3, "flush ruleset")
	awaitWhy(r, r3, ssm, rig.Any, "")
}

func TestINPUTDoesNotStopAHostFromJoining(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		router, host := r.Router("r"), r.Node("host")
		r.Link(router, host)
		loadRules(r, router, onHook("input", "drop"))
		d := r.Start(router, "").Await()
		r.Listen(host, rig.Group)
		r.Eventually("the host joins", func() bool { return d.Status().Groups == 1 })
	})
}

func TestUnicastForwardingThatIsOffIsNamed(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		r.Must(n.R2.DelAddr("lo", rig.RP.String()+"/128"), n.R3.AddAddr("lo", rig.RP.String()+"/128"),
			n.R1.AddRoute(rig.RP.String()+"/128", n.R2.To(n.R1)), n.R2.AddRoute(rig.RP.String()+"/128", n.R3.To(n.R2)))
		r.Must(n.R2.Sysctl("net/ipv6/conf/all/forwarding", "0"))
		r2 := r.Start(n.R2, "")
		r.Converge(r.Start(n.R1, ""), r2, r.Start(n.R3, rig.RPRole))
		awaitLogged(r, r2, "WARN", "net.ipv6.conf.all.forwarding=1")
		listener, stream := r.Listen(n.Receiver, rig.Group), r.Send(n.Source, rig.Group)
		awaitWhy(r, r2, rig.Group, rig.Any, "unicast_forwarding_off")
		r2.AwaitCounter("unicast_not_forwarded", 1)
		r.Must(n.R2.Sysctl("net/ipv6/conf/all/forwarding", "1"))
		expectRecovery(stream, listener)
		awaitWhy(r, r2, rig.Group, rig.Any, "")
	})
}

func TestFilterThatHidesPacketsFromBPFIsNamed(t *testing.T) {
	t.Parallel()
	r := rig.New(t, config.BPF)
	n := r.Line()
	daemons, stream, listener := flowing(r, n, "")
	tc := func(args string) {
		if out, err := n.R3.Run("tc", strings.Fields(args)...); err != nil {
			t.Fatalf("tc %s: %v: %s", args, err, out)
		}
	}
	tc("filter add dev to-r2 ingress priority 7 protocol ipv6 u32 match u32 0 0 flowid 1:1")
	if step := awaitWhy(r, daemons[2], rig.Group, rig.Any, "hidden_by_tc"); !strings.Contains(step.Detail, "u32 filter with priority 7") {
		t.Errorf("it does not name the filter: %+v", step)
	}
	awaitLogged(r, daemons[2], "data_hidden_by_tc", "to-r2", "u32 filter with priority 7")
	tc("filter delete dev to-r2 ingress priority 7")
	expectRecovery(stream, listener)
	awaitWhy(r, daemons[2], rig.Group, rig.Any, "")
}
