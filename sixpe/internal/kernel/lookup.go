package kernel

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/sixpe/internal/config"
	"pimd/sixpe/internal/plan"
)

// Lookup returns the kernel's route to a BGP next hop.
func (k *Kernel) Lookup(nextHop netip.Addr) (plan.KernelRoute, error) {
	if !nextHop.IsGlobalUnicast() {
		return plan.KernelRoute{}, errors.New("it is not a routable unicast address")
	}
	// Only the plain answer has the source, and only the table's entry has the prefix and every hop.
	plain, err := k.get(nextHop, false)
	if err != nil {
		return plan.KernelRoute{}, err
	}
	if plain.Type == unix.RTN_LOCAL {
		return plan.KernelRoute{Local: true}, nil
	}
	entry, err := k.get(nextHop, true)
	if err != nil {
		return plan.KernelRoute{}, err
	}
	hops := hopsOf(entry)
	if hops[0].LinkIndex == 0 { // a nexthop object, with nexthop_compat_mode off
		hops = hopsOf(plain)
	}
	route := plan.KernelRoute{Prefix: toPrefix(entry.Dst), Source: toAddr(plain.Src)}
	for _, hop := range hops {
		if !isUp(hop) {
			continue
		}
		if hop.Via != nil {
			return route, fmt.Errorf("route %s has an IPv6 gateway", route.Prefix)
		}
		link, err := k.handle.LinkByIndex(hop.LinkIndex)
		if err != nil {
			return route, err
		}
		route.Hops = append(route.Hops, plan.Hop{
			Interface: link.Attrs().Name,
			Gateway:   toAddr(hop.Gw),
			Labels:    toStack(hop.Encap),
			LinkMTU:   link.Attrs().MTU,
			RouteMTU:  entry.MTU,
		})
	}
	return route, nil
}

func (k *Kernel) get(a netip.Addr, fibMatch bool) (netlink.Route, error) {
	routes, err := k.handle.RouteGetWithOptions(a.AsSlice(), &netlink.RouteGetOptions{FIBMatch: fibMatch})
	if err != nil {
		return netlink.Route{}, fmt.Errorf("the kernel has no route (%w)", err)
	}
	if len(routes) == 0 {
		return netlink.Route{}, errors.New("the kernel has no route")
	}
	return routes[0], nil
}

func onlyHop(r netlink.Route) *netlink.NexthopInfo {
	return &netlink.NexthopInfo{LinkIndex: r.LinkIndex, Gw: r.Gw, Via: r.Via, Encap: r.Encap, Flags: r.Flags}
}

// LocalRoutes returns what others have put into the main table.
func (k *Kernel) LocalRoutes(redistribute []config.Protocol) ([]plan.LocalRoute, error) {
	return routes6(k, func(r netlink.Route) (plan.LocalRoute, bool) {
		discard := r.Type == unix.RTN_BLACKHOLE || r.Type == unix.RTN_UNREACHABLE || r.Type == unix.RTN_PROHIBIT
		if r.Table != unix.RT_TABLE_MAIN || r.Protocol == protocol || r.Type != unix.RTN_UNICAST && !discard {
			return plan.LocalRoute{}, false
		}
		return plan.LocalRoute{
			Prefix:       toPrefix(r.Dst),
			Discard:      discard,
			LinkDown:     !slices.ContainsFunc(hopsOf(r), isUp),
			Redistribute: slices.Contains(redistribute, config.Protocol(r.Protocol)),
		}, true
	})
}

func hopsOf(r netlink.Route) []*netlink.NexthopInfo {
	if len(r.MultiPath) > 0 {
		return r.MultiPath
	}
	return []*netlink.NexthopInfo{onlyHop(r)}
}

func isUp(hop *netlink.NexthopInfo) bool {
	return hop.Flags&(unix.RTNH_F_DEAD|unix.RTNH_F_LINKDOWN) == 0
}
