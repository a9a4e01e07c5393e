package router

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"pimd/internal/api"
	mldwire "pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/must"
)

func nth(base string, i int) netip.Addr { return addr(fmt.Sprintf("%s%x", base, i)) }

func (g *rig) listenOn(index mroute.IfIndex, kind mldwire.RecordType, group netip.Addr, sources ...netip.Addr) {
	report := reportOf(kind, group, sources...)
	report.IfIndex = index
	g.step(func() { g.r.ReceiveMLD(report) })
}

func TestRoutesInPages(t *testing.T) {
	g := newRig(t, bothLinks)
	var flows []mroute.Flow
	for i := range 20 {
		if group := nth("ff0e::", i); i%2 == 0 {
			g.listen(mldwire.IsExclude, group)
			flows = append(flows, mroute.Flow{Group: group})
		} else {
			for s := range map[bool]int{true: 2 * pageSize}[i == 9] + i%5 {
				g.listen(mldwire.Allow, group, nth("2001:db8:5::", s+1))
				flows = append(flows, mroute.Flow{Source: nth("2001:db8:5::", s+1), Group: group})
			}
		}
	}
	for _, f := range []api.Filter{
		{}, {Group: prefix("::/0")}, {Group: prefix("ff0e::8/125")}, {Group: prefix("ff0e::9/125")}, {Group: prefix("ff0e::3/128")},
		{Group: prefix("ff05::/16")}, {Group: prefix("ffff::/16")}, {Source: prefix("2001:db8:5::2/127")},
		{Group: prefix("ff0e::8/125"), Source: prefix("2001:db8:5::9/128")}, {Interface: "absent"},
		{Group: prefix("ff0e::9/128"), Source: prefix("2001:db8:5::101/121")}, {Group: prefix("ff0e::a/128"), Source: prefix("::/0")},
		{Group: prefix("ff0e::9/128"), Interface: "up"}, {Group: prefix("ff0e::a/128"), Interface: "down"},
	} {
		want := slices.DeleteFunc(slices.Clone(flows), func(flow mroute.Flow) bool {
			subject := api.Subject{Source: flow.Source, Group: flow.Group, Interface: "down"}
			if f.Interface == "up" && flow.Source.IsValid() {
				subject.Interface = "up"
			}
			return !f.Matches(subject)
		})
		var got []mroute.Flow
		for _, row := range collect(t, g.r.Routes(f)) {
			got = append(got, mroute.Flow{Source: row.Source, Group: row.Group})
		}
		if !slices.Equal(got, want) {
			t.Errorf("%+v: got %d routes, want %d", f, len(got), len(want))
		}
	}
}

func TestOneRouteOfALargeGroupTakesOnePage(t *testing.T) {
	g := newRig(t, bothLinks)
	for s := range 4 * pageSize {
		g.listen(mldwire.Allow, addr("ff0e::9"), nth("2001:db8:5::", s+1))
	}
	rows, more := g.r.Routes(api.Filter{Group: prefix("ff0e::9/128"), Source: prefix("2001:db8:5::200/128")})()
	if len(rows) != 1 || more {
		t.Errorf("the first page has %d rows, and more is %t", len(rows), more)
	}
}

// crowded has the groups numbered from 0 to pageSize+49 on each link.
func crowded(t *testing.T) *rig {
	g := newRig(t, bothLinks)
	for i := range pageSize + 50 {
		g.listenOn(up, mldwire.Allow, nth("ff0e::", i), source)
		g.listenOn(down, mldwire.Allow, nth("ff0e::", i), source, source.Next())
	}
	return g
}

func TestGroupsArePagedInOrder(t *testing.T) {
	g := crowded(t)
	for _, c := range []struct {
		filter          api.Filter
		links           []string
		from, to, pages int
	}{
		{api.Filter{}, []string{"up", "down"}, 0, pageSize + 50, 3},
		{api.Filter{Interface: "down"}, []string{"down"}, 0, pageSize + 50, 2},
		{api.Filter{Group: prefix("ff0e::17/124")}, []string{"up", "down"}, 16, 32, 1},
		{api.Filter{Source: prefix("2001:db8:f::/48")}, nil, 0, 0, 3}, // rows that do not match still count as work
	} {
		var got, want []string
		for _, name := range c.links {
			for i := c.from; i < c.to; i++ {
				want = append(want, fmt.Sprint(name, nth("ff0e::", i)))
			}
		}
		pages := 0
		for next, more := g.r.Groups(c.filter), true; more; pages++ {
			var rows []api.Group
			rows, more = next()
			for _, row := range rows {
				got = append(got, fmt.Sprint(row.Interface, row.Group))
			}
		}
		equal(t, "listing", fmt.Sprint(got), fmt.Sprint(want))
		equal(t, "pages", pages, c.pages)
	}
}

func TestAListingOutlivesItsLink(t *testing.T) {
	g := crowded(t)
	next := g.r.Groups(api.Filter{})
	next()
	g.step(func() { g.r.RemoveLink(up) })
	equal(t, "rest", len(collect(t, next)), pageSize+50)
}

func TestAGroupAsJSON(t *testing.T) {
	rows := collect(t, crowded(t).r.Groups(api.Filter{Group: prefix("ff0e::1/128"), Source: prefix("2001:db8:5::a/128")}))
	equal(t, "rows", string(must.Value(json.Marshal(rows))), `[{"interface":"down","group":"ff0e::1","mode":"include",`+
		`"sources":["2001:db8:5::a"],"version":2,"static":false,"uptime_seconds":0,"expires_seconds":270}]`)
}
