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
	routes, err := s.routes6(func(r netlink.Route) bool { return r.Protocol == protocol && r.Priority == metric })
	have := map[routeKey]plan.Route{}
	for _, r := range routes {
		route := plan.Route{Throw: true}
		if r.Type != unix.RTN_THROW {
			route = plan.Route{Interface: names[r.LinkIndex], Gateway: toAddr(r.Gw), Labels: toStack(r.Encap), MTU: r.MTU}
		}
		have[routeKey{uint32(r.Table), toPrefix(r.Dst)}] = route
	}
	return have, err
}

func (s *routeStore) add(key routeKey, route plan.Route) error {
	err := s.write(key, route, unix.NLM_F_CREATE|unix.NLM_F_EXCL)
	if errors.Is(err, unix.EEXIST) {
		err = fmt.Errorf("someone else's route has our metric, %d", metric)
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
	if route.Throw {
		header.Type = unix.RTN_THROW
	} else {
		index, err := s.index(route.Interface)
		if err != nil {
			return err
		}
		if route.Gateway.Is4() {
			header.Flags |= unix.RTNH_F_ONLINK // MPLS output then finds the gateway by ARP
		}
		for _, attr := range hopAttributes(route, index) {
			request.AddData(attr)
		}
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
	request.AddData(nl.NewRtAttr(unix.RTA_PRIORITY, nl.Uint32Attr(metric)))
	return request, header
}

func hopAttributes(route plan.Route, index int) []*nl.RtAttr {
	gateway := route.Gateway.As16()
	attrs := []*nl.RtAttr{
		nl.NewRtAttr(unix.RTA_OIF, nl.Uint32Attr(uint32(index))),
		nl.NewRtAttr(unix.RTA_GATEWAY, gateway[:]),
	}
	if len(route.Labels) > 0 {
		labels := make([]int, len(route.Labels))
		for i, label := range route.Labels {
			labels[i] = int(label)
		}
		encap := nl.NewRtAttr(unix.RTA_ENCAP|unix.NLA_F_NESTED, nil)
		encap.AddRtAttr(nl.MPLS_IPTUNNEL_DST, nl.EncodeMPLSStack(labels...))
		attrs = append(attrs, nl.NewRtAttr(unix.RTA_ENCAP_TYPE, nl.Uint16Attr(nl.LWTUNNEL_ENCAP_MPLS)), encap)
	}
	if route.MTU != 0 {
		// Forwarding heeds only a locked MTU. The kernel takes off the labels.
		metrics := nl.NewRtAttr(unix.RTA_METRICS, nil)
		metrics.AddRtAttr(unix.RTAX_MTU, nl.Uint32Attr(uint32(route.MTU)))
		metrics.AddRtAttr(unix.RTAX_LOCK, nl.Uint32Attr(1<<unix.RTAX_MTU))
		attrs = append(attrs, metrics)
	}
	return attrs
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
