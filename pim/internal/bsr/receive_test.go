package bsr

import (
	"fmt"
	"slices"
	"testing"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/test/must"
)

func deny(id int) config.PrefixList {
	return config.NewPrefixList(config.PrefixRule{Prefix: prefix(global(id).String() + "/128"), Deny: true})
}

func border(link mroute.IfIndex) option {
	return func(c *config.Config) { c.Interface(fmt.Sprint(link)).BSRBorder = true }
}

func disabled(c *config.Config) { c.BSR.Enabled = false }

func TestProcessingChecks(t *testing.T) {
	good := bootstrap(7, 64, 1, served("ff0e::/16", 3))
	from := func(m *wire.Bootstrap) mroute.Packet { return packet(m, 1, linkLocal(1), wire.AllPIMRouters) }
	zone := func(groups string) mroute.Packet { return from(bootstrap(7, 64, 1, scoped(served(groups, 3)))) }
	cut := from(good)
	cut.Payload = cut.Payload[:40]
	for _, c := range []struct {
		reason  *report.Counter
		packet  mroute.Packet
		options []option
	}{
		{faultDisabled, from(good), []option{disabled}},
		{faultMalformed, cut, nil},
		{faultBorder, from(good), []option{border(1)}},
		{faultNotNeighbor, packet(good, 1, linkLocal(2), wire.AllPIMRouters), nil},
		{faultNotNeighbor, packet(good, 9, linkLocal(1), wire.AllPIMRouters), nil},
		{faultDestination, packet(good, 1, linkLocal(1), addr("ff02::1")), nil},
		{countNotRPF, packet(good, 2, linkLocal(10), wire.AllPIMRouters), nil},
		{faultNoRPF, from(bootstrap(99, 64, 1)), nil},
		{countOwn, from(bootstrap(5, 64, 1)), nil},
		{faultBSRAddress, from(&wire.Bootstrap{BSR: linkLocal(1)}), nil},
		{faultBSRRefused, from(good), []option{func(c *config.Config) { c.BSR.Accept = deny(7) }}},
		{faultScope, zone("ff04::/15"), nil},
		{faultScope, zone("ff00::/16"), nil},
		{faultScope, zone("ff02::/16"), nil},
		{faultScope, zone("2005::/16"), nil},
		{faultBoundary, zone("ff05::/16"), []option{boundary(1, 5)}},
		{faultBoundary, zone("ff04::/16"), []option{boundary(1, 5)}},
	} {
		t.Run(c.reason.Name, func(t *testing.T) {
			_, n := bench(t, c.options...)
			before := n.Zones(epoch)
			n.hear(c.packet)
			want(t, "count", n.count(c.reason), 1)
			want(t, "untouched", len(n.sent) == 0 && n.updates == 0 && slices.Equal(before, n.Zones(epoch)), true)
		})
	}
}

func TestForwarding(t *testing.T) {
	site := bootstrap(7, 64, 1, scoped(served("ff05::/16", 3)))
	for name, c := range map[string]struct {
		m      *wire.Bootstrap
		option option
		want   int
	}{
		"border":                  {bootstrap(7, 64, 1), border(2), 0},
		"passive":                 {site, func(c *config.Config) { c.Interfaces[1].Passive = true }, 0},
		"boundary":                {site, boundary(2, 5), 0},
		"wider boundary":          {site, boundary(2, 8), 0},
		"narrower boundary":       {site, boundary(2, 4), 1},
		"non-scoped and boundary": {bootstrap(7, 64, 1, served("ff05::/16", 3)), boundary(2, 8), 1},
	} {
		_, n := bench(t, c.option)
		n.flood(c.m)
		back, _ := n.bsms(1)
		onward, _ := n.bsms(2)
		want(t, name, len(onward), c.want)
		want(t, name+", back unchanged", fmt.Sprint(back[0].Ranges), fmt.Sprint(c.m.Ranges))
	}
	w, n := bench(t)
	w.nodes[1].dead = true
	n.flood(site)
	want(t, "sent with no neighbor on one link", len(n.sent), 1)
}

func noForward(m *wire.Bootstrap) *wire.Bootstrap {
	m.NoForward = true
	return m
}

func TestPrimersAreAcceptedOnlyAtStartup(t *testing.T) {
	// They come from the neighbor that is not toward the BSR.
	for name, wrap := range map[string]func(*wire.Bootstrap) mroute.Packet{
		"No-Forward": func(m *wire.Bootstrap) mroute.Packet {
			return packet(noForward(m), 2, linkLocal(10), wire.AllPIMRouters)
		},
		"unicast": func(m *wire.Bootstrap) mroute.Packet { return packet(m, 2, linkLocal(10), linkLocal(5)) },
	} {
		t.Run(name, func(t *testing.T) {
			w, n := bench(t)
			w.run(60 * second)
			n.hear(wrap(bootstrap(7, 64, 1, served("ff0e::/16", 3))))
			n.hear(wrap(bootstrap(7, 64, 1, served("ff1e::/16", 3)))) // a second fragment
			n.hear(wrap(bootstrap(8, 64, 2, served("ff2e::/16", 3))))
			n.hear(wrap(bootstrap(8, 64, 2, scoped(served("ff05::/16", 4)))))
			w.run(second)
			n.hear(wrap(bootstrap(8, 64, 2, scoped(served("ff08::/16", 4)))))
			want(t, "RP-Set", n.set(), "ff0e::/16=3 ff1e::/16=3 ff05::/16=4")
			want(t, "passed over", n.count(countLatePrimer), 2)
			want(t, "forwarded", len(n.sent), 0)
		})
	}
}

func TestNewNeighborsArePrimed(t *testing.T) {
	w, n := bench(t, boundary(2, 5))
	n.NeighborUp(w.now, 2, linkLocal(10))
	want(t, "sent without a BSR", len(n.sent), 0)
	n.flood(bootstrap(7, 64, 1, served("ff0e::/16", 3)))
	n.flood(bootstrap(7, 64, 1, served("ff1e::/16", 4)))
	n.flood(bootstrap(8, 9, 2, scoped(served("ff05::/16", 3))))
	n.flood(bootstrap(8, 9, 3, scoped(served("ff08::/16"))))
	n.sent = nil
	n.NeighborUp(w.now, 2, linkLocal(10))
	want(t, "sent", len(n.sent), 2)
	for i, m := range []*wire.Bootstrap{
		bootstrap(7, 64, 1, served("ff0e::/16", 3), served("ff1e::/16", 4)),
		bootstrap(8, 9, 3, scoped(served("ff08::/16"))),
	} {
		want(t, "message", string(n.sent[i].Payload), string(must.Value(noForward(m).Append(nil, linkLocal(5), wire.AllPIMRouters))))
	}
	n.sent, n.notDR = nil, true
	n.NeighborUp(w.now, 2, linkLocal(10))
	want(t, "sent when another router is the DR", len(n.sent), 0)
}

func TestReloadDropsWhatItForbids(t *testing.T) {
	for _, forbid := range []option{disabled, func(c *config.Config) { c.BSR.Accept = deny(7) }} {
		w, n := bench(t)
		n.flood(bootstrap(7, 64, 1, served("ff0e::/16", 3)))
		n.reload(forbid)
		w.run(publishInterval)
		want(t, "RP", n.rp("ff0e::1"), "-")
		n.reload(func(c *config.Config) { c.BSR = config.Default().BSR })
		n.flood(bootstrap(2, 1, 1, served("ff0e::/16", 4)))
		w.run(publishInterval)
		want(t, "RP afterward", n.rp("ff0e::1"), "4")
	}
}

func FuzzReceive(f *testing.F) {
	seed := func(m wire.Message) []byte { return must.Value(m.Append(nil, global(1), global(5))) }
	f.Add(seed(bootstrap(7, 200, 1, served("ff0e::/16", 3, 4))), seed(bootstrap(7, 0, 1, scoped(served("ff05::/16", 3)))), uint8(9))
	f.Add(seed(advert(3, 150, "ff05::/16", "ff00::/8")), seed(bootstrap(7, 200, 1, scoped(served("ff05::/16")))), uint8(100))
	f.Fuzz(func(t *testing.T, first, next []byte, pause uint8) {
		w, n := bench(t, asBSR(5, 64, 5), asRP(5, "ff00::/8"), limit(20), func(c *config.Config) { c.BSR.Global = true })
		for _, payload := range [][]byte{first, next, first} {
			for range 1 + pause {
				w.run(second)
			}
			n.hear(mroute.Packet{IfIndex: 1, Src: linkLocal(1), Dst: wire.AllPIMRouters, Payload: payload})
			n.hear(mroute.Packet{IfIndex: 1, Src: global(1), Dst: global(5), Payload: payload})
			want(t, "within the limit", n.mappings() <= 20 && n.crpSet.len() <= 20, true)
		}
		w.run(300 * second)
		want(t, "elected again", n.zones[0].elected() && n.zones[5].elected(), true)
		n.Shutdown(w.now)
	})
}
