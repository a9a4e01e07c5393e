package plan

import (
	"errors"
	"fmt"
	"net/netip"
	"reflect"
)

// KernelRoute is the route that the kernel has for a BGP next hop.
type KernelRoute struct {
	Prefix netip.Prefix
	Local  bool       // the next hop is an address of ours
	Source netip.Addr // what we would send from
	Hops   []Hop      // those that are up
}

// Hop is one way out of this router.
type Hop struct {
	Interface string
	Gateway   netip.Addr // none if the destination is on the link
	Labels    Stack
	LinkMTU   int
	RouteMTU  int // zero unless the route sets one
}

// LSP is the way to a BGP next hop. It has no labels if that router is adjacent.
type LSP struct {
	Hop
	Source netip.Addr
}

// Resolution is the LSP to a next hop, or why there is none.
type Resolution struct {
	LSP LSP
	Err error
}

func (r Resolution) equal(o Resolution) bool {
	if r.Err != nil || o.Err != nil {
		return r.Err != nil && o.Err != nil && r.Err.Error() == o.Err.Error()
	}
	return reflect.DeepEqual(r.LSP, o.LSP)
}

// FindLSP says how labelled packets reach a next hop (RFC 4798 section 3).
//
// An unlabelled route through a gateway looks the same whether the gateway is the
// next hop itself and asked us to pop, or is a core router that bound no label
// and would misread ours. adjacent tells them apart.
func FindLSP(nextHop netip.Addr, route KernelRoute, adjacent func(Hop) bool) (LSP, error) {
	switch {
	case route.Local:
		return LSP{}, errors.New("it is an address of this router")
	case len(route.Hops) == 0:
		return LSP{}, fmt.Errorf("the link of route %s is down", route.Prefix)
	}
	var err error
	for _, hop := range route.Hops {
		if err = leadsTo(nextHop, route.Prefix, hop, adjacent); err == nil {
			if !hop.Gateway.IsValid() {
				hop.Gateway = nextHop
			}
			return LSP{Hop: hop, Source: route.Source}, nil
		}
	}
	return LSP{}, err
}

func leadsTo(nextHop netip.Addr, route netip.Prefix, hop Hop, adjacent func(Hop) bool) error {
	labelled := len(hop.Labels) > 0
	switch {
	case !labelled && (!hop.Gateway.IsValid() || hop.Gateway == nextHop):
		return nil
	case nextHop.Is6():
		return errors.New("an IPv6 next hop must be on one of our links")
	case !route.IsSingleIP() && labelled:
		return fmt.Errorf("the label of route %s need not end there; it takes a /32", route)
	case labelled || route.IsSingleIP() && adjacent(hop):
		return nil
	}
	return fmt.Errorf("route %s via %s has no label, and the next hop is not known to be adjacent",
		route, hop.Gateway)
}
