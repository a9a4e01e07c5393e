package plan

import (
	"errors"
	"iter"
	"net/netip"
	"slices"
)

// LocalRoute is a route of the main table that is not ours.
type LocalRoute struct {
	Prefix       netip.Prefix
	Discard      bool // blackhole, unreachable or prohibit
	LinkDown     bool
	Redistribute bool // its protocol is listed
}

// Anchor is the kind of route that an island has had, and so needs to be advertised.
// It only grows: a route that has gone with its link leaves no other trace.
type Anchor uint8

// The anchors, weakest first.
const (
	NoRoute       Anchor = iota
	CoveringRoute        // a shorter one, but not the default
	InnerRoute           // a longer one: the island is an aggregate
	ExactRoute
)

// Origin is the state of a prefix that we originate.
type Origin struct {
	Withdrawn error // why it is not advertised
	DeadRoute bool  // the kernel keeps a route to it on a link that is down
	Discard   bool  // it needs a discard route,
	// unless packets for it follow this shorter route, and not one of ours.
	Cover netip.Prefix
}

var (
	errLinkDown  = errors.New("the link of its route is down")
	errRouteGone = errors.New("the kernel's route to it is gone")
)

// reach sums up some routes.
type reach struct{ up, down, discard bool }

func (r reach) with(route LocalRoute) reach {
	r.discard = r.discard || route.Discard
	r.up = r.up || !route.Discard && !route.LinkDown
	r.down = r.down || !route.Discard && route.LinkDown
	return r
}

func (r reach) exists() bool { return r.up || r.down }

func (r reach) problem() error {
	switch {
	case r.up:
		return nil
	case r.down:
		return errLinkDown
	}
	return errRouteGone
}

// Originate decides what to advertise. islands has the anchor of each configured
// island, and is brought up to date.
func Originate(islands map[netip.Prefix]Anchor, routes []LocalRoute) map[netip.Prefix]Origin {
	var islandLengths, routeLengths lengths
	for island := range islands {
		islandLengths.add(island)
	}
	exact, inner, listed := map[netip.Prefix]reach{}, map[netip.Prefix]reach{}, map[netip.Prefix]reach{}
	for _, route := range routes {
		if CheckPrefix(route.Prefix) != nil {
			continue
		}
		routeLengths.add(route.Prefix)
		exact[route.Prefix] = exact[route.Prefix].with(route)
		if route.Redistribute && !route.Discard {
			listed[route.Prefix] = listed[route.Prefix].with(route)
		}
		for outer := range islandLengths.covering(route.Prefix) {
			if _, ok := islands[outer]; ok && outer.Bits() > 0 { // a default route sums up nothing
				inner[outer] = inner[outer].with(route)
			}
		}
	}

	origins := make(map[netip.Prefix]Origin, len(islands)+len(listed))
	for prefix, r := range listed {
		origins[prefix] = Origin{Withdrawn: r.problem(), DeadRoute: !exact[prefix].up}
	}
	for island, anchor := range islands {
		var cover netip.Prefix
		for outer := range routeLengths.covering(island) {
			if exact[outer].exists() {
				cover = outer
				break
			}
		}
		by := [...]reach{NoRoute: {up: true}, InnerRoute: inner[island], ExactRoute: exact[island]}
		if cover.Bits() > 0 {
			by[CoveringRoute] = exact[cover]
		}
		for kind, r := range by {
			if r.exists() {
				anchor = max(anchor, Anchor(kind))
			}
		}
		islands[island] = anchor
		switch problem := by[anchor].problem(); {
		case exact[island].discard: // the operator's own, which holds the advertisement
			origins[island] = Origin{}
		case problem != nil:
			origins[island] = Origin{Withdrawn: problem, DeadRoute: exact[island].down}
		case anchor < InnerRoute:
			origins[island] = Origin{Discard: true, Cover: cover}
		default:
			origins[island] = Origin{Discard: anchor == InnerRoute}
		}
	}
	return origins
}

// lengths holds the prefix lengths in use, in order, so that look-ups try only those.
type lengths []int

func (l *lengths) add(prefix netip.Prefix) {
	if i, found := slices.BinarySearch(*l, prefix.Bits()); !found {
		*l = slices.Insert(*l, i, prefix.Bits())
	}
}

// covering yields the shorter prefixes that contain prefix, longest first.
func (l lengths) covering(prefix netip.Prefix) iter.Seq[netip.Prefix] {
	return func(yield func(netip.Prefix) bool) {
		for _, bits := range slices.Backward(l) {
			if bits < prefix.Bits() && !yield(netip.PrefixFrom(prefix.Addr(), bits).Masked()) {
				return
			}
		}
	}
}
