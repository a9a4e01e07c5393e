package bsr

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pimd/config"
	"pimd/pim/wire"
)

// cell is one cell of a state table, and what must be seen after its event.
type cell struct {
	state, event string
	do           func(*node)
	status       string
	sent         string // the BSRs of the BSMs sent on each link
	stored       bool
}

func receive(id int, priority uint8) func(*node) {
	return func(n *node) { n.flood(bootstrap(id, priority, 2, served("ff0e::/16", 3))) }
}

func wait(d time.Duration) func(*node) { return func(n *node) { n.net.run(d) } }

func (c cell) check(t *testing.T, n *node, scope int) {
	n.sent = nil
	c.do(n)
	want(t, "status", n.status(scope), c.status)
	want(t, "stored", strings.Contains(n.set(), "=3"), c.stored)
	for _, link := range n.links {
		list, _ := n.bsms(link)
		var got string
		for _, m := range list {
			got += short(m.BSR)
		}
		want(t, fmt.Sprint("sent on link ", link), got, c.sent)
	}
}

func TestCandidateBSRStateMachine(t *testing.T) {
	reach := map[string]func(*node){
		"P-BSR": wait(second),
		"C-BSR": func(n *node) { n.flood(bootstrap(7, 127, 1)); n.net.run(second) },
		"E-BSR": wait(25 * second),
	}
	// We are router 5, of priority 64. After priority 127, BS_Rand_Override is
	// 5 + 2*log2(64) + 2 - 0.25 seconds.
	for _, c := range []cell{
		{"C-BSR", "preferred, from the BSR", receive(7, 127), "candidate 7 130s", "7", true},
		{"C-BSR", "preferred, from the BSR, lighter", receive(7, 64), "candidate 7 130s", "7", true},
		{"C-BSR", "preferred, from another", receive(8, 127), "candidate 8 130s", "8", true},
		{"C-BSR", "timer", wait(129 * second), "pending - 18.75s", "", false},
		{"C-BSR", "non-preferred from the elected BSR", receive(7, 63), "pending - 18.75s", "7", false},
		{"C-BSR", "non-preferred", receive(6, 127), "candidate 7 129s", "", false},
		{"P-BSR", "preferred", receive(6, 64), "candidate 6 130s", "6", true},
		{"P-BSR", "timer", wait(4 * second), "elected 5 60s", "5", false},
		{"P-BSR", "non-preferred", receive(4, 64), "pending - 4s", "4", false},
		{"E-BSR", "preferred", receive(4, 65), "candidate 4 130s", "4", true},
		{"E-BSR", "timer", wait(40 * second), "elected 5 60s", "5", false},
		{"E-BSR", "non-preferred", receive(9, 63), "elected 5 60s", "5", false},
	} {
		t.Run(c.state+"/"+c.event, func(t *testing.T) {
			_, n := bench(t, asBSR(5, 64))
			want(t, "initially", n.status(0), "pending - 5s")
			reach[c.state](n)
			c.check(t, n, 0)
		})
	}
}

func TestNonCandidateStateMachine(t *testing.T) {
	site := func(id int, priority uint8) func(*node) {
		return func(n *node) { n.flood(bootstrap(id, priority, 2, scoped(served("ff05::/16", 3)))) }
	}
	after := map[string]time.Duration{"AP": second, "AA": 131 * second}
	for _, c := range []cell{
		{"NoInfo", "BSM", site(2, 0), "accept-preferred 2 130s", "2", true},
		{"AA", "BSM", site(2, 0), "accept-preferred 2 130s", "2", true},
		{"AA", "before the SZT", wait(1298 * second), "accept-any - 1s", "", false},
		{"AA", "SZT", wait(1299 * second), "no-info", "", false},
		{"AP", "preferred, by priority", site(2, 65), "accept-preferred 2 130s", "2", true},
		{"AP", "preferred, by address", site(8, 64), "accept-preferred 8 130s", "8", true},
		{"AP", "preferred, from the BSR, lighter", site(7, 0), "accept-preferred 7 130s", "7", true},
		{"AP", "timer", wait(129 * second), "accept-any - 1300s", "", false},
		{"AP", "non-preferred", site(6, 64), "accept-preferred 7 129s", "", false},
	} {
		t.Run(c.state+"/"+c.event, func(t *testing.T) {
			w, n := bench(t)
			if c.state != "NoInfo" {
				n.flood(bootstrap(7, 64, 1, scoped(served("ff05::/16"))))
				w.run(after[c.state])
			}
			c.check(t, n, 5)
		})
	}
}

func TestConfiguredZonesNeverExpire(t *testing.T) {
	w, n := bench(t, boundary(2, 5))
	want(t, "at first", n.status(0)+", "+n.status(5), "accept-any - 0s, accept-any - 0s")
	n.flood(bootstrap(7, 64, 1))
	n.flood(bootstrap(7, 64, 1, scoped(served("ff05::/16"))))
	w.run(time.Hour)
	want(t, "after an hour", n.status(0)+", "+n.status(5), "accept-any - 0s, accept-any - 0s")
	n.reload(boundary(2, 0))
	want(t, "without the boundary", n.status(5), "accept-any - 1300s")
}

func TestBSRandOverride(t *testing.T) {
	last := addr("ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff")
	for _, c := range []struct {
		mine, stored weight
		want         time.Duration
	}{
		{weight{64, global(1)}, weight{}, 5 * second},
		{weight{0, global(1)}, weight{}, 5 * second},
		{weight{64, global(9)}, weight{64, global(1)}, 5 * second},
		{weight{64, global(1)}, weight{64, global(0x100)}, 5125 * time.Millisecond},
		{weight{64, netip.IPv6Unspecified()}, weight{64, last}, 7 * second},
		{weight{64, addr("8000::")}, weight{65, global(1)}, 8 * second},
		{weight{0, netip.IPv6Unspecified()}, weight{255, last}, 23 * second},
	} {
		want(t, fmt.Sprint(c.mine, c.stored), bsRandOverride(c.mine, c.stored), c.want)
	}
}

func TestBSMinInterval(t *testing.T) {
	w, n := bench(t, asBSR(5, 64))
	w.run(6 * second)
	for range 20 {
		n.flood(bootstrap(2, 1, 1))
		w.run(second)
	}
	_, at := n.bsms(2)
	want(t, "BSMs", fmt.Sprint(at), "[5s 15s 25s]")
}

func TestCandidacyFollowsAddressAndConfig(t *testing.T) {
	w, n := bench(t, asBSR(0x55, 64))
	want(t, "without the address", n.status(0), "accept-any - 0s")
	n.addrs = append(n.addrs, global(0x55))
	n.AddressesChanged(w.now)
	w.run(30 * second)
	n.reload()
	want(t, "after a reload without change", n.status(0), "elected 55 35s")
	n.reload(asBSR(0x55, 70))
	n.addrs = n.addrs[:1]
	n.AddressesChanged(w.now)
	want(t, "after losing the address", n.status(0), "accept-any - 0s")
	list, at := n.bsms(2)
	want(t, "BSMs", fmt.Sprintf("%v %d", at, priorities(list)), "[5s 30s 30s] [64 70 0]")

	n.reload(asBSR(5, 64))
	n.flood(bootstrap(7, 100, 1))
	n.reload(func(c *config.Config) { c.BSR.Candidate = netip.Addr{} })
	want(t, "no longer a candidate", n.status(0), "accept-preferred 7 130s")
	n.reload(asBSR(5, 64))
	n.flood(bootstrap(7, 100, 2))
	n.reload(asBSR(5, 101))
	want(t, "now outweighing the BSR", n.status(0), "pending - 5.025s") // addrDelay is log2(1+7-5)/64
}

func priorities(list []*wire.Bootstrap) (found []uint8) {
	for _, m := range list {
		found = append(found, m.Priority)
	}
	return found
}
