package bfd

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

const (
	singleHopPort   = 3784 // RFC 5881
	multihopPort    = 4784 // RFC 5883
	firstSourcePort = 49152
	sourcePorts     = 65536 - firstSourcePort
	maxTTL          = 255
	networkControl  = 0xc0 // DSCP CS6
)

// localEnd returns where to listen for a peer: single-hop BFD is for one on a subnet of ours.
func localEnd(c Config) (netip.AddrPort, error) {
	addresses, err := net.InterfaceAddrs()
	if err != nil {
		return netip.AddrPort{}, err
	}
	port := uint16(multihopPort)
	if c.Adjacent || slices.ContainsFunc(addresses, func(a net.Addr) bool {
		subnet, ok := a.(*net.IPNet)
		return ok && subnet.Contains(c.Peer.AsSlice()) && subnet.Contains(c.Local.AsSlice())
	}) {
		port = singleHopPort
	}
	if c.Local.IsValid() {
		return netip.AddrPortFrom(c.Local, port), nil
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(c.Peer, port))) // sends nothing
	if err != nil {
		return netip.AddrPort{}, err
	}
	defer conn.Close()
	return netip.AddrPortFrom(conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), port), nil
}

// listener is the socket on which the sessions of one local address hear their peers.
type listener struct {
	*net.UDPConn
	local netip.AddrPort
}

// listen does not share the port: Linux would give one daemon the other's packets.
func listen(local netip.AddrPort) (listener, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(local))
	if errors.Is(err, syscall.EADDRINUSE) {
		return listener{}, fmt.Errorf("UDP port %d is taken by another BFD daemon, such as FRR's bfdd or BIRD", local.Port())
	} else if err != nil {
		return listener{}, err
	}
	if local.Addr().Is4() {
		err = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagTTL, true)
	} else {
		err = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagHopLimit, true)
	}
	if err != nil {
		conn.Close()
	}
	return listener{conn, local}, err
}

// onLink reports whether a packet's control messages show that no router forwarded it (RFC 5881 section 5).
func (l listener) onLink(control []byte) bool {
	if l.local.Addr().Is4() {
		var m ipv4.ControlMessage
		return m.Parse(control) == nil && m.TTL == maxTTL
	}
	var m ipv6.ControlMessage
	return m.Parse(control) == nil && m.HopLimit == maxTTL
}

// openSender takes a source port as RFC 5881 section 4 demands.
func openSender(local netip.Addr) (conn *net.UDPConn, err error) {
	for range 100 {
		port := uint16(firstSourcePort + rand.N(sourcePorts))
		conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(local, port)))
		if !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	if local.Is4() {
		c := ipv4.NewConn(conn)
		err = errors.Join(c.SetTTL(maxTTL), c.SetTOS(networkControl))
	} else {
		c := ipv6.NewConn(conn)
		err = errors.Join(c.SetHopLimit(maxTTL), c.SetTrafficClass(networkControl))
	}
	if err != nil {
		conn.Close()
	}
	return conn, err
}
