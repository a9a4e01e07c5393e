package plan

import (
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

var (
	addr, prefix  = netip.MustParseAddr, netip.MustParsePrefix
	pe1, pe2, pe3 = addr("198.51.100.1"), addr("198.51.100.2"), addr("198.51.100.3")
	island        = prefix("2001:db8:2::/64")
	multicast     = Options{RouterID: pe1, Multicast: true}
)

type lsps map[netip.Addr]LSP

func (l lsps) find(nextHop netip.Addr) (LSP, error) {
	if lsp, ok := l[nextHop]; ok {
		return lsp, nil
	}
	return LSP{}, errors.New("no route")
}

func lsp(labels ...Label) LSP {
	hop := Hop{Interface: "core", Gateway: addr("10.0.0.2"), Labels: labels, LinkMTU: 1500}
	return LSP{Hop: hop, Source: addr("10.0.0.1")}
}

func from(pe netip.Addr, labels ...Label) Path { return Path{Peer: pe, NextHop: pe, Labels: labels} }

func planner(options Options, known lsps, paths ...Path) *Planner {
	p := New()
	p.Configure(options)
	p.SetPaths(island, paths)
	p.Resolve(known.find)
	return p
}

func wantRefusal(t *testing.T, d Decision, why string) {
	t.Helper()
	if len(d.Refused) != 1 || !strings.Contains(d.Refused[0].Why.Error(), why) {
		t.Errorf("refused %v, want one path with %q", d.Refused, why)
	}
}

func TestSection3LabelStack(t *testing.T) {
	for name, test := range map[string]struct{ outer, inner, want Stack }{
		"explicit null":               {Stack{102}, Stack{2}, Stack{102, 2}},
		"any label":                   {Stack{102}, Stack{MaxLabel}, Stack{102, MaxLabel}},
		"adjacent PE":                 {nil, Stack{500}, Stack{500}},
		"LSP across ASes":             {Stack{102, 900}, Stack{2}, Stack{102, 900, 2}},
		"LSP with IPv4 explicit null": {Stack{0}, Stack{2}, Stack{0, 2}},
		"implicit null":               {Stack{102}, Stack{3}, Stack{102, 2}},
		"implicit null, adjacent PE":  {nil, Stack{3}, Stack{2}},
		"two labels from BGP":         {Stack{102}, Stack{20, 21}, Stack{102, 20, 21}},
	} {
		got := planner(Options{}, lsps{pe2: lsp(test.outer...)}, from(pe2, test.inner...)).Decide(island)
		want := Route{Legs: []Leg{{Interface: "core", Gateway: addr("10.0.0.2"), Labels: test.want}}}
		if got.Unicast == nil || !got.Unicast.Equal(want) || got.RPF != nil {
			t.Errorf("%s: got %+v and %+v, want only %+v", name, got.Unicast, got.RPF, want)
		}
	}
}

func TestSection3MTU(t *testing.T) {
	for _, test := range []struct{ core, ofLSP, route, tunnel int }{
		{0, 0, 0, 1476},
		{9000, 0, 0, 1476},
		{1400, 0, 1400, 1376},
		{1400, 1350, 1350, 1326},
		{1288, 0, 1288, 1280},
	} {
		way := lsp(102)
		way.RouteMTU = test.ofLSP
		p := planner(Options{CoreMTU: test.core, Multicast: true}, lsps{pe2: way}, from(pe2, 2))
		route, tunnel := p.Decide(island).Unicast.MTU, p.Tunnels()[TunnelName(pe2)].MTU
		if route != test.route || tunnel != test.tunnel {
			t.Errorf("%+v: got %d for the route and %d for the tunnel", test, route, tunnel)
		}
	}
}

func TestUnusablePaths(t *testing.T) {
	for why, p := range map[string]*Planner{
		"no LSP to 198.51.100.2: no route": planner(multicast, nil, from(pe2, 2)),
		"needs a label":                    planner(multicast, lsps{pe2: lsp(102)}, from(pe2)),
		"20 bits":                          planner(multicast, lsps{pe2: lsp(102)}, from(pe2, 0x800000)),
		"is 1287, and labelled IPv6 needs 1288": planner(
			Options{CoreMTU: 1287}, lsps{pe2: lsp(102)}, from(pe2, 2)),
	} {
		d := p.Decide(island)
		if d.Used != nil || d.Unicast != nil || d.RPF != nil {
			t.Errorf("%s: installs %+v", why, d)
		}
		wantRefusal(t, d, why)
	}
}

func TestUnroutablePrefixes(t *testing.T) {
	for text, routable := range map[string]bool{
		"::/0": true, "fd00::/8": true,
		"fe80::/64": false, "ff0e::/16": false, "::1/128": false, "::ffff:10.0.0.0/104": false,
	} {
		p := New()
		p.SetPaths(prefix(text), []Path{from(pe2, 2)})
		p.Resolve(lsps{pe2: lsp(102)}.find)
		if got := p.Decide(prefix(text)).Unicast != nil; got != routable {
			t.Errorf("%s: installed is %v", text, got)
		}
	}
}

func TestBestPathNeedsAnLSP(t *testing.T) {
	p := planner(multicast, lsps{pe3: lsp(103)}, from(pe2, 2), from(pe3, 2))
	d := p.Decide(island)
	if d.Used[0].Peer != pe3 {
		t.Errorf("took the path from %s, which has no LSP", d.Used[0].Peer)
	}
	wantRefusal(t, d, "no LSP")

	backup := from(pe3, 2)
	backup.MED = 1
	p.SetPaths(island, []Path{backup, from(pe2, 2)})
	p.Resolve(lsps{pe2: lsp(102), pe3: lsp(103)}.find)
	d = p.Decide(island)
	want := Route{Legs: []Leg{{Interface: "6pec6336402", Gateway: addr("fe80::c633:6402")}}}
	if d.Used[0].Peer != pe2 || !d.RPF.Equal(want) {
		t.Errorf("took the path from %s, with RPF by %+v", d.Used[0].Peer, d.RPF)
	}
	wantRefusal(t, d, "from 198.51.100.2 is better")
	if len(p.Tunnels()) != 2 {
		t.Errorf("got tunnels %v, want one to each PE", p.Tunnels())
	}
}

func TestOwnPrefixStaysHere(t *testing.T) {
	p := planner(multicast, lsps{pe2: lsp(102)}, from(pe2, 2))
	p.SetOwn(map[netip.Prefix]Origin{island: {}})
	d := p.Decide(island)
	if !d.Own || d.Unicast != nil || d.RPF.Type != Throw {
		t.Errorf("got %+v", d)
	}
	wantRefusal(t, d, "itself")
}

func TestTunnelsAtABorder(t *testing.T) {
	options, native := multicast, addr("2001:db8:ff::2")
	options.Borders = map[netip.Addr]netip.Addr{pe2: {}, pe3: addr("192.0.2.1")}
	p := planner(options, lsps{native: lsp(), pe2: lsp(), pe3: lsp()}, from(native), from(pe2, 2), from(pe3, 2))
	want := map[string]Tunnel{
		"6pec6336402": {Local: addr("10.0.0.1"), Remote: pe2, MTU: 1480},
		"6pec6336403": {Local: addr("192.0.2.1"), Remote: pe3, MTU: 1480},
	}
	if got := p.Tunnels(); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	p.SetPaths(island, []Path{from(native)})
	if d := p.Decide(island); len(d.Unicast.Legs[0].Labels) != 0 || d.RPF.Type != Throw {
		t.Errorf("an unlabelled path gives %+v and %+v", d.Unicast, d.RPF)
	}
}

func TestOnlyTouchedPrefixesChange(t *testing.T) {
	p := planner(multicast, nil, from(pe2, 2))
	p.SetPaths(prefix("2001:db8:3::/64"), []Path{from(pe3, 2)})
	p.Resolve(lsps{pe2: lsp(102), pe3: lsp(103)}.find)
	p.Changes()
	p.Resolve(lsps{pe2: lsp(202), pe3: lsp(103)}.find)
	if got := p.Changes(); len(got) != 1 || got[0].Prefix != island {
		t.Errorf("got %+v, want only %s", got, island)
	}
}

// Whatever the order of events, the changes add up to what the last inputs alone give.
func TestChangesAddUp(t *testing.T) {
	prefixes := []netip.Prefix{island, prefix("2001:db8::/32"), prefix("::/0")}
	somePrefix, somePE := rapid.SampledFrom(prefixes), rapid.SampledFrom([]netip.Addr{pe2, pe3})
	someOrigin := rapid.SampledFrom([]Origin{{}, {Discard: true}, {Discard: true, Cover: prefix("::/0")}, {Withdrawn: errLinkDown, DeadRoute: true}})
	someLabel := rapid.SampledFrom([]Label{2, 3, 100})
	rapid.Check(t, func(t *rapid.T) {
		var (
			options Options
			own     map[netip.Prefix]Origin
			known   lsps
		)
		p, paths, applied := New(), map[netip.Prefix][]Path{}, map[netip.Prefix]Decision{}
		t.Repeat(map[string]func(*rapid.T){
			"paths": func(t *rapid.T) {
				path := rapid.Custom(func(t *rapid.T) Path { return from(somePE.Draw(t, "pe"), someLabel.Draw(t, "label")) })
				to := somePrefix.Draw(t, "prefix")
				paths[to] = rapid.SliceOfN(path, 0, 3).Draw(t, "paths")
				p.SetPaths(to, paths[to])
			},
			"own": func(t *rapid.T) {
				own = rapid.MapOfN(somePrefix, someOrigin, 0, 2).Draw(t, "own")
				p.SetOwn(own)
			},
			"lsps": func(t *rapid.T) {
				known = rapid.MapOfN(somePE, rapid.Map(someLabel, func(l Label) LSP { return lsp(l + 16) }), 0, 2).Draw(t, "lsps")
			},
			"options": func(*rapid.T) {
				options.Multicast = !options.Multicast
				p.Configure(options)
			},
			"settle": func(t *rapid.T) {
				p.Resolve(known.find)
				for _, d := range p.Changes() {
					applied[d.Prefix] = d
				}
				fresh := New()
				fresh.Configure(options)
				fresh.SetOwn(own)
				for to, list := range paths {
					fresh.SetPaths(to, list)
				}
				fresh.Resolve(known.find)
				for _, to := range prefixes {
					got, want := applied[to], fresh.Decide(to)
					if got.Prefix = to; !reflect.DeepEqual(got, want) {
						t.Fatalf("got %+v, want %+v", got, want)
					}
				}
				if !reflect.DeepEqual(p.Tunnels(), fresh.Tunnels()) || !slices.Equal(p.Prefixes(), fresh.Prefixes()) {
					t.Fatalf("got %v and %v, want %v and %v", p.Tunnels(), p.Prefixes(), fresh.Tunnels(), fresh.Prefixes())
				}
			},
		})
	})
}
