package bsr

import (
	"fmt"
	"testing"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/pim/wire"
)

func advert(id int, holdtime uint16, ranges ...string) *wire.CandidateRP {
	m := &wire.CandidateRP{RP: global(id), Holdtime: holdtime, Priority: 192}
	for _, r := range ranges {
		m.Groups = append(m.Groups, wire.GroupRange{Prefix: prefix(r)})
	}
	return m
}

func (n *node) offered(m *wire.CandidateRP) { n.hear(packet(m, 1, m.RP, global(5))) }

// inOffice is a bench whose router has just been elected.
func inOffice(t *testing.T, options ...option) (*network, *node) {
	w, n := bench(t, append([]option{asBSR(5, 64)}, options...)...)
	w.run(5 * second)
	n.sent = nil
	return w, n
}

func TestLifeOfACandidateRPAtTheBSR(t *testing.T) {
	w, n := inOffice(t)
	n.offered(advert(3, 100, "ff0e::/16"))
	w.run(20 * second)
	n.offered(advert(3, 100, "ff0e::/16"))
	w.run(300 * second)
	list, at := n.bsms(2)
	want(t, "times", fmt.Sprint(at), "[15s 1m15s 2m5s 3m5s 4m5s 5m5s]")
	live := served("ff0e::/16", 3)
	live.RPs[0].Holdtime = 151 // above 2.5 times BS_Period
	gone := []wire.BootstrapRange{served("ff0e::/16")}
	for i, ranges := range [][]wire.BootstrapRange{{live}, {live}, gone, gone, gone, nil} {
		want(t, "ranges", fmt.Sprint(list[i].Ranges), fmt.Sprint(ranges))
		want(t, "a new tag", i == 0 || list[i].FragmentTag != list[i-1].FragmentTag, true)
	}
}

func TestRPSetFormation(t *testing.T) {
	w, n := inOffice(t)
	bidir := advert(4, 150, "ff0e::/16")
	bidir.Groups[0].Bidir = true
	for _, m := range []*wire.CandidateRP{advert(2, 150), advert(3, 150, "ff0e::1/16"), bidir, advert(6, 150, "ff0e::/16")} {
		n.offered(m)
	}
	w.run(10 * second)
	want(t, "RP-Set", n.set(), "ff00::/8=2 ff0e::/16=4")
	n.offered(advert(4, 0, "ff0e::/16"))
	w.run(10 * second)
	want(t, "after a withdrawal", n.set(), "ff00::/8=2 ff0e::/16=3 ff0e::/16=6")
	n.reload(func(c *config.Config) { c.BSR.CandidateRPs = deny(3) })
	w.run(10 * second)
	want(t, "after a reload", n.set(), "ff00::/8=2 ff0e::/16=6")
	n.flood(bootstrap(7, 200, 1))
	want(t, "C-RP-Set after losing the election", n.crpSet.len(), 0)
}

func TestOnlyTheBest255RPsAreAnnounced(t *testing.T) {
	w, n := inOffice(t, limit(300))
	for _, id := range numbers(0x100, 301) {
		m := advert(id, 150, "ff0e::/16")
		if id == 0x100+299 {
			m.Priority = 0
		}
		n.offered(m)
	}
	w.run(10 * second)
	want(t, "refused", n.count(faultLimit), 1)
	want(t, "cut short", n.count(faultTooManyRPs), 1)
	want(t, "mappings", n.mappings(), 255)
	want(t, "RP", n.rp("ff0e::1"), "22b")
}

func TestAdvertisementChecks(t *testing.T) {
	good := advert(3, 150, "ff05::/16")
	from := func(m *wire.CandidateRP) mroute.Packet { return packet(m, 1, global(2), global(5)) }
	refuse := func(id int) []option { return []option{func(c *config.Config) { c.BSR.CandidateRPs = deny(id) }} }
	cut := from(good)
	cut.Payload = cut.Payload[:30]
	for _, c := range []struct {
		reason  *report.Counter
		packet  mroute.Packet
		options []option
	}{
		{faultBorder, from(good), []option{border(1)}},
		{faultMalformed, cut, nil},
		{faultDestination, packet(good, 1, global(3), wire.AllPIMRouters), nil},
		{faultRPAddress, from(&wire.CandidateRP{RP: linkLocal(3), Holdtime: 150}), nil},
		{faultRPRefused, from(good), refuse(2)},
		{faultRPRefused, from(good), refuse(3)},
		{faultRange, from(advert(3, 150, "::/0")), nil},
		{faultNotElected, from(good), []option{asBSR(5, 64, 8)}},
		{faultNotElected, from(advert(3, 150)), []option{asBSR(5, 64, 8)}},
		{faultBoundary, from(good), []option{asBSR(5, 64, 5), boundary(1, 5)}},
	} {
		t.Run(c.reason.Name, func(t *testing.T) {
			_, n := inOffice(t, c.options...)
			n.hear(c.packet)
			want(t, "count", n.count(c.reason), 1)
			want(t, "C-RP-Set", n.crpSet.len(), 0)
		})
	}
}

func TestEachMappingIsInOneZone(t *testing.T) {
	w, n := inOffice(t, asBSR(5, 64, 5), func(c *config.Config) { c.BSR.Global = true })
	n.offered(advert(3, 150, "ff05::/16", "ff08::/16"))
	w.run(10 * second)
	want(t, "RP-Set, by zone", n.set(), "ff08::/16=3 ff05::/16=3")
	n.flood(bootstrap(7, 200, 1, scoped(served("ff05::/16", 4))))
	w.run(60 * second)
	want(t, "after losing the scope zone", n.set(), "ff08::/16=3 ff05::/16=4")
}
