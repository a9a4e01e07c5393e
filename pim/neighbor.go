package pim

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"pimd/config"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

// neighbor is one life of a PIM router on a link (section 4.3.2). A new
// Generation ID makes a new neighbor, so whoever points at the old one can
// tell that it has lost its state.
type neighbor struct {
	link    *link
	addr    netip.Addr
	hello   wire.Hello
	since   timer.Time
	expires timer.Time // NLT(N,I)
	gone    bool
}

// address returns the primary address, or the zero Addr for no neighbor.
func (n *neighbor) address() netip.Addr {
	if n == nil {
		return netip.Addr{}
	}
	return n.addr
}

// is reports whether n is the router with this primary address on l.
func (n *neighbor) is(l *link, addr netip.Addr) bool {
	return n != nil && n.link == l && n.addr == addr
}

func (n *neighbor) allowedBy(list config.PrefixList) bool {
	return !list.IsSet() || list.AllowsHost(append([]netip.Addr{n.addr}, n.hello.Addresses...))
}

func (l *link) searchNeighbors(addr netip.Addr) (int, bool) {
	return slices.BinarySearchFunc(l.neighbors, addr, func(n *neighbor, a netip.Addr) int { return n.addr.Compare(a) })
}

// neighbor returns the neighbor with this primary address, or nil.
func (l *link) neighbor(addr netip.Addr) *neighbor {
	if i, ok := l.searchNeighbors(addr); ok {
		return l.neighbors[i]
	}
	return nil
}

// nbr is NBR(I, A) of section 4.1.5. On a point-to-point link every next hop
// is the router at the other end. A secondary address comes first: it may be a
// virtual one that was the primary of a router that has died.
func (l *link) nbr(addr netip.Addr) *neighbor {
	if n := cmp.Or(l.secondary[addr], l.neighbor(addr)); n != nil {
		return n
	}
	if len(l.neighbors) == 1 && (l.PointToPoint || l.isSubnetRouter(addr)) {
		return l.neighbors[0]
	}
	return nil
}

// isSubnetRouter knows the anycast address that all routers of a subnet have (RFC 4291 section 2.6.1), and no Hello lists.
func (l *link) isSubnetRouter(addr netip.Addr) bool {
	return slices.ContainsFunc(l.Addrs, func(p netip.Prefix) bool { return p.Bits() < 127 && p.Masked().Addr() == addr })
}

// sender returns who sent a Join/Prune or an Assert. Without a Hello, that is
// a stand-in for the old routers of section 4.5.
func (l *link) sender(addr netip.Addr) *neighbor {
	if n := l.neighbor(addr); n != nil {
		return n
	}
	return &neighbor{link: l, addr: addr}
}

// accepts reports whether addr may send a kind of message other than a Hello (section 6.2).
func (l *link) accepts(addr netip.Addr, kind wire.Type) bool {
	return l.neighbor(addr) != nil ||
		l.PointToPoint && !l.settings.RequireHello && l.settings.Neighbors.Allows(addr) ||
		kind == wire.TypeJoinPrune && l.departed.addr == addr && l.router.now < l.departed.until
}

// departed is the last neighbor to say goodbye on a link. Hellos have a socket of
// their own, so the goodbye may overtake the Prunes that were sent before it.
type departed struct {
	addr  netip.Addr
	until timer.Time
}

const departureGrace = time.Second

// add records a new router, or a new life of the known one.
func (n *neighbor) add(known *neighbor) {
	r := n.link.router
	l := n.link
	i, _ := l.searchNeighbors(n.addr)
	if known == nil {
		l.neighbors = slices.Insert(l.neighbors, i, n)
		r.rec.Notice(neighborUp, l.about(mroute.Flow{}, n.addr))
	} else {
		known.gone, l.neighbors[i] = true, n
		known.releaseAddresses()
		l.touchRoutes()
		r.rec.Notice(neighborRestarted, l.about(mroute.Flow{}, n.addr))
	}
	n.claimAddresses()
	l.touchRPFs()
}

func (n *neighbor) refresh(heard *neighbor) {
	unchanged := slices.Equal(n.hello.Addresses, heard.hello.Addresses) &&
		!slices.ContainsFunc(n.hello.Addresses, func(a netip.Addr) bool { return n.link.secondary[a] != n })
	n.expires = heard.expires
	if unchanged {
		n.hello = heard.hello
		return
	}
	n.releaseAddresses()
	n.hello = heard.hello
	n.claimAddresses()
	n.link.touchRPFs()
}

func (n *neighbor) remove() {
	if n == nil {
		return
	}
	l := n.link
	i, _ := l.searchNeighbors(n.addr)
	n.gone, l.neighbors = true, slices.Delete(l.neighbors, i, i+1)
	n.releaseAddresses()
	n.link.router.rec.Notice(neighborDown, l.about(mroute.Flow{}, n.addr))
	if !l.gone {
		l.touchRPFs()
		l.touchRoutes()
	}
}

// claimAddresses gives each secondary address to the last neighbor to list it (section 4.3.4).
func (n *neighbor) claimAddresses() {
	delete(n.link.secondary, n.addr)
	for _, addr := range n.hello.Addresses {
		if other := n.link.secondary[addr]; other != nil && other != n {
			n.link.router.rec.Count(addressConflict, n.link.about(mroute.Flow{}, addr))
		}
		n.link.secondary[addr] = n
	}
}

func (n *neighbor) releaseAddresses() {
	for _, addr := range n.hello.Addresses {
		if n.link.secondary[addr] == n {
			delete(n.link.secondary, addr)
		}
	}
}
