package mld

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"testing"

	"pimd/internal/api"
	"pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/must"
)

func (b *bench) wantRows(f api.Filter, want string) {
	b.t.Helper()
	rows, _, more := b.Groups(b.now, f, Cursor{}, 10)
	text, err := json.Marshal(rows)
	if err != nil || more {
		b.t.Fatalf("more %v, error %v", more, err)
	}
	b.want("rows", string(text), want)
}

func TestGroupRows(t *testing.T) {
	const start = `[{"interface":"eth0","group":"ff0e::1",`
	inExclude(t).wantRows(api.Filter{}, start+
		`"mode":"exclude","sources":["2001:db8::63","2001:db8::64"],"version":2,"static":false,"uptime_seconds":20,"expires_seconds":260}]`)
	inInclude(t).wantRows(api.Filter{Source: netip.MustParsePrefix("2001:db8::62/128")}, start+
		`"mode":"include","sources":["2001:db8::62"],"version":2,"static":false,"uptime_seconds":10,"expires_seconds":260}]`)
	newBench(t, staticJoins("*"), version1).wantRows(api.Filter{}, start+
		`"mode":"exclude","sources":[],"version":1,"static":true,"uptime_seconds":0}]`)
	inInclude(t).wantRows(api.Filter{Interface: "eth1"}, "null")
}

// crowded has the groups numbered 0 to 99 on each of eth0 and eth1.
func crowded(t *testing.T) *bench {
	b := newBench(t)
	b.SetInterface(b.now, mroute.Link{Index: lan + 1, Name: "eth1", MTU: 1500}, ourAddr, &b.settings)
	for n := range 200 {
		// The bench keeps one table of interest, so each link has its own source.
		report := oneRecord(wire.Allow, numbered(asmGroup, n*37%200/2), sourceNumber(n%2))
		b.Receive(b.now, must.Value(wire.Packet(lan+mroute.IfIndex(n%2), report, hostAddr, wire.AllMLDv2Routers)))
	}
	return b
}

func TestGroupsArePagedInOrder(t *testing.T) {
	b := crowded(t)
	for _, c := range []struct {
		filter   api.Filter
		limit    int
		links    []string
		from, to int
		pages    int
	}{
		{api.Filter{}, 7, []string{"eth0", "eth1"}, 0, 100, 29},
		{api.Filter{}, 100, []string{"eth0", "eth1"}, 0, 100, 2},
		{api.Filter{Interface: "eth1"}, 1, []string{"eth1"}, 0, 100, 100},
		{api.Filter{Group: netip.MustParsePrefix("ff0e::17/124")}, 5, []string{"eth0", "eth1"}, 16, 32, 7},
		// Rows that do not match still count as work.
		{api.Filter{Source: netip.MustParsePrefix("2001:db8:f::/48")}, 1, nil, 0, 0, 25},
	} {
		var got, want []string
		for _, name := range c.links {
			for n := c.from; n < c.to; n++ {
				want = append(want, fmt.Sprint(name, numbered(asmGroup, n)))
			}
		}
		pages := 0
		for cursor, more := (Cursor{}), true; more; pages++ {
			var rows []api.Group
			rows, cursor, more = b.Groups(b.now, c.filter, cursor, c.limit)
			for _, row := range rows {
				got = append(got, fmt.Sprint(row.Interface, row.Group))
			}
		}
		b.want("listing", fmt.Sprint(got), fmt.Sprint(want))
		b.want("pages", fmt.Sprint(pages), fmt.Sprint(c.pages))
	}
}

func TestCursorOutlivesItsLink(t *testing.T) {
	b := crowded(t)
	_, cursor, _ := b.Groups(b.now, api.Filter{}, Cursor{}, 50)
	b.RemoveInterface(b.now, lan)
	rows, _, more := b.Groups(b.now, api.Filter{}, cursor, 1000)
	b.want("rest", fmt.Sprint(len(rows), more, b.Count()), "100 false 100")
}
