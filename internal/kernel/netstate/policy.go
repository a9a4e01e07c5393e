package netstate

import (
	"cmp"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pimd/mroute"
)

// This file is for routes and rules that hold only for some senders, such as
// OpenWrt's `default from PREFIX`. A look-up that names no sender misses them.

const (
	maxSelectors = 1024
	maxSenders   = 16 // each costs every address a look-up
)

// selector is the `from` and `iif` of a route or a rule. One may be zero.
type selector struct {
	from netip.Prefix
	in   string
}

// sender stands for the packets that a selector takes. The zero sender is the
// router itself, before it has chosen an address.
type sender struct {
	addr    netip.Addr
	in, out mroute.IfIndex
	foreign bool // the router has no address in the selector's prefix
}

// policy holds the selectors that have been seen. One that is gone costs a
// look-up, and changes no answer.
type policy struct {
	mu        sync.Mutex
	selectors map[selector]bool
	senders   []sender // nil until they are worked out
}

func (p *policy) add(s selector) {
	if s == (selector{}) {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.selectors) < maxSelectors && !p.selectors[s] {
		p.selectors[s], p.senders = true, nil
	}
}

// linksChanged reports whether routes may have changed with them.
func (p *policy) linksChanged(links *linkTable) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	old := p.senders
	p.senders = p.findSenders(links)
	return !slices.Equal(old, p.senders)
}

func (p *policy) currentSenders(links *linkTable) []sender {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.senders == nil {
		p.senders = p.findSenders(links)
	}
	return p.senders
}

// findSenders puts the foreign ones last.
func (p *policy) findSenders(links *linkTable) []sender {
	if len(p.selectors) == 0 {
		return nil
	}
	var own []netip.Addr
	for _, l := range links.list() {
		for _, prefix := range l.Addrs {
			own = append(own, prefix.Addr())
		}
	}
	ours, foreign := []sender{}, []sender{}
	for _, s := range slices.SortedFunc(maps.Keys(p.selectors), func(a, b selector) int {
		return cmp.Or(a.from.Compare(b.from), cmp.Compare(a.in, b.in))
	}) {
		in := links.named(s.in)
		if in.Loopback { // the router's own packets
			in.Index = 0
		} else if s.in != "" && !in.Up {
			continue
		}
		if i := slices.IndexFunc(own, s.from.Contains); i >= 0 {
			ours = append(ours, sender{addr: own[i], in: in.Index})
		} else if s.from.IsValid() {
			foreign = append(foreign, sender{addr: s.from.Addr(), in: in.Index, foreign: true})
		} else if in.Index != 0 {
			ours = append(ours, sender{in: in.Index})
		}
	}
	all := append(ours, foreign...)
	return all[:min(len(all), maxSenders)]
}

// read takes in the selectors of all routes and rules.
func (p *policy) read(c *conn) error {
	routes := c.each(request(unix.RTM_GETROUTE, unix.NLM_F_DUMP, routeMsg()), func(b []byte) {
		if msg := routeHeader(b); msg != nil && msg.Src_len > 0 {
			r, _ := parseRoute(b, new([]mroute.NextHop))
			p.add(selector{from: r.from})
		}
	})
	// A kernel may have no rules. What interrupts a dump also comes as an event.
	_ = c.each(request(unix.RTM_GETRULE, unix.NLM_F_DUMP, routeMsg()), p.addRule)
	if errors.Is(routes, nl.ErrDumpInterrupted) {
		return nil
	}
	return routes
}

// addRule reads a rule message, whose header is laid out like a route's.
func (p *policy) addRule(b []byte) {
	if len(b) < unix.SizeofRtMsg {
		return
	}
	fields := attributesAfter(unix.SizeofRtMsg, b)
	p.add(selector{
		from: netip.PrefixFrom(fields.address(unix.FRA_SRC), int(nl.DeserializeRtMsg(b).Src_len)),
		in:   unix.ByteSliceToString(fields.get(unix.FRA_IIFNAME)),
	})
}

// match returns the entry by which unicast goes to addr, with its next hops in
// s.hops: the longest that the router or a sender on its links would use, or else a foreign one.
func (s *State) match(addr netip.Addr) (best route, err error) {
	s.hops.reset()
	if best, err = s.matchFrom(addr, sender{}); err != nil {
		return best, err
	}
	for _, from := range s.policy.currentSenders(&s.links) {
		before := len(s.hops.found)
		if before > 0 && (from.foreign || best.local()) {
			break
		}
		r, err := s.matchFrom(addr, from)
		switch {
		case err != nil:
			return r, err
		case len(s.hops.found) > before && (before == 0 || r.prefix.Bits() > best.prefix.Bits()):
			best, s.hops.found = r, slices.Delete(s.hops.found, 0, before)
		default:
			s.hops.found = s.hops.found[:before]
		}
	}
	return best, nil
}

func (s *State) matchFrom(addr netip.Addr, from sender) (route, error) {
	r, err := s.fib.match(addr, from, &s.hops.found)
	s.dropOtherVRFs()
	if r.lifetime != 0 {
		s.expiries.note(r.prefix, r.lifetime)
	}
	return r, err
}
