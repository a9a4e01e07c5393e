package bfd

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

// maxStrangers bounds the routers on a link that we watch although they are no PIM neighbors.
const maxStrangers = 256

// Link is an interface with BFD, and its PIM neighbors.
type Link struct {
	Index        mroute.IfIndex
	Address      netip.Addr // ours
	PointToPoint bool
	Interval     time.Duration
	Multiplier   uint8
	Neighbors    []Neighbor
}

// Neighbor is a router to watch. Another daemon's session with any of its addresses is followed.
type Neighbor struct {
	Address   netip.Addr
	Secondary []netip.Addr
}

type link struct {
	Link
	router      *Router
	enabled     bool // else its sessions are closing
	listenUntil timer.Time
	neighbors   []*neighbor // by address
	secondary   map[netip.Addr]*neighbor
}

func (l *link) timing() timing { return timing{l.Interval, l.Multiplier, l.router.restarting} }

// serialMask is the part of a discriminator that tells a new session from the last.
const serialMask = 0xff

// stem is the rest. It cannot be guessed from outside, yet the next process comes
// to the same one, and so knows its sessions without any saved state.
func (l *link) stem(peer netip.Addr) uint32 {
	from, to := l.Address.As16(), peer.As16()
	sum := sha256.Sum256(slices.Concat(l.router.secret, binary.BigEndian.AppendUint32(nil, uint32(l.Index)), from[:], to[:]))
	return binary.BigEndian.Uint32(sum[:]) &^ serialMask
}

// resumable reports whether a packet is for an Up session of an earlier process.
func (l *link) resumable(from netip.Addr, c control) bool {
	return c.state == Up && c.yours&^serialMask == l.stem(from) && l.router.sessions[c.yours] == nil
}

func (l *link) search(addr netip.Addr) (int, bool) {
	return slices.BinarySearchFunc(l.neighbors, addr, func(n *neighbor, a netip.Addr) int { return n.addr.Compare(a) })
}

// find returns the router that has an address, or nil.
func (l *link) find(addr netip.Addr) *neighbor {
	if i, ok := l.search(addr); ok {
		return l.neighbors[i]
	}
	return l.secondary[addr]
}

func (l *link) ensure(addr netip.Addr) *neighbor {
	i, ok := l.search(addr)
	if !ok {
		n := &neighbor{link: l, addr: addr, fresh: true, since: l.router.now}
		n.listen()
		l.neighbors = slices.Insert(l.neighbors, i, n)
	}
	return l.neighbors[i]
}

func (l *link) remove(n *neighbor) {
	r := l.router
	i, _ := l.search(n.addr)
	l.neighbors = slices.Delete(l.neighbors, i, i+1)
	for _, addr := range n.secondary {
		if l.secondary[addr] == n {
			delete(l.secondary, addr)
		}
	}
	n.endOwn()
	r.timers.Set(n, timer.Off)
	if !l.enabled && len(l.neighbors) == 0 {
		delete(r.links, l.Index)
	}
}

// set takes the link's present settings and neighbors.
func (l *link) set(info Link) {
	r := l.router
	for l.Address != info.Address && len(l.neighbors) > 0 { // to the others we are a new router
		l.remove(l.neighbors[0])
	}
	l.Link = info
	wanted := map[*neighbor]bool{}
	for _, known := range info.Neighbors {
		n := l.ensure(known.Address)
		n.forgetAt, n.secondary, wanted[n] = timer.Off, known.Secondary, true
	}
	clear(l.secondary)
	for _, n := range l.neighbors {
		if !wanted[n] && !n.forgetAt.Running() {
			if n.forgetAt = r.now; n.failure.lasting && l.hasRoomForStranger() {
				n.forgetAt = r.now.Add(lingerTime)
			}
		}
		for _, addr := range n.secondary {
			if wanted[n] || l.secondary[addr] == nil {
				l.secondary[addr] = n
			}
		}
		r.touch(n)
	}
}

func (l *link) hasRoomForStranger() bool { return len(l.neighbors)-len(l.Neighbors) <= maxStrangers }

// disable closes the link's sessions. The last to close takes the link with it.
func (l *link) disable() {
	r := l.router
	if l.enabled = false; len(l.neighbors) == 0 {
		delete(r.links, l.Index)
	}
	for _, n := range l.neighbors {
		n.forgetAt = r.now
		r.touch(n)
	}
}

// sender returns the router that a packet is from, and the address that it counts as being from.
func (l *link) sender(from netip.Addr, c control) (*neighbor, netip.Addr) {
	r, n := l.router, l.find(from)
	if l.PointToPoint && len(l.neighbors) == 1 && c.yours == 0 && !r.portTaken {
		// RFC 5881 section 6: a first packet may have any source, but must not end a session that has another.
		if only := l.neighbors[0]; only.own == nil || only.own.local.yours == 0 || only.own.local.yours == c.mine {
			return only, only.addr
		}
	}
	if n == nil && l.enabled && r.now < l.listenUntil && l.hasRoomForStranger() && l.resumable(from, c) {
		n = l.ensure(from)
		n.forgetAt = r.now.Add(lingerTime)
	}
	return n, from
}
