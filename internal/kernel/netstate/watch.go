package netstate

import (
	"errors"
	"net/netip"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
)

const (
	eventBuffer = 8 << 20 // about 13,000 routes

	linkBatch, linkEventSize = 16, 32 << 10
	// The table and the prefix come first in a route message. The rest is not read.
	routeBatch, routeEventSize = 256, 96

	// routePause lets routes gather after the first few, so that a full table
	// costs a wake-up a batch instead of one a route.
	routePause = 5 * time.Millisecond
	retryPause = 20 * time.Millisecond
)

func subscribe(groups ...int) (*sock.Socket, error) {
	addr := &unix.SockaddrNetlink{Family: unix.AF_NETLINK}
	for _, group := range groups {
		addr.Groups |= 1 << (group - 1)
	}
	return sock.OpenQuiet(unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE, sock.ReceiveBuffer(eventBuffer), sock.Bind(addr))
}

func (s *State) start(inexact bool) error {
	links, err := sock.NewReader(s.linkEvents, linkBatch, linkEventSize)
	if err != nil {
		return err
	}
	s.workers.Go(func() { defer links.Free(); s.watchLinks(links, inexact) })
	routes, err := sock.NewReader(s.routeEvents, routeBatch, routeEventSize)
	if err != nil {
		return err
	}
	s.workers.Go(func() { defer routes.Free(); s.watchRoutes(routes) })
	s.workers.Go(s.watchMirror)
	return nil
}

// watchLinks follows links, addresses, rules and nexthop objects. While events
// are lost it keeps taking in the rest, and tries for an exact reading whenever
// none are waiting.
func (s *State) watchLinks(r *sock.Reader, lost bool) {
	for {
		read := r.Read
		if lost {
			read = r.Poll
		}
		n, err := read()
		if errors.Is(err, os.ErrClosed) {
			return
		}
		var c Change
		lost = lost || err != nil
		for i := range n {
			event := r.Message(i)
			lost = lost || event.Truncated
			for m := range messages(event.Data) {
				s.linkEvent(m, &c)
			}
		}
		if lost && n == 0 && err == nil {
			if all, err := readDevices(s.linkConn); err == nil {
				s.links.replace(all, &c)
				lost, c.AllRoutes = false, true
			} else {
				s.pause(retryPause)
			}
		}
		if c.AllRoutes {
			s.routesUpset()
		}
		s.changes.post(c)
	}
}

func (s *State) linkEvent(m message, c *Change) {
	switch m.kind {
	case unix.RTM_NEWRULE, unix.RTM_DELRULE, unix.RTM_NEWNEXTHOP, unix.RTM_DELNEXTHOP:
		c.AllRoutes = true
	default:
		if index := s.links.all.apply(m); index != 0 {
			s.links.update(index, c)
		}
	}
}

// routesUpset prepares for every route to be looked up again.
func (s *State) routesUpset() {
	// The kernel announces a link or nexthop before it has changed the routes,
	// but holds one lock over both. Any request for a link waits for that lock.
	_, _ = s.linkConn.get(s.linkConn.begin(unix.RTM_GETLINK, unix.AF_UNSPEC, unix.SizeofIfInfomsg))
	s.fib.nexthopsStale.Store(true)
	s.mirror.invalidate()
}

func (s *State) watchRoutes(r *sock.Reader) {
	var prefixes []netip.Prefix
	var lost bool
	for {
		// After an overflow the kernel drops in silence until the socket is empty.
		read := r.Read
		if lost {
			read = r.Poll
		}
		n, err := read()
		if errors.Is(err, os.ErrClosed) {
			return
		}
		prefixes = prefixes[:0]
		for i := range n {
			for m := range messages(r.Message(i).Data) {
				prefixes = s.routeEvent(m, prefixes)
			}
		}
		s.changes.post(Change{Prefixes: s.statics.Load().appendAffected(prefixes)})
		switch {
		case err != nil:
			lost = true
		case n == routeBatch:
		case lost && n > 0:
		case lost:
			lost = false
			s.mirror.invalidate()
			s.changes.post(Change{AllRoutes: true})
		default:
			s.pause(routePause)
		}
	}
}

func (s *State) routeEvent(m message, prefixes []netip.Prefix) []netip.Prefix {
	r, ok := parseRoute(m.body, nil)
	if !ok || !routable(r.prefix.Addr()) && r.prefix.Bits() >= 10 {
		return prefixes
	}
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
