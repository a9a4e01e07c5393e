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

// Speaker is a running BGP. Its methods are for one goroutine at a time.
type Speaker struct {
	server     *server.BgpServer
	log        *zap.Logger
	wake       func()
	unwatch    context.CancelFunc
	config     *config.Config
	families   []bgp.Family // that some peer speaks
	peers      map[netip.Addr]config.Peer
	advertised map[netip.Prefix]bool

	mu      sync.Mutex // GoBGP's goroutine writes what follows
	touched map[netip.Prefix]bool
	up      map[netip.Addr]bool
	opening map[netip.Addr]time.Time // since when in OpenConfirm
	reasons map[netip.Addr]string
}

// Start listens for BGP connections, and has no peers until Configure. It calls
// wake, from another goroutine, whenever Changes has something new.
func Start(c *config.Config, log *zap.Logger, wake func()) (*Speaker, error) {
	ctx, cancel := context.WithCancel(context.Background())
	s := &Speaker{
		// Without the GrpcListenAddress option, GoBGP opens no API port.
		server:     server.NewBgpServer(server.LoggerOption(slog.New(logBridge{log}), new(slog.LevelVar))),
		log:        log,
		wake:       wake,
		unwatch:    cancel,
		config:     c,
		peers:      map[netip.Addr]config.Peer{},
		advertised: map[netip.Prefix]bool{},
		touched:    map[netip.Prefix]bool{},
		up:         map[netip.Addr]bool{},
		opening:    map[netip.Addr]time.Time{},
		reasons:    map[netip.Addr]string{},
	}
	go s.server.Serve()
	global := &api.Global{Asn: c.AS, RouterId: c.RouterID.String(), ListenPort: int32(c.Port)}
	err := s.server.StartBgp(ctx, &api.StartBgpRequest{Global: global})
	if err == nil {
		callbacks := server.WatchEventMessageCallbacks{OnPathUpdate: s.onPaths, OnPeerUpdate: s.onPeer}
		err = s.server.WatchEvent(ctx, callbacks, server.WatchPostUpdate(false, "", ""), server.WatchPeer())
	}
	if err != nil {
		s.Stop()
		return nil, fmt.Errorf("starting BGP on port %d: %w", c.Port, err)
	}
	return s, nil
}

// Stop ends every session with a Cease.
func (s *Speaker) Stop() {
	s.unwatch()
	s.server.Stop()
}

func (s *Speaker) onPaths(paths []*apiutil.Path, _ time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, path := range paths {
		if prefix, _ := parseNLRI(path.Nlri); prefix.IsValid() && path.PeerAddress.IsValid() {
			s.touched[prefix] = true
			s.wake()
		}
	}
}

func (s *Speaker) onPeer(event *apiutil.WatchEventMessage_PeerEvent, _ time.Time) {
	if event.Type != apiutil.PEER_EVENT_STATE {
		return
	}
	state := event.Peer.State
	address := state.NeighborAddress
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.opening, address)
	switch state.SessionState {
	case bgp.BGP_FSM_OPENCONFIRM:
		s.opening[address] = time.Now()
	case bgp.BGP_FSM_ESTABLISHED:
		s.log.Info("peer is up", zap.Stringer("peer", address))
		s.up[address] = true
		delete(s.reasons, address)
	case bgp.BGP_FSM_IDLE:
		if s.up[address] {
			s.log.Warn("peer is down", zap.Stringer("peer", address), zap.String("reason", state.DisconnectMessage))
		}
		delete(s.up, address)
		if state.DisconnectMessage != "" {
			s.reasons[address] = state.DisconnectMessage
		}
	}
}
