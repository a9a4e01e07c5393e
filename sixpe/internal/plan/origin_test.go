package plan

import (
	"net/netip"
	"testing"
)

func TestOriginate(t *testing.T) {
	const exact, inner, cover, all = "2001:db8:2::/48", "2001:db8:2:1::/64", "2001:db8::/32", "::/0"
	up := func(p string) LocalRoute { return LocalRoute{Prefix: prefix(p)} }
	down := func(p string) LocalRoute { return LocalRoute{Prefix: prefix(p), LinkDown: true} }
	type routes = []LocalRoute
	gone, discard := Origin{Withdrawn: errRouteGone}, Origin{Discard: true}
	for name, test := range map[string]struct {
		history []routes
		want    Origin
	}{
		"never had a route":       {[]routes{{up("2001:db8:3::/64")}}, discard},
		"connected":               {[]routes{{up(exact)}}, Origin{}},
		"no carrier":              {[]routes{{down(exact)}}, Origin{Withdrawn: errLinkDown, DeadRoute: true}},
		"one of two links":        {[]routes{{down(exact), up(exact)}}, Origin{}},
		"route gone":              {[]routes{{up(exact)}, {up(inner), up(cover), up(all)}}, gone},
		"route back":              {[]routes{{up(exact)}, {}, {up(exact)}}, Origin{}},
		"aggregate":               {[]routes{{up(inner), down("2001:db8:2:2::/64"), up(all)}}, discard},
		"aggregate, no carrier":   {[]routes{{down(inner)}}, Origin{Withdrawn: errLinkDown}},
		"aggregate, routes gone":  {[]routes{{up(inner)}, {up(all)}}, gone},
		"the operator's discard":  {[]routes{{up(inner)}, {{Prefix: prefix(exact), Discard: true}}}, Origin{}},
		"which is then removed":   {[]routes{{{Prefix: prefix(exact), Discard: true}}, {}}, discard},
		"behind a shorter route":  {[]routes{{up(all), up(cover)}}, Origin{Discard: true, Cover: prefix(cover)}},
		"which goes":              {[]routes{{up(cover)}, {up(all)}}, gone},
		"behind the default":      {[]routes{{up(all)}}, Origin{Discard: true, Cover: prefix(all)}},
		"which it does not track": {[]routes{{up(all)}, {}}, discard},
	} {
		islands := map[netip.Prefix]Anchor{prefix(exact): NoRoute}
		var got map[netip.Prefix]Origin
		for _, routes := range test.history {
			got = Originate(islands, routes)
		}
		if len(got) != 1 || got[prefix(exact)] != test.want {
			t.Errorf("%s: got %+v, want %+v", name, got, test.want)
		}
	}
	if got := Originate(map[netip.Prefix]Anchor{prefix(all): NoRoute}, routes{down(inner)}); got[prefix(all)] != discard {
		t.Errorf("a default route follows the links within it: %+v", got)
	}
	got := Originate(nil, routes{
		{Prefix: prefix(exact), Redistribute: true}, {Prefix: prefix(inner), Redistribute: true, LinkDown: true},
		{Prefix: prefix(cover), Redistribute: true, Discard: true}, {Prefix: prefix("fe80::/64"), Redistribute: true}, up(all),
	})
	if len(got) != 2 || got[prefix(exact)] != (Origin{}) || got[prefix(inner)] != (Origin{Withdrawn: errLinkDown, DeadRoute: true}) {
		t.Errorf("redistribution gives %+v", got)
	}
}

func TestAWithdrawnIslandTakesAnotherPEsPath(t *testing.T) {
	p := planner(multicast, lsps{pe2: lsp(102)}, from(pe2, 2))
	p.SetOwn(map[netip.Prefix]Origin{island: {Withdrawn: errLinkDown, DeadRoute: true}})
	if d := p.Decide(island); d.Own || len(d.Used) != 1 || !d.Override || d.RPF.Type != Forward {
		t.Errorf("got %+v", d)
	}
}

func TestACoveredIslandIsDiscardedOnlyIfTheCoreWouldGetIt(t *testing.T) {
	p := New()
	p.SetOwn(map[netip.Prefix]Origin{island: {Discard: true, Cover: prefix("2001::/16")}})
	p.SetPaths(prefix("::/0"), []Path{from(pe2, 2)})
	if d := p.Decide(island); d.Unicast != nil {
		t.Errorf("got %+v, which hides the operator's route", d.Unicast)
	}
	p.SetPaths(prefix("2001:db8::/32"), []Path{from(pe2, 2)})
	if d := p.Decide(island); d.Unicast == nil || d.Unicast.Type != Discard {
		t.Errorf("got %+v", d.Unicast)
	}
}
