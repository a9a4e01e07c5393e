package plan

import (
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
)

const (
	// MinMTU is the smallest MTU that IPv6 allows.
	MinMTU = 1280
	// TunnelPrefix starts the name of every tunnel.
	TunnelPrefix = "6pe"

	ipv4HeaderSize = 20
)

// Path is a peer's route to a prefix.
type Path struct {
	Rank
	Peer       netip.Addr
	ID         uint32     // tells the paths of one peer apart (RFC 7911)
	Stale      bool       // kept while the peer restarts
	External   bool       // learned by eBGP
	NextHop    netip.Addr // an IPv4-mapped next hop is given as IPv4
	Labels     Stack      // none in SAFI 1
	Attributes []bgp.PathAttributeInterface
}

// RouteType is what a route does with a packet.
type RouteType uint8

// The types of route.
const (
	Forward RouteType = iota
	Throw             // send the look-up on to the next table
	Discard
)

// Route is what the kernel should hold for a prefix in one table.
type Route struct {
	Type RouteType
	Legs []Leg // several share the load
	MTU  int   // labels included; zero for the interface's
}

// Equal reports whether two routes forward alike.
func (r Route) Equal(o Route) bool {
	return r.Type == o.Type && r.MTU == o.MTU && len(r.Legs) == len(o.Legs) &&
		!slices.ContainsFunc(r.Legs, func(l Leg) bool { return !slices.ContainsFunc(o.Legs, l.Equal) })
}

// Leg is one of a route's next hops.
type Leg struct {
	Interface string
	Gateway   netip.Addr
	Labels    Stack
}

// Equal reports whether two legs forward alike.
func (l Leg) Equal(o Leg) bool {
	return l.Interface == o.Interface && l.Gateway == o.Gateway && slices.Equal(l.Labels, o.Labels)
}

// Choice is a path that can carry packets, and how.
type Choice struct {
	Path
	Leg Leg
	MTU int // as in Route
}

// share makes one route of equal paths, with the smallest of their MTUs.
func share(choices []Choice) (route Route) {
	for _, c := range choices {
		route.Legs = append(route.Legs, c.Leg)
		if route.MTU == 0 || c.MTU != 0 && c.MTU < route.MTU {
			route.MTU = c.MTU
		}
	}
	return route
}

// Tunnel carries IPv6 multicast in IPv4 to one remote PE, and so along its LSP.
type Tunnel struct {
	Local, Remote netip.Addr
	MTU           int
}

// TunnelName is the name of the tunnel to a PE: 6pec6336402 for 198.51.100.2.
func TunnelName(remote netip.Addr) string {
	return TunnelPrefix + hex.EncodeToString(remote.AsSlice())
}

// tunnelRoute leads to the link-local address that Linux gives the tunnel's far
// end, fe80::A.B.C.D, which is where that PE's Hellos come from.
func tunnelRoute(remote netip.Addr) Route {
	linkLocal := [16]byte{0xfe, 0x80}
	copy(linkLocal[12:], remote.AsSlice())
	return Route{Legs: []Leg{{Interface: TunnelName(remote), Gateway: netip.AddrFrom16(linkLocal)}}}
}

var unroutable = []netip.Prefix{
	netip.MustParsePrefix("::1/128"),
	netip.MustParsePrefix("::ffff:0:0/96"),
	netip.MustParsePrefix("fe80::/10"),
	netip.MustParsePrefix("ff00::/8"),
}

// CheckPrefix says why a prefix cannot be that of an island.
func CheckPrefix(prefix netip.Prefix) error {
	for _, block := range unroutable {
		if block.Bits() <= prefix.Bits() && block.Contains(prefix.Addr()) {
			return fmt.Errorf("%s is not routable unicast", block)
		}
	}
	return nil
}

// overLSP puts the path's labels under those of the LSP.
func overLSP(path Path, lsp LSP, coreMTU int) (Choice, error) {
	c := Choice{Path: path, Leg: Leg{Interface: lsp.Interface, Gateway: lsp.Gateway}}
	if len(path.Labels) == 0 {
		if path.NextHop.Is4() {
			return Choice{}, errors.New("an IPv4 next hop needs a label")
		}
		return c, nil
	}
	if slices.Max(path.Labels) > MaxLabel {
		return Choice{}, errors.New("the label does not fit in 20 bits")
	}
	// Implicit Null never goes on the wire (RFC 3032 section 2.1), yet a second
	// label is a must (RFC 4798 section 3). Explicit Null asks for the same look-up.
	inner := slices.DeleteFunc(slices.Clone(path.Labels), func(l Label) bool { return l == ImplicitNull })
	if len(inner) == 0 {
		inner = Stack{IPv6ExplicitNull}
	}
	c.Leg.Labels = slices.Concat(lsp.Labels, inner)

	mtu := lsp.mtu(coreMTU)
	if need := MinMTU + c.Leg.Labels.Size(); mtu < need {
		return Choice{}, fmt.Errorf("the MTU toward %s is %d, and labelled IPv6 needs %d", path.NextHop, mtu, need)
	}
	if mtu < lsp.LinkMTU {
		c.MTU = mtu
	}
	return c, nil
}

// mtu is the size of the largest labelled packet that gets through.
func (h Hop) mtu(coreMTU int) int {
	mtu := h.LinkMTU
	for _, limit := range []int{h.RouteMTU, coreMTU} {
		if limit != 0 {
			mtu = min(mtu, limit)
		}
	}
	return mtu
}
