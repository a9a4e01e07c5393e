package kernel

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pimd/sixpe/internal/plan"
)

type routeKey struct {
	table  uint32
	prefix netip.Prefix
	metric uint32
}

// routeStore writes its own messages, since the netlink package refuses an IPv4-mapped gateway.
type routeStore struct {
	*Kernel
	indexes map[string]int // of interfaces, for the length of one sync
}

func (s *routeStore) read(links []netlink.Link) (map[routeKey]plan.Route, error) {
	names := map[int]string{}
	for _, link := range links {
		names[link.Attrs().Index] = link.Attrs().Name
	}
	type entry struct {
		key   routeKey
		route plan.Route
	}
	entries, err := routes6(s.Kernel, func(r netlink.Route) (entry, bool) {
		if r.Protocol != protocol {
			return entry{}, false
		}
		return entry{routeKey{uint32(r.Table), toPrefix(r.Dst), uint32(r.Priority)}, toRoute(r, names)}, true
	})
	have := make(map[routeKey]plan.Route, len(entries))
	for _, e := range entries {
		have[e.key] = e.route
	}
	return have, err
}

func toRoute(r netlink.Route, names map[int]string) plan.Route {
	switch r.Type {
	case unix.RTN_THROW:
		return plan.Route{Type: plan.Throw}
	case unix.RTN_BLACKHOLE:
		return plan.Route{Type: plan.Discard}
	}
	route := plan.Route{MTU: r.MTU}
	for _, hop := range hopsOf(r) {
		route.Legs = append(route.Legs, plan.Leg{Interface: names[hop.LinkIndex], Gateway: toAddr(hop.Gw), Labels: toStack(hop.Encap)})
	}
	return route
}

func (s *routeStore) add(key routeKey, route plan.Route) error {
	err := s.write(key, route, unix.NLM_F_CREATE|unix.NLM_F_EXCL)
	if errors.Is(err, unix.EEXIST) {
		err = fmt.Errorf("someone else's route has our metric, %d", key.metric)
	}
	if err != nil {
		return fmt.Errorf("adding %s to table %d: %w", key.prefix, key.table, err)
	}
	return nil
}

func (s *routeStore) change(key routeKey, route plan.Route) error {
	return s.write(key, route, unix.NLM_F_REPLACE)
}

// remove names our protocol and metric, so the kernel matches no other route.
func (s *routeStore) remove(key routeKey) error {
	request, _ := s.request(unix.RTM_DELROUTE, 0, key)
	if _, err := request.Execute(unix.NETLINK_ROUTE, 0); err != nil && !errors.Is(err, unix.ESRCH) {
		return fmt.Errorf("removing %s from table %d: %w", key.prefix, key.table, err)
	}
	return nil
}

func (s *routeStore) write(key routeKey, route plan.Route, flags int) error {
	request, header := s.request(unix.RTM_NEWROUTE, flags, key)
	var multipath []byte
	for _, leg := range route.Legs {
		index, err := s.index(leg.Interface)
		if err != nil {
			return err
		}
		multipath = append(multipath, nexthop(leg, index).Serialize()...)
	}
	switch route.Type {
	case plan.Throw:
		header.Type = unix.RTN_THROW
	case plan.Discard:
		header.Type = unix.RTN_BLACKHOLE
	case plan.Forward: // of one next hop, the kernel makes a plain route
		request.AddData(nl.NewRtAttr(unix.RTA_MULTIPATH, multipath))
	}
	if route.MTU != 0 {
		// Forwarding heeds only a locked MTU. The kernel takes off the labels.
		metrics := nl.NewRtAttr(unix.RTA_METRICS, nil)
		metrics.AddRtAttr(unix.RTAX_MTU, nl.Uint32Attr(uint32(route.MTU)))
		metrics.AddRtAttr(unix.RTAX_LOCK, nl.Uint32Attr(1<<unix.RTAX_MTU))
		request.AddData(metrics)
	}
	_, err := request.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

func (s *routeStore) request(kind, flags int, key routeKey) (*nl.NetlinkRequest, *nl.RtMsg) {
	header := &nl.RtMsg{RtMsg: unix.RtMsg{
		Family: unix.AF_INET6, Dst_len: uint8(key.prefix.Bits()), Protocol: uint8(protocol), Type: unix.RTN_UNICAST,
	}}
	request := nl.NewNetlinkRequest(kind, flags|unix.NLM_F_ACK)
	request.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: s.writer}
	request.AddData(header)
	request.AddData(nl.NewRtAttr(unix.RTA_DST, key.prefix.Addr().AsSlice()))
	request.AddData(nl.NewRtAttr(unix.RTA_TABLE, nl.Uint32Attr(key.table)))
	request.AddData(nl.NewRtAttr(unix.RTA_PRIORITY, nl.Uint32Attr(key.metric)))
	return request, header
}

func nexthop(leg plan.Leg, index int) *nl.RtNexthop {
	gateway := leg.Gateway.As16()
	hop := &nl.RtNexthop{
		RtNexthop: unix.RtNexthop{Ifindex: int32(index)},
		Children:  []nl.NetlinkRequestData{nl.NewRtAttr(unix.RTA_GATEWAY, gateway[:])},
	}
	if leg.Gateway.Is4() {
		hop.Flags = unix.RTNH_F_ONLINK // MPLS output then finds the gateway by ARP
	}
	if len(leg.Labels) > 0 {
		labels := make([]int, len(leg.Labels))
		for i, label := range leg.Labels {
			labels[i] = int(label)
		}
		encap := nl.NewRtAttr(unix.RTA_ENCAP|unix.NLA_F_NESTED, nil)
		encap.AddRtAttr(nl.MPLS_IPTUNNEL_DST, nl.EncodeMPLSStack(labels...))
		hop.Children = append(hop.Children, nl.NewRtAttr(unix.RTA_ENCAP_TYPE, nl.Uint16Attr(nl.LWTUNNEL_ENCAP_MPLS)), encap)
	}
	return hop
}

func (s *routeStore) index(name string) (int, error) {
	if _, known := s.indexes[name]; !known {
		link, err := s.handle.LinkByName(name)
		if err != nil {
			return 0, fmt.Errorf("interface %s: %w", name, err)
		}
		s.indexes[name] = link.Attrs().Index
	}
	return s.indexes[name], nil
}
