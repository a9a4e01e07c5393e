package sixpe_test

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"pimd/internal/tool/lab"
)

// twoASes is the network in the example configs. The second AS mirrors the first.
//
//	h-pe1 -- pe1 -- core1 -- asbr1 ==== asbr2 -- core2 -- pe2 -- h-pe2
type twoASes [2]struct {
	pe, asbr *pe
	core     *lab.Node
}

// mirror turns a config or command of the first AS into that of the second, and back.
var mirror = strings.NewReplacer(
	"64501", "64502", "64502", "64501", "198.51.100.", "203.0.113.", "203.0.113.", "198.51.100.",
	"192.0.2.1", "192.0.2.2", "192.0.2.2", "192.0.2.1", "db8:ff::1", "db8:ff::2", "db8:ff::2", "db8:ff::1",
	"db8:1::", "db8:2::", "1001", "1002",
)

func forSide(side int, text string) string {
	if side == 1 {
		return mirror.Replace(text)
	}
	return text
}

// newTwoASes has static LSPs inside each AS: 101 leads to the PE, and 102 to the ASBR.
func newTwoASes(t *testing.T) (ases twoASes) {
	n := newNetwork(t)
	for i := range ases {
		as, net := &ases[i], forSide(i, "198.51.100.")
		as.pe, as.asbr = n.pe(fmt.Sprint("pe", i+1), net+"1"), n.pe(fmt.Sprint("asbr", i+1), net+"2")
		as.core = n.router(fmt.Sprint("core", i+1), net+"9")
		n.connect(as.pe.Node, as.core, "10.0.1")
		n.connect(as.asbr.Node, as.core, "10.0.2")
		n.attachIsland(as.pe, forSide(i, "2001:db8:1::/64"))
		disableIPv6(t, as.core)
		ip(t, as.pe.Node, "route add "+as.asbr.id+" encap mpls 102 via 10.0.1.2")
		ip(t, as.asbr.Node, "route add "+as.pe.id+" encap mpls 101 via 10.0.2.2")
		mpls(t, as.core, "route add 101 via inet 10.0.1.1", "route add 102 via inet 10.0.2.1")
	}
	n.connect(ases[0].asbr.Node, ases[1].asbr.Node, "192.0.2")
	for i, as := range ases {
		must(t, as.asbr.AddAddr(ases.border(i).Name, forSide(i, "2001:db8:ff::1/64")))
	}
	return ases
}

// border returns one ASBR's port to the other.
func (a twoASes) border(side int) *lab.Port { return a[side].asbr.To(a[1-side].asbr.Node) }

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile("../../" + path)
	must(t, err)
	return string(data)
}

func example(t *testing.T, arrangement string) string {
	return readFile(t, "packaging/examples/sixped-inter-as-"+arrangement+".toml")
}

func (a twoASes) startBorders(t *testing.T, config string) {
	const pe = "as = 64501\nrouter_id = '198.51.100.1'\nislands = ['2001:db8:1::/64']\n[[peer]]\naddress = '198.51.100.2'\nas = 64501"
	for i, as := range a {
		as.pe.start(t, forSide(i, pe))
		as.asbr.start(t, forSide(i, config))
	}
	a.wantTraffic(t)
}

// changeBorders moves both ASBRs to another session.
func (a twoASes) changeBorders(t *testing.T, config, nextHop string) {
	for i, as := range a {
		as.asbr.reconfigure(t, forSide(i, config))
	}
	for i, as := range a {
		as.asbr.awaitRoute(t, a[1-i].pe.island, "a new next hop", func(r routeRow) bool {
			return r.Installed && r.NextHop == forSide(i, nextHop)
		})
	}
	a.wantTraffic(t)
}

func (a twoASes) wantTraffic(t *testing.T) {
	t.Helper()
	for i, as := range a {
		as.pe.awaitInstalled(t, a[1-i].pe.island)
	}
	deliverAmong(t, a[0].pe, a[1].pe)
}

func TestSection4aPlainIPv6BetweenBorders(t *testing.T) {
	a := newTwoASes(t)
	for i, as := range a {
		must(t, as.asbr.Sysctl("net/mpls/conf/"+a.border(i).Name+"/input", "0"))
	}
	a.startBorders(t, example(t, "a"))
	wantOnWire(t, a[0].pe, a[1].pe, a[0].core.To(a[0].pe.Node), 102, 2)
	wantOnWire(t, a[0].pe, a[1].pe, a[1].core.To(a[1].asbr.Node), 101, 2)

	for i, as := range a {
		must(t, as.asbr.AddAddr(a.border(i).Name, forSide(i, "2001:db8:ff::100/64")))
	}
	overIPv4 := strings.Replace(example(t, "a"), `"2001:db8:ff::2"`, "'192.0.2.2'\nnext_hop = '2001:db8:ff::100'", 1)
	a.changeBorders(t, overIPv4, "2001:db8:ff::200")

	a[1].pe.stop(t)
	a[0].pe.awaitWithdrawn(t, a[1].pe.island)
}

func TestSection4bLabelsBetweenBorders(t *testing.T) {
	a := newTwoASes(t)
	a.startBorders(t, example(t, "b"))
	wantOnWire(t, a[0].pe, a[1].pe, a[0].core.To(a[0].pe.Node), 102, 1001)
	wantOnWire(t, a[0].pe, a[1].pe, a.border(1), 1002)
	wantOnWire(t, a[0].pe, a[1].pe, a[1].core.To(a[1].asbr.Node), 101, 2)

	streams := startUnicast(t, a[0].pe, a[1].pe)
	a[0].asbr.restart(t, syscall.SIGKILL, a[0].pe)
	a[1].asbr.awaitInstalled(t, a[0].pe.island)
	streams.wantAll(t)

	a.changeBorders(t, strings.Replace(example(t, "b"), `"192.0.2.2"`, `"2001:db8:ff::2"`, 1), "2001:db8:ff::2")
	wantOnWire(t, a[0].pe, a[1].pe, a.border(1), 1002)

	// Section 5: the manual's filter lets in the label that we signalled, and no other.
	var filter []string
	for _, line := range regexp.MustCompile(`(?m)^tc (.*)$`).FindAllStringSubmatch(readFile(t, "docs/6pe.md"), -1) {
		filter = append(filter, strings.Replace(line[1], "border", a.border(0).Name, 1))
	}
	batch(t, a[0].asbr.Node, exec.Command("tc", "-batch", "-"), filter)
	deliverAmong(t, a[0].pe, a[1].pe)
	ip(t, a[1].asbr.Node, "route add 2001:db8:1::2 encap mpls 2 via 2001:db8:ff::1")
	send(t, a[1].pe.host, a[0].pe.host, 100)
	eventually(t, "the filter to drop the other label", func() bool {
		out, err := a[0].asbr.Run("tc", "-s", "qdisc", "show", "dev", a.border(0).Name)
		return err == nil && strings.Contains(out, "dropped 1,")
	})
}

func TestSection4cMultihopBetweenPEs(t *testing.T) {
	a := newTwoASes(t)
	for i, as := range a {
		// As labelled IPv4 routes would leave it: at an ASBR, 301 leads to the far PE and 302 to the near one.
		disableIPv6(t, as.asbr.Node)
		mpls(t, as.asbr.Node, forSide(i, "route add 301 as 302 via inet 192.0.2.2"), "route add 302 as 101 via inet 10.0.2.2")
		ip(t, as.pe.Node, "route add "+a[1-i].pe.id+" encap mpls 102/301 via 10.0.1.2")
	}
	for i, as := range a {
		as.pe.start(t, forSide(i, example(t, "c")))
	}
	a.wantTraffic(t)
	wantOnWire(t, a[0].pe, a[1].pe, a[0].core.To(a[0].pe.Node), 102, 301, 2)
	wantOnWire(t, a[0].pe, a[1].pe, a.border(1), 302, 2)
	wantMTU(t, a[0].pe, a[1].pe.host, 1488)

	// A router that passes a route on by multihop eBGP leaves its next hop and label alone.
	asbr := a[0].asbr
	must(t, asbr.Sysctl("net/ipv6/conf/all/disable_ipv6", "0"))
	asbr.start(t, "as = 64501\nrouter_id = '198.51.100.2'\nlabel = 1001\nislands = ['2001:db8:a::/48']\n[[peer]]\naddress = '198.51.100.1'\nas = 64501")
	a[0].pe.reconfigure(t, example(t, "c")+"[[peer]]\naddress = '198.51.100.2'\nas = 64501")
	a[1].pe.awaitRoute(t, netip.MustParsePrefix("2001:db8:a::/48"), "the next hop unchanged", func(r routeRow) bool {
		return r.NextHop == asbr.id && slices.Equal(r.BGPLabels, []uint32{1001})
	})
}
