package bfd

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

const (
	ifIndex  = 2
	interval = 100 * time.Millisecond
)

var (
	addrA, addrB     = netip.MustParseAddr("fe80::a"), netip.MustParseAddr("fe80::b")
	globalA, globalB = netip.MustParseAddr("2001:db8::a"), netip.MustParseAddr("2001:db8::b")
)

// network is one link on virtual time. Packets take a millisecond.
type network struct {
	t        *testing.T
	now      timer.Time
	speakers []*speaker
	flying   []flight
	lose     func(mroute.Packet) bool
	seeds    uint64
}

type flight struct {
	mroute.Packet
	from *speaker
}

// speaker is a pimd, or another daemon: one that has the port, and minds nobody.
type speaker struct {
	*Router
	machine string
	other   bool
	link    Link
	counts  map[string]uint64
	changes []Change
	sent    []stamped
}

type stamped struct {
	control
	at timer.Time
}

func newNetwork(t *testing.T) *network { return &network{t: t, now: timer.Start} }

func (n *network) start(machine string, other bool, local, peer netip.Addr, secondary ...netip.Addr) *speaker {
	s := &speaker{machine: machine, other: other, counts: map[string]uint64{}}
	s.link = Link{Index: ifIndex, Address: local, Interval: interval, Multiplier: 3, Neighbors: []Neighbor{{peer, secondary}}}
	n.seeds++
	secret := []byte(machine)
	if other {
		secret = append(secret, byte(n.seeds))
	}
	s.Router = New(Options{
		Secret: secret, Rand: rand.New(rand.NewPCG(n.seeds, 0)), Observe: func(e mroute.Event) { s.counts[e.Name] += e.Count },
		PortTaken: func() bool {
			return !other && slices.ContainsFunc(n.speakers, func(o *speaker) bool { return o.other && o.machine == machine })
		},
	})
	n.speakers = append(n.speakers, s)
	n.configure(s)
	if other { // it speaks at once
		s.links[ifIndex].neighbors[0].begin()
		s.touch(s.links[ifIndex].neighbors[0])
	}
	return s
}

func (n *network) pimdA() *speaker  { return n.start("a", false, addrA, addrB, globalB) }
func (n *network) pimdB() *speaker  { return n.start("b", false, addrB, addrA, globalA) }
func (n *network) otherA() *speaker { return n.start("a", true, addrA, addrB) }
func (n *network) otherB() *speaker { return n.start("b", true, addrB, addrA) }

// pair returns two pimds whose session is Up.
func pair(t *testing.T) (n *network, a, b *speaker) {
	n = newNetwork(t)
	a, b = n.pimdA(), n.pimdB()
	n.run(4 * time.Second)
	n.expect(Own, Up, a, b)
	return n, a, b
}

func (n *network) kill(s *speaker) {
	n.speakers = slices.DeleteFunc(n.speakers, func(o *speaker) bool { return o == s })
}

func (n *network) configure(s *speaker) { n.step(s, func() { s.SetLinks([]Link{s.link}) }) }

func (n *network) step(s *speaker, events func()) {
	s.Advance(n.now)
	events()
	out := s.Settle()
	s.changes = append(s.changes, out.Changes...)
	for _, p := range out.Packets {
		c, err := decode(p.Payload)
		if err != nil {
			n.t.Fatalf("%s sent % x", s.machine, p.Payload)
		}
		s.sent, n.flying = append(s.sent, stamped{c, n.now}), append(n.flying, flight{p, s})
	}
	if next := s.Next(); next <= n.now {
		n.t.Fatalf("%s wants a step %s ago", s.machine, n.now.Sub(next))
	}
}

func (n *network) run(d time.Duration) {
	for end := n.now.Add(d); n.now < end; {
		arrived := n.flying
		n.flying, n.now = nil, n.now.Add(time.Millisecond)
		for _, s := range n.speakers {
			var events []func()
			for _, f := range arrived {
				if f.from.machine == s.machine && f.from.other && !s.other {
					events = slices.Insert(events, 0, func() { s.Overhear(f.Packet) })
				} else if f.from.machine != s.machine && (n.lose == nil || !n.lose(f.Packet)) {
					events = append(events, func() { s.Receive(f.Packet) })
				}
			}
			if len(events) > 0 || s.Next().Due(n.now) {
				n.step(s, func() {
					for _, event := range events {
						event()
					}
				})
			}
		}
	}
}

func (n *network) cut() { n.lose = func(mroute.Packet) bool { return true } }

// inject gives a the packet c, as from b.
func (n *network) inject(a *speaker, c control) {
	payload := c.encode()
	if c.has(authenticated) {
		payload = append(payload, 1, 4, 1, 'x')
		payload[3] += 4
	}
	n.step(a, func() { a.Receive(mroute.Packet{IfIndex: ifIndex, Src: addrB, HopLimit: HopLimit, Payload: payload}) })
}

func (s *speaker) last() control { return s.sent[len(s.sent)-1].control }

func (s *speaker) row() Session { return s.Sessions()[0] }

func (n *network) expect(role Role, state State, speakers ...*speaker) {
	n.t.Helper()
	for _, s := range speakers {
		if row := s.row(); row.Role != role || row.State != state {
			n.t.Fatalf("%s has %+v, want %s and %s", s.machine, row, role, state)
		}
	}
}

func (n *network) expectFailures(want int, speakers ...*speaker) {
	n.t.Helper()
	for _, s := range speakers {
		if got := len(slices.DeleteFunc(slices.Clone(s.changes), func(c Change) bool { return c.Alive })); got != want {
			n.t.Fatalf("%s reported %d failures, want %d", s.machine, got, want)
		}
	}
}

// expectSteady demands that a session has never left Up.
func (n *network) expectSteady(speakers ...*speaker) {
	n.t.Helper()
	for _, s := range speakers {
		first := slices.IndexFunc(s.sent, func(p stamped) bool { return p.state == Up })
		if first < 0 || slices.ContainsFunc(s.sent[first:], func(p stamped) bool { return p.state != Up }) {
			n.t.Fatalf("the session of %s was not Up throughout", s.machine)
		}
	}
}
