package pim

import (
	"net/netip"
	"slices"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim/wire"
)

// This file is Anycast-RP (RFC 4610).

// peerStops records which peers have said that they need a source's Registers no more.
type peerStops struct {
	stopped []netip.Addr
	since   timer.Time
}

func (role *rpRole) isPeer(addr netip.Addr) bool {
	return slices.Contains(role.router.cfg.RP.Anycast.Peers, addr)
}

// isAnycast reports whether other routers hold one of our addresses too.
func (role *rpRole) isAnycast(addr netip.Addr) bool {
	r := role.router
	return len(r.cfg.RP.Anycast.Peers) > 0 && slices.Contains(r.cfg.RP.Addresses, addr)
}

// copyToPeers passes a DR's Register on, with its hop limit (section 4). Copies
// go to the peers' own addresses, and only a Register to the shared address is
// copied, so none can loop even if the members' lists differ.
func (role *rpRole) copyToPeers(msg wire.Register, outer mroute.Packet) {
	r := role.router
	local := r.cfg.RP.Anycast.Local
	for _, peer := range r.cfg.RP.Anycast.Peers {
		about := report.About{Flow: mroute.Flow{Source: msg.Source, Group: msg.Group}, Peer: peer}
		if !r.addresses.owns(local) {
			r.rec.Count(noAddress, about)
			return
		}
		r.outbox.post(mroute.Packet{Src: local, Dst: peer, HopLimit: outer.HopLimit, TrafficClass: outer.TrafficClass}, &msg)
		r.rec.Count(registersCopied, about)
	}
}

// peersAreServed reports whether the DR may be stopped without a loss to any
// peer's listeners, which section 4 would accept. A silent peer delays that by
// peerWait, and no longer.
func (s *source) peersAreServed() bool {
	r := s.group.router
	peers := r.cfg.RP.Anycast.Peers
	if len(peers) == 0 {
		return true
	}
	t := s.traffic
	if t.peers == nil {
		t.peers = &peerStops{since: r.now}
	}
	return len(t.peers.stopped) >= len(peers) || r.now.Sub(t.peers.since) >= peerWait
}

func (role *rpRole) peerStopped(flow mroute.Flow, peer netip.Addr) {
	s := role.router.tib.findSource(flow)
	if s == nil || s.traffic == nil {
		return
	}
	s.peersAreServed()
	if p := s.traffic.peers; !slices.Contains(p.stopped, peer) {
		p.stopped = append(p.stopped, peer)
	}
}
