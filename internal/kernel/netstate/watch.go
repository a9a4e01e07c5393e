package netstate

import (
	"errors"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
)

const (
	eventBuffer = 8 << 20 // about 13,000 routes

	// The table and the prefixes come first in a route message. The rest is not read.
	routeBatch, routeEventSize = 256, 96

	// routePause lets routes gather after the first few, so that a full table
	// costs a wake-up a batch instead of one a route.
	routePause = 5 * time.Millisecond
	retryPause = 20 * time.Millisecond
)

func subscribeLinks() (*nl.NetlinkSocket, error) {
	s, err := nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_RULE, unix.RTNLGRP_NEXTHOP, unix.RTNLGRP_IPV6_NETCONF)
	if err != nil {
		return nil, err
	}
	return s, sock.ReceiveBuffer(eventBuffer)(s.GetFd())
}

// subscribeRoutes opens a socket of our own, to read the starts of events in
// batches. With the library's, a full table takes seven times the CPU.
func subscribeRoutes() (*sock.Socket, error) {
	addr := &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: unix.RTMGRP_IPV6_ROUTE}
	return sock.OpenQuiet(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE, sock.ReceiveBuffer(eventBuffer), sock.Bind(addr))
}

func (s *State) start(inexact bool) error {
	routes, err := sock.NewReader(s.routeEvents, routeBatch, routeEventSize)
	if err != nil {
		return err
	}
	s.workers.Go(func() { defer routes.Free(); s.watchRoutes(routes) })
	s.workers.Go(func() { s.watchLinks(inexact) })
	s.workers.Go(s.watchMirror)
	return nil
}

// watchLinks follows links, addresses, rules, nexthop objects and sysctls. While events
// are lost it keeps taking in the rest, and tries for an exact reading whenever
// none are waiting.
func (s *State) watchLinks(lost bool) {
	for !s.closed() {
		var c Change
		if !lost || readable(s.linkEvents) {
			events, _, err := s.linkEvents.Receive()
			lost = lost || err != nil
			for _, m := range events {
				s.linkEvent(m, &c)
			}
		} else if all, err := readDevices(s.linkConn); err == nil {
			s.links.replace(all, &c)
			_ = s.policy.read(s.linkConn) // it fails only where reading the links does
			lost, c.AllRoutes, c.Gap = false, true, true
		} else {
			s.pause(retryPause)
		}
		if len(c.Links)+len(c.Removed) > 0 && s.policy.linksChanged(&s.links) {
			c.AllRoutes = true
		}
		for _, l := range c.Links { // the kernel announces a subnet's route before its address is usable
			for _, p := range l.Addrs {
				if routable(p.Addr()) {
					c.Prefixes = append(c.Prefixes, p.Masked())
				}
			}
		}
		if c.AllRoutes {
			s.invalidateRoutes()
		}
		s.changes.post(c)
	}
}

func readable(s *nl.NetlinkSocket) bool {
	n, _ := unix.Poll([]unix.PollFd{{Fd: int32(s.GetFd()), Events: unix.POLLIN}}, 0)
	return n != 0
}

func (s *State) linkEvent(m syscall.NetlinkMessage, c *Change) {
	switch kind := m.Header.Type; kind {
	case unix.RTM_NEWRULE:
		s.policy.addRule(m.Data)
		c.AllRoutes = true
	case unix.RTM_DELRULE, unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
		c.AllRoutes = true
	case unix.RTM_NEWNETCONF:
		// A new link's message has every setting, and a changed sysctl's has only that one.
		const header, forwarding, ignoreRoutesWithLinkdown = 4, 2, 6 // linux/netconf.h
		settings := attributesAfter(header, m.Data)
		c.AllRoutes = c.AllRoutes || settings.get(ignoreRoutesWithLinkdown) != nil && settings.get(forwarding) == nil
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		s.links.update(s.links.all.applyLink(m.Data, kind == unix.RTM_NEWLINK), c)
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		s.links.update(s.links.all.applyAddress(m.Data, kind == unix.RTM_NEWADDR), c)
	}
}

// invalidateRoutes prepares for every route to be looked up again.
func (s *State) invalidateRoutes() {
	// The kernel announces a link or nexthop before it has changed the routes,
	// but holds one lock over both. A request for a link waits for that lock.
	loopback := nl.NewIfInfomsg(unix.AF_UNSPEC)
	loopback.Index = 1
	_ = s.linkConn.each(request(unix.RTM_GETLINK, 0, loopback), func([]byte) {})
	s.fib.nexthopsStale.Store(true)
	s.mirror.invalidate()
}

func (s *State) watchRoutes(r *sock.Reader) {
	var prefixes []netip.Prefix
	var lost bool
	for {
		// After an overflow the kernel drops in silence until the socket is empty.
		n, err := r.Read(!lost)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		prefixes = prefixes[:0]
		for i := range n {
			prefixes = s.routeEvent(r.Data(i), prefixes)
		}
		if s.postRoutes(prefixes); len(prefixes) > 0 {
			s.postAgain(prefixes[len(prefixes)-1])
		}
		switch {
		case err != nil:
			lost = true
		case n == routeBatch:
		case lost && n > 0:
		case lost:
			if lost = s.policy.read(s.linkConn) != nil; lost {
				s.pause(retryPause)
			}
			s.mirror.invalidate()
			s.changes.post(Change{AllRoutes: true})
		default:
			s.pause(routePause)
		}
	}
}

func (s *State) postRoutes(prefixes []netip.Prefix) {
	s.changes.post(Change{Prefixes: s.statics.Load().appendAffected(prefixes)})
}

// postAgain is for the last route of a batch. The kernel announces a new route before look-ups find it,
// under no lock that we could wait for. That takes microseconds, unless a hypervisor stops its CPU.
func (s *State) postAgain(prefix netip.Prefix) {
	for _, wait := range []time.Duration{routePause, time.Second} {
		time.AfterFunc(wait, func() { s.postRoutes([]netip.Prefix{prefix}) })
	}
}

func (s *State) routeEvent(event []byte, prefixes []netip.Prefix) []netip.Prefix {
	r := parseRouteEvent(event)
	if !r.prefix.IsValid() || !routable(r.prefix.Addr()) && r.prefix.Bits() >= 10 {
		return prefixes
	}
	s.policy.add(selector{from: r.from})
	if r.table == s.mirror.table.Load() {
		s.mirror.invalidate()
	}
	if n := len(prefixes); n > 0 && prefixes[n-1] == r.prefix {
		return prefixes
	}
	return append(prefixes, r.prefix)
}

func (s *State) pause(d time.Duration) {
	select {
	case <-time.After(d):
	case <-s.done:
	}
}
