package router

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"pimd/internal/api"
	mldwire "pimd/mld/wire"
	"pimd/mroute"
)

// embedded returns a group of the RP embeddedRP(i).
func embedded(i int) netip.Addr   { return addr(fmt.Sprintf("ff7e:140:2001:db8:%x::1", 0x100+i)) }
func embeddedRP(i int) netip.Addr { return addr(fmt.Sprintf("2001:db8:%x::1", 0x100+i)) }

func collect[Row any](t *testing.T, next Pager[Row]) (rows []Row) {
	for range 100 {
		page, more := next()
		equal(t, "within a page", len(page) <= pageSize, true)
		if rows = append(rows, page...); !more {
			return rows
		}
	}
	t.Fatal("the listing does not end")
	return nil
}

func expectColumn[Row any](t *testing.T, next Pager[Row], column func(Row) netip.Addr, want []netip.Addr) {
	t.Helper()
	var got []netip.Addr
	for _, row := range collect(t, next) {
		got = append(got, column(row))
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %d rows, want %d: %v", len(got), len(want), got[:min(len(got), 5)])
	}
}

func rpAddress(row api.RP) netip.Addr { return row.Address }

func TestEveryRowIsListedOnce(t *testing.T) {
	for _, n := range []int{0, 1, pageSize - 1, pageSize, pageSize + 1, 2 * pageSize} {
		t.Run(fmt.Sprint(n), func(t *testing.T) {
			var text strings.Builder
			var groups, static, rps []netip.Addr
			for i := range n {
				groups, rps = append(groups, embedded(i)), append(rps, embeddedRP(i))
				static = append(static, addr(fmt.Sprintf("2001:db8:1::%x", i+1)))
				fmt.Fprintf(&text, "[[static_rp]]\naddress = \"%v\"\ngroups = [\"ff05:%x::/32\"]\n", static[i], i)
			}
			g := newRig(t, bothLinks+text.String())
			for _, group := range groups {
				g.listen(mldwire.IsExclude, group)
			}
			for _, f := range []api.Filter{{}, {Interface: "down"}, {Group: prefix("ff70::/12")}} {
				expectColumn(t, g.r.Groups(f), func(row api.Group) netip.Addr { return row.Group }, groups)
				expectColumn(t, g.r.Routes(f), func(row api.Route) netip.Addr { return row.Group }, groups)
			}
			expectColumn(t, g.r.RPs(api.Filter{}), rpAddress, slices.Concat(static, rps))
			expectColumn(t, g.r.RPs(api.Filter{Interface: "up"}), rpAddress, slices.Concat(static, rps))
			expectColumn(t, g.r.RPs(api.Filter{Interface: "down"}), rpAddress, nil)
		})
	}
}

func TestRPsOfARangeLeaveOutOtherEmbeddedRPs(t *testing.T) {
	g := newRig(t, bothLinks+"[[static_rp]]\naddress = \"2001:db8:1::1\"\ngroups = [\"ff05::/16\"]")
	g.listen(mldwire.IsExclude, embedded(0))
	g.listen(mldwire.IsExclude, embedded(1))
	for groups, want := range map[netip.Prefix][]netip.Addr{
		prefix("ff05::/16"):                {addr("2001:db8:1::1")},
		prefix("ff05::1/128"):              {addr("2001:db8:1::1")},
		prefix("ff70::/12"):                {embeddedRP(0), embeddedRP(1)},
		netip.PrefixFrom(embedded(1), 96):  {embeddedRP(1)},
		netip.PrefixFrom(embedded(2), 128): {embeddedRP(2)},
	} {
		t.Run(groups.String(), func(t *testing.T) { expectColumn(t, g.r.RPs(api.Filter{Group: groups}), rpAddress, want) })
	}
}

func TestQuestionsLeaveNoState(t *testing.T) {
	g := newRig(t, bothLinks)
	before, next := g.r.Status(), g.r.Next()
	equal(t, "an answer", len(g.r.Why(embedded(0), source)) > 0, true)
	collect(t, g.r.RPs(api.Filter{Group: netip.PrefixFrom(embedded(0), 128)}))
	equal(t, "status", g.r.Status(), before)
	equal(t, "deadline", g.r.Next(), next)
}

func TestAnEntryThatTheKernelLacksIsNotShownAsThere(t *testing.T) {
	g := newRig(t, bothLinks)
	g.listen(mldwire.Allow, group, source)
	for _, g.statsErr = range []error{nil, mroute.ErrNoEntry} {
		rows, _ := g.r.Routes(api.Filter{})()
		steps := g.r.Why(group, source)
		equal(t, "installed", rows[0].Installed, g.statsErr == nil)
		equal(t, "why misses the entry", steps[len(steps)-1].Code == "kernel_entry_missing", g.statsErr != nil)
	}
}
