package sim

import (
	"iter"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"pimd/config"
	"pimd/internal/router"
	"pimd/mroute"
)

// input is one of the things that a stream needs. It is held back at first.
type input struct {
	name   string
	supply func()
}

// holdBack starts a domain in which one router lacks its routes and its
// neighbors, nobody has the RP's address or the mapping, and no host is active.
func holdBack(s *story, r *node) []input {
	rp, group := s.node("rp"), address(1, 0xff05)
	addr := rp.addresses[0]
	rp.addresses = nil
	r.unrouted = map[netip.Addr]bool{addr: true, s.host("S").addr: true}
	s.drop = func(p *port, packet mroute.Packet) bool { return p.node == r && packet.Dst == address(0xd, 0xff02) }
	s.begin()
	return []input{
		{"route", func() {
			r.unrouted = nil
			r.handle(func(core *router.Router) { core.RoutesChanged(netip.MustParsePrefix("2001:db8::/32")) })
		}},
		{"neighbor", func() { s.drop = nil }},
		{"address", func() { rp.setAddresses(addr) }},
		{"mapping", func() {
			for _, r := range s.nodes {
				cfg := *r.cfg
				cfg.StaticRPs = []config.StaticRP{{Address: addr, Groups: []netip.Prefix{netip.PrefixFrom(group, 16).Masked()}}}
				r.reload(&cfg)
			}
		}},
		{"join", func() { s.host("H").join(group) }},
		{"data", func() { s.host("S").send(group, time.Second) }},
	}
}

func permutations(n int) iter.Seq[[]int] {
	return func(yield func([]int) bool) {
		if n == 0 {
			yield(nil)
			return
		}
		for shorter := range permutations(n - 1) {
			for i := range n {
				if !yield(slices.Insert(slices.Clone(shorter), i, n-1)) {
					return
				}
			}
		}
	}
}

// State that is derived on one event, and not again when another input changes,
// shows as a final state that depends on the order.
func TestEveryOrderEndsAlike(t *testing.T) {
	for i, role := range []string{"first", "rp", "last"} {
		t.Run(role, func(t *testing.T) {
			var want []string
			for order := range permutations(6) {
				story, got := endState(newStory(t, planes[i%2], triangle), role, order)
				if want == nil {
					want = got
				}
				if diff := cmp.Diff(want, got); diff != "" {
					t.Fatalf("after %s (-first order +this):\n%s", story, diff)
				}
			}
		})
	}
}

func endState(s *story, role string, order []int) (story string, state []string) {
	inputs := holdBack(s, s.node(role))
	var names []string
	for _, i := range order {
		inputs[i].supply()
		names = append(names, inputs[i].name)
		if s.run(2 * time.Second); inputs[i].name == "neighbor" {
			s.run(nextHello)
		}
	}
	// A Join or a Register that came too early is repeated only in its time, and
	// a Keepalive Timer that an earlier state started must run out.
	s.run(nextRegister + 210*time.Second)
	s.steady()
	story = strings.Join(names, ", ")
	if len(s.faults) > 0 {
		s.t.Fatalf("after %s: %s", story, s.faults[0])
	}
	for _, r := range s.nodes {
		state = append(append(state, r.name), r.routes()...)
	}
	return story, state
}
