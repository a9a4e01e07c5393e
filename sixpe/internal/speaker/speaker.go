// Package speaker runs GoBGP as a 6PE router's BGP.
package speaker

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/osrg/gobgp/v4/pkg/server"
	"go.uber.org/zap"

	"pimd/sixpe/internal/config"
)

// Speaker is a running BGP. Its methods are for one goroutine at a time, but for Reset.
type Speaker struct {
	server     *server.BgpServer
	log        *zap.Logger
	wake       func()
	unwatch    context.CancelFunc
	families   []bgp.Family // that some peer speaks
	peers      map[netip.Addr]config.Peer
	advertised map[netip.Prefix]bool
	restarting bool
	md5        md5Drops

	mu       sync.Mutex // GoBGP's goroutines use what follows
	config   *config.Config
	rib      rib
	sessions map[netip.Addr]*session
}

// Start listens for BGP connections, and has no peers until Connect. It calls
// wake, from another goroutine, whenever Changes or Tend has something to do.
func Start(c *config.Config, log *zap.Logger, wake func()) (*Speaker, error) {
	ctx, cancel := context.WithCancel(context.Background())
	s := &Speaker{
		log:        log,
		wake:       wake,
		unwatch:    cancel,
		config:     c,
		peers:      map[netip.Addr]config.Peer{},
		advertised: map[netip.Prefix]bool{},
		md5:        md5Drops{},
		rib:        newRIB(),
		sessions:   map[netip.Addr]*session{},
	}
	bridge := logBridge{log: log, holdExpired: s.onHoldExpired}
	// Without the GrpcListenAddress option, GoBGP opens no API port.
	s.server = server.NewBgpServer(server.LoggerOption(slog.New(bridge), new(slog.LevelVar)))
	go s.server.Serve()
	global := &api.Global{Asn: c.AS, RouterId: c.RouterID.String(), ListenPort: int32(c.Port)}
	err := s.server.StartBgp(ctx, &api.StartBgpRequest{Global: global})
	if err == nil {
		callbacks := server.WatchEventMessageCallbacks{OnPathUpdate: s.onPaths, OnPathEor: s.onEndOfRIB, OnPeerUpdate: s.onPeer}
		err = s.server.WatchEvent(ctx, callbacks, server.WatchPostUpdate(false, "", ""), server.WatchEor(false), server.WatchPeer())
	}
	if err != nil {
		s.Stop()
		return nil, fmt.Errorf("starting BGP on port %d: %w", c.Port, err)
	}
	return s, nil
}

// Stop ends every session with a Cease. For a restart, end the process without it: GoBGP's
// own graceful stop takes one peer at a time, and withdraws its paths from the others.
func (s *Speaker) Stop() {
	s.unwatch()
	s.server.Stop()
}

// Reset ends a session with a Cease, so that the peer's paths go. It leaves a peer
// that is not established alone, and so one that is restarting (RFC 5882 section 4.3.2).
func (s *Speaker) Reset(peer netip.Addr, why string) {
	s.mu.Lock()
	if session := s.sessions[peer]; session != nil && session.up {
		session.reason = why
	}
	s.mu.Unlock()
	request := &api.ResetPeerRequest{Address: peer.String(), Communication: why}
	if err := s.server.ResetPeer(context.Background(), request); err != nil {
		s.log.Warn("cannot end a session", zap.Stringer("peer", peer), zap.Error(err))
	}
}

func (s *Speaker) onHoldExpired(peer netip.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if session := s.sessions[peer]; session != nil {
		session.holdExpired = true
	}
}

func (s *Speaker) onPeer(event *apiutil.WatchEventMessage_PeerEvent, _ time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := event.Peer.State
	session, now := s.sessions[state.NeighborAddress], time.Now()
	if session == nil || event.Type != apiutil.PEER_EVENT_STATE {
		return
	}
	wasOpening := !session.opening.IsZero()
	session.opening = time.Time{}
	switch state.SessionState {
	case bgp.BGP_FSM_OPENCONFIRM:
		session.opening = now
	case bgp.BGP_FSM_ESTABLISHED:
		s.log.Info("peer is up", zap.Stringer("peer", session.peer))
		restartTime, graceful := restartCapability(state.RemoteCap)
		session.established(now, graceful && s.config.GracefulRestart, restartTime, endOfRIBLimit)
	case bgp.BGP_FSM_IDLE:
		if s.onIdle(session, state, now); wasOpening {
			endAccepted(session.peer, s.config.Port)
		}
	}
	s.wake()
}

func (s *Speaker) onIdle(session *session, state apiutil.PeerState, now time.Time) {
	byTransport := state.DisconnectReason == api.PeerState_DISCONNECT_REASON_GRACEFUL_RESTART
	switch {
	case session.up && session.holdExpired:
		session.reason = "nothing came from it for the hold time"
	case state.AdminState == api.PeerState_ADMIN_STATE_PFX_CT:
		session.reason, session.overLimit = "it sent more than prefix_limit", true
	case session.up && session.reason != "" && !byTransport: // Reset has given it
	case byTransport:
		session.reason = "the connection was closed"
	case state.DisconnectMessage != "":
		session.reason = state.DisconnectMessage
	}
	switch peer := zap.Stringer("peer", session.peer); {
	case !session.up:
	case session.lost(now, byTransport):
		s.log.Info("peer is restarting; keeping its routes", peer, zap.Duration("for", session.restartTime))
	default:
		s.log.Warn("peer is down", peer, zap.String("reason", session.reason))
	}
}
