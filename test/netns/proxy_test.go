package netns

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	mld "pimd/mld/wire"
	"pimd/test/rig"
)

// edge is a proxy below a provider's router, which is the RP. The proxy knows no RP of ordinary groups.
//
//	src --- provider --- proxy --- dst
type edge struct {
	*rig.Rig
	src, provider, proxy, dst *lab.Node
}

const asProxy = "[[interface]]\nname = \"to-provider\"\nmld_proxy = true\n[[interface]]\nname = \"to-*\"\n"

func newEdge(r *rig.Rig) edge {
	n := edge{r, r.Node("src"), r.Router("provider"), r.Router("proxy"), r.Node("dst")}
	r.Chain(n.src, n.provider, n.proxy, n.dst)
	r.Must(r.Err(), n.provider.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
	return n
}

func providing(settings string) string {
	return "pim = false\n" + settings + "\n" + staticRP(rig.RP, "ff0e::/16") + rig.RPRole
}

// awaitMembership waits until a daemon has a group on an interface as described, such as "exclude []", or "" for not at all.
func awaitMembership(r *rig.Rig, d *rig.Daemon, ifname string, group netip.Addr, want string) {
	r.T.Helper()
	r.Eventually(fmt.Sprintf("%s has %s on %s as %q", d.Node.Name, group, ifname, want), func() bool {
		got := ""
		for g, err := range d.Client.Groups(r.T.Context(), api.Filter{Interface: ifname, Group: netip.PrefixFrom(group, 128)}) {
			r.Must(err)
			got = fmt.Sprint(g.Mode, " ", g.Sources)
		}
		return got == want
	})
}

func (n edge) listen(node *lab.Node, group netip.Addr) *rig.Listener {
	n.T.Helper()
	if group.As16()[1] == ssm.As16()[1] {
		return n.ListenWith(node, probe.ListenOptions{Group: group, Source: n.src.Addr()})
	}
	return n.Listen(node, group)
}

// carry joins each kind of group, and demands its stream from the first packet.
func (n edge) carry(provider *rig.Daemon, node *lab.Node, groups ...netip.Addr) {
	n.T.Helper()
	for _, group := range groups {
		listener, source := n.listen(node, group), rig.Any
		if group == ssm {
			source = n.src.Addr()
		}
		provider.AwaitTree(source, group)
		stream := n.Send(n.src, group)
		stream.Await(20)
		listener.ExpectOnce(0, stream.Stop())
		n.Must(listener.Close())
		awaitMembership(n.Rig, provider, "to-proxy", group, "")
	}
}

func TestProxyCarriesEveryKindOfStream(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(edge){
		"with routes":    func(edge) {},
		"without routes": func(n edge) { ip(n.Rig, n.proxy, "-6", "route", "flush", "proto", "static") },
	} {
		t.Run(name, func(t *testing.T) {
			rig.Planes(t, func(t *testing.T, r *rig.Rig) {
				n := newEdge(r)
				change(n)
				const quickly = "last_listener_query_interval = \"200ms\"\n"
				provider, proxy := r.Start(n.provider, providing(quickly)).Await(), r.Start(n.proxy, asProxy+quickly).Await()
				n.carry(provider, n.dst, rig.Group, ordinary, ssm)
				if said := provider.Counter("mld_queries_received") + proxy.Counter("pim_registers_sent"); said > 0 {
					t.Errorf("the proxy has sent %d Queries and Registers upstream", said)
				}
			})
		})
	}
}

func TestProxyServesAPIMRouterBelowIt(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := newEdge(r)
		inner, far := r.Router("inner"), r.Node("far")
		r.Chain(n.proxy, inner, far)
		r.Must(r.Route())
		const quickly = "last_listener_query_interval = \"200ms\"\n"
		provider := r.Start(n.provider, providing(quickly)).Await()
		r.Converge(r.Start(n.proxy, asProxy), r.Start(inner, quickly+staticRP(rig.RP, "ff0e::/16")))
		n.carry(provider, far, rig.Group, ordinary, ssm)
	})
}

func TestProxyMergesSourceFilters(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newEdge(r)
		second := r.Node("second")
		r.Link(n.proxy, second)
		r.Must(r.Route())
		const quickly = "last_listener_query_interval = \"200ms\"\n"
		provider, proxy := r.Start(n.provider, providing(quickly)).Await(), r.Start(n.proxy, asProxy+"immediate_leave = true").Await()
		a, b := netip.MustParseAddr("2001:db8:1::a"), netip.MustParseAddr("2001:db8:1::b")
		for _, step := range []struct {
			host    *lab.Node
			record  mld.RecordType
			sources []netip.Addr
			want    string
		}{
			{n.dst, mld.ToExclude, []netip.Addr{a, b}, "exclude [2001:db8:1::a 2001:db8:1::b]"},
			{second, mld.Allow, []netip.Addr{a}, "exclude [2001:db8:1::b]"},
			{n.dst, mld.ToInclude, []netip.Addr{b}, "include [2001:db8:1::a 2001:db8:1::b]"},
			{second, mld.Block, []netip.Addr{a}, "include [2001:db8:1::b]"},
		} {
			host := speakOn(r, step.host.Ports[0])
			r.Must(host.Send(host.MLD(mld.AllMLDv2Routers, &mld.Report{Records: []mld.Record{{Type: step.record, Group: ordinary, Sources: step.sources}}})))
			awaitMembership(r, proxy, "to-provider", ordinary, step.want)
			awaitMembership(r, provider, "to-proxy", ordinary, step.want)
		}
		if out, err := proxy.Command("show", "groups", "-i", "to-provider"); err != nil || !strings.Contains(out, "upstream") {
			t.Errorf("show groups: %v\n%s", err, out)
		}
	})
}

func TestProxyForwardsSendersUpstream(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newEdge(r)
		lower, far := r.Router("lower"), r.Node("far")
		r.Chain(n.proxy, lower, far)
		r.Must(r.Route())
		proxy := r.Start(n.proxy, asProxy).Await()
		r.Start(lower, strings.Replace(asProxy, "to-provider", "to-proxy", 1)).Await()
		for i, sender := range []*lab.Node{n.dst, far} {
			for _, group := range []netip.Addr{rig.Group, ordinary, ssm} {
				for range i {
					group = group.Next()
				}
				above := r.ListenWith(n.provider, probe.ListenOptions{Group: group, Interface: "to-proxy"})
				stream := r.Send(sender, group)
				stream.Await(20)
				above.ExpectOnce(0, stream.Stop())
			}
		}
		if registers := proxy.Counter("pim_registers_sent"); registers > 0 {
			t.Errorf("%d Registers", registers)
		}
	})
}

func TestProxyFollowsAnMLDv1Querier(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newEdge(r)
		const quickly = "last_listener_query_interval = \"200ms\"\n"
		proxy := r.Start(n.proxy, asProxy+quickly).Await()
		provider := r.Start(n.provider, providing(quickly+"mld_version = 1")).Await()
		proxy.AwaitCounter("mld_proxy_queries_received", 1)
		tap := r.Tap(n.provider.To(n.proxy))
		n.carry(provider, n.dst, ordinary)
		var types []mld.Type
		for _, captured := range tap.Packets() {
			if p, err := mld.Unwrap(captured.Data); err == nil && !captured.Outgoing && strings.Contains(string(p.Payload), string(ordinary.AsSlice())) {
				types = append(types, mld.Type(p.Payload[0]))
			}
		}
		if !slices.Equal(slices.Compact(types), []mld.Type{mld.TypeReportV1, mld.TypeDone}) {
			t.Errorf("the proxy sent the types %d", types)
		}
		n.listen(n.dst, ssm)
		awaitWhy(r, proxy, ssm, n.src.Addr(), "mld_proxy_v1_querier")
	})
}

// A restarted provider learns it all again from the answer to its Query.
func TestProxyReportsManyGroupsAndSources(t *testing.T) {
	rig.PlanesAlone(t, func(_ *testing.T, r *rig.Rig) {
		const groups, sources = 10_000, 1000
		n := newEdge(r)
		provider := r.Start(n.provider, providing("query_response_interval = \"2s\"")).Await()
		r.Start(n.proxy, asProxy).Await()
		host := speakOn(r, n.dst.Ports[0])
		count := func(from netip.Addr, n int) (list []netip.Addr) {
			for ; len(list) < n; from = from.Next() {
				list = append(list, from)
			}
			return list
		}
		packets, channel := host.Reports(mld.ToExclude, count(ordinary, groups)...), count(netip.MustParseAddr("2001:db8:1::1000"), sources)
		for some := range slices.Chunk(channel, 80) {
			packets = append(packets, host.MLD(mld.AllMLDv2Routers, &mld.Report{Records: []mld.Record{{Type: mld.Allow, Group: ssm, Sources: some}}}))
		}
		r.Must(host.Send(packets...))
		for range 2 {
			r.Eventually("the provider has every group", func() bool { return provider.Status().Groups == groups+1 })
			awaitMembership(r, provider, "to-proxy", ssm, fmt.Sprint("include ", channel))
			provider.Kill()
			provider.Launch()
			provider.Await()
		}
	})
}

// src, a and b share one LAN, and a, b and dst another.
func TestTwoProxiesNeitherLoopNorRepeat(t *testing.T) {
	for name, onLAN := range map[string]string{"by the DR": "", "by the querier": "pim = false\n"} {
		t.Run(name, func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				src, a, b, dst := r.Node("src"), r.Router("a"), r.Router("b"), r.Node("dst")
				r.LAN(src, a, b)
				r.LAN(a, b, dst)
				r.Must(r.Route())
				settings := strings.Replace(asProxy, "to-provider", "to-lan1", 1) + onLAN
				first := r.Start(a, settings).Await()
				second := r.Start(b, settings).Await()
				forwarder, other := first, second
				if onLAN == "" {
					forwarder, other = second, first
					first.AwaitNeighbor("to-lan2", b.To(dst).LinkLocal)
					second.AwaitNeighbor("to-lan2", a.To(dst).LinkLocal)
				}
				r.Eventually("one proxy yields", func() bool {
					return slices.ContainsFunc(rig.Rows(other, other.Client.Interfaces), func(i api.Interface) bool { return i.Name == "to-lan2" && !i.IsDR })
				})
				below, above := r.Listen(dst, ordinary), r.Listen(src, ordinary.Next())
				awaitMembership(r, forwarder, "to-lan1", ordinary, "exclude []")
				down, up := r.Send(src, ordinary), r.Send(dst, ordinary.Next())
				down.Await(30)
				below.ExpectOnce(0, down.Sent())
				above.ExpectOnce(0, up.Sent())
				awaitWhy(r, other, ordinary, src.Addr(), "not_dr")
			})
		})
	}
}

func TestProxyBesideAnotherQuerier(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		src, querier, router, dst := r.Node("provider"), r.Node("switch"), r.Router("proxy"), r.Node("dst")
		r.Link(src, router)
		lan := r.LAN(querier, router, dst)
		r.Must(r.Route())
		proxy, other := r.Start(router, asProxy).Await(), speakOn(r, lan.Port(querier))
		r.Must(other.Send(other.MLD(mld.AllNodes, &mld.Query{MaxResponse: time.Second})))
		proxy.AwaitCounter("mld_queries_received", 1)
		listener, stream := r.Listen(dst, ordinary), r.Send(src, ordinary)
		if last := awaitWhy(r, proxy, ordinary, src.Addr(), "not_dr"); !strings.Contains(last.Advice, "require_querier = false") || listener.Received() > 0 {
			t.Errorf("%d datagrams came, and why advises: %s", listener.Received(), last.Advice)
		}
		proxy.Reload(asProxy + "require_querier = false")
		expectRecovery(stream, listener)
	})
}

func TestProxyBelowFRR(t *testing.T) {
	r := withFRR(t)
	n := newEdge(r)
	provider := startFRR(r, n.provider, fmt.Sprintf(" rp %s ff0e::/16\n", rig.RP))
	awaitFRR(r, provider, "show ipv6 mld interface", "to-proxy")
	groups := []netip.Addr{rig.Group, ordinary, ssm}
	for _, r.Plane = range []config.Dataplane{config.IP6MR, config.BPF} {
		proxy := r.Start(n.proxy, asProxy).Await()
		for i, group := range groups {
			listener := n.listen(n.dst, group)
			awaitFRR(r, provider, "show ipv6 mld joins", group.String())
			stream := r.Send(n.src, group)
			expectSettled(r, stream, listener)
			stream.Stop()
			groups[i] = group.Next()
		}
		proxy.Stop()
	}
}
