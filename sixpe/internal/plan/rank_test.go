package plan

import (
	"net/netip"
	"slices"
	"testing"
)

func TestWhichPathsShareTheLoad(t *testing.T) {
	for name, test := range map[string]struct {
		change func(a, b *Path)
		want   []netip.Addr
	}{
		"equal":               {func(_, _ *Path) {}, []netip.Addr{pe2, pe3}},
		"router ID":           {func(a, b *Path) { a.RouterID, b.RouterID = pe3, pe2 }, []netip.Addr{pe3, pe2}},
		"LOCAL_PREF":          {func(_, b *Path) { b.LocalPref, b.ASPathLength = 1, 1 }, []netip.Addr{pe3}},
		"AS path":             {func(a, b *Path) { a.ASPathLength, b.Origin = 1, 1 }, []netip.Addr{pe3}},
		"origin":              {func(a, b *Path) { a.Origin, b.MED = 1, 1 }, []netip.Addr{pe3}},
		"MED":                 {func(a, _ *Path) { a.MED, a.External = 1, true }, []netip.Addr{pe3}},
		"MED of another AS":   {func(a, _ *Path) { a.MED, a.NeighborAS = 1, 1 }, []netip.Addr{pe2}},
		"eBGP":                {func(_, b *Path) { b.External = true }, []netip.Addr{pe3}},
		"from two reflectors": {func(a, b *Path) { b.NextHop, a.Reflections = a.NextHop, 1 }, []netip.Addr{pe3}},
	} {
		a, b := from(pe2, 2), from(pe3, 2)
		test.change(&a, &b)
		for _, paths := range [][]Path{{a, b}, {b, a}} {
			d := planner(Options{}, lsps{pe2: lsp(102), pe3: lsp(103)}, paths...).Decide(island)
			var got []netip.Addr
			for _, used := range d.Used {
				got = append(got, used.Peer)
			}
			if !slices.Equal(got, test.want) || len(d.Unicast.Legs) != len(got) || len(d.Refused) != 2-len(got) {
				t.Errorf("%s: got %v and %+v, want %v", name, got, d.Unicast, test.want)
			}
		}
	}
}

func TestEqualPathsHaveTheSmallestMTUAndALimit(t *testing.T) {
	known, paths := lsps{}, []Path(nil)
	for pe := pe2; len(paths) < 2*maxPaths; pe = pe.Next() {
		known[pe], paths = lsp(Label(100+len(paths))), append(paths, from(pe, 2))
	}
	narrow := known[pe3]
	narrow.RouteMTU = 1400
	known[pe3] = narrow
	if route := planner(Options{}, known, paths...).Decide(island).Unicast; len(route.Legs) != maxPaths || route.MTU != 1400 {
		t.Errorf("got %+v", route)
	}
}
