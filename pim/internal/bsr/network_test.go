package bsr

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
	"pimd/rpmap"
	"pimd/test/must"
)

const (
	second = time.Second
	epoch  = timer.Time(1)
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

// Router n has these two addresses.
func global(n int) netip.Addr    { return addr(fmt.Sprintf("2001:db8::%x", n)) }
func linkLocal(n int) netip.Addr { return addr(fmt.Sprintf("fe80::%x", n)) }

// network is routers on links without delay, on virtual time. A link's number
// is the index of every interface on it.
type network struct {
	testing.TB
	now   timer.Time
	nodes []*node
	queue []sent
}

type sent struct {
	mroute.Packet
	from *node
	at   time.Duration
}

// node is the Host of one router. Without a Router it is a neighbor that the
// test speaks for.
type node struct {
	*Router
	net     *network
	id      int
	cfg     *config.Config
	rec     *report.Recorder
	links   []mroute.IfIndex
	mtu     int
	addrs   []netip.Addr
	dead    bool
	notDR   bool
	sent    []sent
	mapped  *rpmap.Map
	updates int // calls of SetMappings
}

type option func(*config.Config)

func newNetwork(t testing.TB) *network { return &network{TB: t, now: epoch} }

func (w *network) puppet(id int, links ...mroute.IfIndex) *node {
	n := &node{net: w, id: id, links: links, mtu: 1500, addrs: []netip.Addr{global(id)}}
	w.nodes = append(w.nodes, n)
	return n
}

func (w *network) router(id int, links []mroute.IfIndex, options ...option) *node {
	n := w.puppet(id, links...)
	n.cfg = config.Default()
	for _, link := range links {
		n.cfg.Interfaces = append(n.cfg.Interfaces, config.DefaultInterface(fmt.Sprint(link)))
	}
	for _, apply := range options {
		apply(n.cfg)
	}
	n.boot()
	return n
}

func on(links ...mroute.IfIndex) []mroute.IfIndex { return links }

func asBSR(id int, priority uint8, scopes ...uint8) option {
	return func(c *config.Config) {
		c.BSR.Candidate, c.BSR.Priority, c.BSR.Scopes, c.BSR.Global = global(id), priority, scopes, len(scopes) == 0
	}
}

func asRP(id int, ranges ...string) option {
	return func(c *config.Config) {
		c.RP.Enabled, c.RP.Addresses, c.RP.Advertise = true, []netip.Addr{global(id)}, nil
		for _, r := range ranges {
			c.RP.Advertise = append(c.RP.Advertise, prefix(r))
		}
	}
}

func boundary(link mroute.IfIndex, scope uint8) option {
	return func(c *config.Config) { c.Interface(fmt.Sprint(link)).BoundaryScope = scope }
}

func limit(entries int) option { return func(c *config.Config) { c.Limits.BSREntries = entries } }

func (n *node) boot() {
	n.dead, n.rec, n.mapped = false, report.NewRecorder(), rpmap.New(rpmap.Options{})
	n.Router = New(n.cfg, n, n.rec.Observe, rand.New(rand.NewPCG(uint64(n.id), uint64(n.net.now))))
	n.Advance(n.net.now)
}

func (n *node) reload(options ...option) {
	cfg := *n.cfg
	cfg.Interfaces = slices.Clone(cfg.Interfaces)
	for _, apply := range options {
		apply(&cfg)
	}
	n.cfg = &cfg
	n.Configure(n.net.now, n.cfg)
	n.net.run(0)
}

func (n *node) neighbors(link mroute.IfIndex) (found []*node) {
	for _, other := range n.net.nodes {
		if other != n && !other.dead && slices.Contains(other.links, link) {
			found = append(found, other)
		}
	}
	return found
}

func (n *node) Interfaces() (list []Interface) {
	for _, link := range n.links {
		list = append(list, Interface{link, linkLocal(n.id), n.mtu, n.cfg.Interface(fmt.Sprint(link)), len(n.neighbors(link)) > 0})
	}
	return list
}

func (n *node) Interface(link mroute.IfIndex) (Interface, bool) {
	if i := slices.Index(n.links, link); i >= 0 {
		return n.Interfaces()[i], true
	}
	return Interface{}, false
}

func (n *node) IsNeighbor(link mroute.IfIndex, a netip.Addr) bool {
	return slices.ContainsFunc(n.neighbors(link), func(other *node) bool { return linkLocal(other.id) == a })
}

// RPF searches breadth first, from the owner of a.
func (n *node) RPF(a netip.Addr) (mroute.IfIndex, netip.Addr) {
	reached := slices.DeleteFunc(slices.Clone(n.net.nodes), func(other *node) bool { return other == n || !other.Owns(a) })
	for i := 0; i < len(reached); i++ {
		for _, link := range reached[i].links {
			for _, next := range reached[i].neighbors(link) {
				if next == n {
					return link, linkLocal(reached[i].id)
				} else if !slices.Contains(reached, next) {
					reached = append(reached, next)
				}
			}
		}
	}
	return 0, netip.Addr{}
}

func (n *node) IsDRWithout(mroute.IfIndex, netip.Addr) bool { return !n.notDR }
func (n *node) Owns(a netip.Addr) bool                      { return slices.Contains(n.addrs, a) }

func (n *node) SourceFor(netip.Addr) netip.Addr {
	if len(n.addrs) == 0 {
		return netip.Addr{}
	}
	return n.addrs[0]
}

func (n *node) Send(p mroute.Packet, m wire.Message) {
	p.Payload = must.Value(m.Append(nil, p.Src, p.Dst))
	if _, err := wire.Check(p.Src, p.Dst, p.Payload); err != nil {
		n.net.Errorf("router %d sent: %v", n.id, err)
	}
	if p.Dst.IsMulticast() && (len(p.Payload)+wire.IPv6HeaderLen > n.mtu || p.Src != linkLocal(n.id) || p.HopLimit != 1) {
		n.net.Errorf("router %d sent %d bytes from %v with hop limit %d", n.id, len(p.Payload), p.Src, p.HopLimit)
	}
	s := sent{p, n, n.net.now.Sub(epoch)}
	n.sent, n.net.queue = append(n.sent, s), append(n.net.queue, s)
}

func (n *node) SetMappings(entries []rpmap.Entry) {
	n.updates++
	n.mapped.SetBSR(entries)
}

func (w *network) deliver(s sent) {
	for _, to := range w.nodes {
		p := s.Packet
		if to.Router == nil || to.dead {
			continue
		} else if to.Owns(p.Dst) {
			p.IfIndex, _ = to.RPF(p.Src)
		} else if !p.Dst.IsMulticast() || !slices.Contains(s.from.neighbors(p.IfIndex), to) {
			continue
		}
		to.hear(p)
	}
}

// hear hands over a packet in a buffer that is then overwritten, as a socket's is.
func (n *node) hear(p mroute.Packet) {
	t, _ := wire.TypeOf(p.Payload)
	p.Payload = bytes.Clone(p.Payload)
	n.Receive(n.net.now, t, p)
	clear(p.Payload)
}

// run lets d pass, calling Advance only when Next asks for it.
func (w *network) run(d time.Duration) {
	end := w.now.Add(d)
	for range 1_000_000 {
		if len(w.queue) > 0 {
			s := w.queue[0]
			w.queue = w.queue[1:]
			w.deliver(s)
			continue
		}
		var first *node
		for _, n := range w.nodes {
			if n.Router != nil && !n.dead && n.Next().Due(end) && (first == nil || n.Next() < first.Next()) {
				first = n
			}
		}
		if first == nil {
			w.now = end
			return
		}
		w.now = max(w.now, first.Next())
		first.Advance(w.now)
	}
	w.Fatal("the network does not come to rest")
}

// bench is router 5 between two puppets. Behind the first are the addresses of
// routers 1 to 9.
//
//	(1) --link 1-- [5] --link 2-- (10)
func bench(t testing.TB, options ...option) (*network, *node) {
	w := newNetwork(t)
	up := w.puppet(1, 1)
	for _, id := range []int{2, 3, 4, 6, 7, 8, 9} {
		up.addrs = append(up.addrs, global(id))
	}
	w.puppet(10, 2)
	return w, w.router(5, on(1, 2), options...)
}

func bootstrap(id int, priority uint8, tag uint16, ranges ...wire.BootstrapRange) *wire.Bootstrap {
	return &wire.Bootstrap{BSR: global(id), Priority: priority, FragmentTag: tag, HashMaskLength: 126, Ranges: ranges}
}

func served(groups string, rps ...int) wire.BootstrapRange {
	g := wire.BootstrapRange{GroupRange: wire.GroupRange{Prefix: prefix(groups)}, RPCount: uint8(len(rps))}
	for _, id := range rps {
		g.RPs = append(g.RPs, wire.BootstrapRP{Addr: global(id), Holdtime: 150, Priority: 192})
	}
	return g
}

func scoped(g wire.BootstrapRange) wire.BootstrapRange {
	g.AdminScope = true
	return g
}

func packet(m wire.Message, link mroute.IfIndex, src, dst netip.Addr) mroute.Packet {
	return mroute.Packet{IfIndex: link, Src: src, Dst: dst, Payload: must.Value(m.Append(nil, src, dst))}
}

// flood has the bench's upstream neighbor send a BSM.
func (n *node) flood(m *wire.Bootstrap) {
	n.hear(packet(m, 1, linkLocal(1), wire.AllPIMRouters))
	n.net.run(0)
}

// bsms returns and forgets the BSMs sent on a link, and their times.
func (n *node) bsms(link mroute.IfIndex) (list []*wire.Bootstrap, at []time.Duration) {
	return takeSent[wire.Bootstrap](n, link)
}

func (n *node) adverts() (list []*wire.CandidateRP, at []time.Duration) {
	return takeSent[wire.CandidateRP](n, 0)
}

func takeSent[T any, P interface {
	*T
	wire.Message
}](n *node, link mroute.IfIndex) (list []*T, at []time.Duration) {
	n.sent = slices.DeleteFunc(n.sent, func(s sent) bool {
		if s.IfIndex == link {
			m := new(T)
			if err := P(m).Decode(s.Payload); err != nil {
				n.net.Fatal(err)
			}
			list, at = append(list, m), append(at, s.at)
		}
		return s.IfIndex == link
	})
	return list, at
}

// status sums up a zone as "STATE BSR TIMER".
func (n *node) status(scope int) string {
	for _, row := range n.Zones(n.net.now) {
		if int(row.Scope) == scope {
			return fmt.Sprintf("%s %s %vs", row.State, short(row.BSR), row.Expires.Truncate(time.Millisecond).Seconds())
		}
	}
	return "no-info"
}

func short(a netip.Addr) string {
	if !a.IsValid() {
		return "-"
	}
	return strings.TrimPrefix(a.String(), "2001:db8::")
}

// rp returns the number of the RP that the host has for a group, or "-".
func (n *node) rp(group string) string { return short(n.mapped.Lookup(addr(group)).RP) }

// set lists the RP-Set as "RANGE=RP".
func (n *node) set() string {
	var words []string
	for _, row := range n.RPs(n.net.now) {
		words = append(words, fmt.Sprintf("%v=%s", row.Groups, short(row.Address)))
	}
	return strings.Join(words, " ")
}

func (n *node) count(c *report.Counter) int { return int(n.rec.Tally(c).Value) }

func want[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}
