package speaker

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"go.uber.org/zap"

	"pimd/sixpe/internal/config"
)

const (
	// endOfRIBLimit is how long stale paths wait for the End-of-RIB of a peer that is back.
	endOfRIBLimit = 6 * time.Minute
	// openConfirmLimit is far longer than the round trip that OpenConfirm should take.
	openConfirmLimit = 5 * time.Second
	// placeholder is the address of a peer that is always down. No real peer can have it.
	placeholder = "127.0.0.1"
)

// BeginRestart has the peers told that we kept forwarding (RFC 4724 section 4.1). Call it before Connect.
//
// GoBGP sends End-of-RIB the moment that it has every peer's. An ASBR's copies of their
// paths come later, so a peer that never answers makes GoBGP wait out the deferral time.
func (s *Speaker) BeginRestart(ctx context.Context) error {
	s.restarting = true
	if !s.config.IsBorder() || !s.config.GracefulRestart {
		return nil
	}
	peer := s.apiPeer(config.Peer{Session: config.Session{Address: netip.MustParseAddr(placeholder), AS: s.config.AS, Labeled: true}})
	peer.Conf.AdminDown, peer.Transport.PassiveMode = true, true
	return s.server.AddPeer(ctx, &api.AddPeerRequest{Peer: peer})
}

// EndRestart undoes BeginRestart.
func (s *Speaker) EndRestart(ctx context.Context) {
	s.restarting = false
	_ = s.server.DeletePeer(ctx, &api.DeletePeerRequest{Address: placeholder}) // only an ASBR has it
}

// Awaited returns the peers that have not yet sent all their routes.
func (s *Speaker) Awaited() (peers []netip.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, p := range s.config.Peers {
		if session := s.sessions[p.Address]; session == nil || !session.done(time.Now()) {
			peers = append(peers, p.Address)
		}
	}
	return peers
}

func (s *Speaker) gracefulRestart() *api.GracefulRestart {
	// Our End-of-RIB need wait for other peers only if we pass their routes on.
	deferral := time.Second
	if s.config.IsTransit() {
		deferral = s.config.ReconnectTime()
	}
	return &api.GracefulRestart{
		Enabled:         s.config.GracefulRestart,
		RestartTime:     uint32(s.config.RestartTime / time.Second),
		DeferralTime:    uint32(deferral / time.Second),
		LocalRestarting: s.restarting && s.config.GracefulRestart,
	}
}

func restartCapability(capabilities []bgp.ParameterCapabilityInterface) (restartTime time.Duration, found bool) {
	for _, capability := range capabilities {
		if c, ok := capability.(*bgp.CapGracefulRestart); ok {
			restartTime, found = time.Duration(c.Time)*time.Second, true
		}
	}
	return restartTime, found
}

// Tend drops the stale paths whose time is up, and starts over the sessions that GoBGP
// has wrong. When two GoBGPs dial each other at once, each may keep another
// connection, and wait in OpenConfirm for the hold time.
func (s *Speaker) Tend(ctx context.Context) (err error) {
	var renew []config.Peer
	s.mu.Lock()
	now := time.Now()
	for address, p := range s.peers {
		session, peer := s.sessions[address], zap.Stringer("peer", address)
		if dropped := session.expire(now); dropped > 0 {
			s.log.Warn("routes did not return after the peer's restart", peer, zap.Int("routes", dropped))
		}
		stuck := !session.opening.IsZero() && now.Sub(session.opening) > openConfirmLimit
		if stuck {
			s.log.Info("no KEEPALIVE follows the peer's OPEN; connecting again", peer)
		}
		if stuck || session.mustRenew && s.config.IsTransit() {
			renew, session.opening = append(renew, p), time.Time{}
		}
		session.mustRenew = false
	}
	s.mu.Unlock()
	for _, p := range renew {
		err = errors.Join(err, s.stopPeer(ctx, p.Address), s.startPeer(ctx, p))
	}
	return err
}
