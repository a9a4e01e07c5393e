package speaker

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"pimd/sixpe/internal/config"
)

// Configure applies c, and ends the sessions whose settings changed. All end if this
// router starts or stops being an ASBR, or its graceful restart changes. The caller
// must advertise everything anew and then call Connect, so that End-of-RIB follows it all.
func (s *Speaker) Configure(ctx context.Context, c *config.Config) error {
	var errs []error
	resetAll := c.IsBorder() != s.config.IsBorder() || c.GracefulRestart != s.config.GracefulRestart || c.RestartTime != s.config.RestartTime
	for address, p := range s.peers {
		s.mu.Lock()
		overLimit := s.sessions[address].overLimit
		s.mu.Unlock()
		if resetAll || overLimit || !slices.ContainsFunc(c.Peers, func(next config.Peer) bool { return next.Session == p.Session }) {
			errs = append(errs, s.stopPeer(ctx, address))
			s.dropSession(address)
		}
	}
	s.mu.Lock()
	s.config = c
	s.mu.Unlock()
	for _, p := range c.Peers {
		if !slices.Contains(s.families, family(p)) {
			s.families = append(s.families, family(p))
		}
	}
	if err := s.setPolicy(ctx); err != nil {
		errs = append(errs, fmt.Errorf("setting the BGP policy: %w", err))
	}
	return errors.Join(errs...)
}

// Connect starts the peers that are new, or went over their prefix limit, and applies new filters to the others.
func (s *Speaker) Connect(ctx context.Context) error {
	var errs []error
	s.SampleMD5()
	for _, p := range s.config.Peers {
		apply := s.startPeer
		if _, running := s.peers[p.Address]; running {
			apply = s.refreshPeer
		}
		if err := apply(ctx, p); err != nil {
			errs = append(errs, fmt.Errorf("peer %s: %w", p.Address, err))
		}
	}
	return errors.Join(errs...)
}

func (s *Speaker) startPeer(ctx context.Context, p config.Peer) error {
	s.mu.Lock()
	if s.sessions[p.Address] == nil {
		s.sessions[p.Address] = &session{peer: p.Address, rib: &s.rib, downSince: time.Now()}
	}
	peer := s.apiPeer(p)
	peer.Conf.AdminDown = s.sessions[p.Address].overLimit
	s.mu.Unlock()
	if err := s.server.AddPeer(ctx, &api.AddPeerRequest{Peer: peer}); err != nil {
		return err
	}
	s.peers[p.Address] = p
	return nil
}

func (s *Speaker) refreshPeer(ctx context.Context, p config.Peer) error {
	before, address := s.peers[p.Address], p.Address.String()
	s.peers[p.Address] = p
	peer, err := s.peer(ctx, p, false)
	refilter := func(direction api.ResetPeerRequest_Direction) {
		err = errors.Join(err, s.server.ResetPeer(ctx, &api.ResetPeerRequest{Address: address, Soft: true, Direction: direction}))
	}
	if !p.Import.Equal(before.Import) {
		refilter(api.ResetPeerRequest_DIRECTION_IN)
	}
	// While we restart nothing has been sent, and this would send End-of-RIB too soon.
	if !p.Export.Equal(before.Export) && !peer.GetGracefulRestart().GetLocalRestarting() {
		refilter(api.ResetPeerRequest_DIRECTION_OUT)
	}
	return err
}

func (s *Speaker) stopPeer(ctx context.Context, address netip.Addr) error {
	delete(s.peers, address)
	return s.server.DeletePeer(ctx, &api.DeletePeerRequest{Address: address.String()})
}

func (s *Speaker) dropSession(address netip.Addr) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sessions[address].forget()
	delete(s.sessions, address)
}

func family(p config.Peer) bgp.Family {
	if p.Labeled {
		return bgp.RF_IPv6_MPLS
	}
	return bgp.RF_IPv6_UC
}

func (s *Speaker) apiPeer(p config.Peer) *api.Peer {
	role := s.config.Role(p)
	apiFamily := &api.Family{Afi: api.Family_AFI_IP6, Safi: api.Family_Safi(family(p).Safi())}
	transport := &api.Transport{RemotePort: uint32(p.Port)}
	if local := s.config.LocalAddress(p); local.IsValid() {
		transport.LocalAddress = local.String()
	}
	addPath := &api.AddPathsConfig{Receive: p.AddPath}
	if p.AddPath && role == config.Client {
		addPath.SendMax = math.MaxUint8
	}
	hold, retry := uint64(p.HoldTime/time.Second), uint64(p.ConnectRetry/time.Second)
	return &api.Peer{
		Conf: &api.PeerConf{
			NeighborAddress: p.Address.String(),
			PeerAsn:         p.AS,
			AuthPassword:    p.Password,
			AllowOwnAsn:     math.MaxUint8, // the import policy drops loops
		},
		Transport: transport,
		Timers: &api.Timers{Config: &api.TimersConfig{
			HoldTime: hold, KeepaliveInterval: hold / 3, ConnectRetry: retry, IdleHoldTimeAfterReset: retry,
		}},
		EbgpMultihop:    &api.EbgpMultihop{Enabled: role == config.Multihop, MultihopTtl: math.MaxUint8},
		RouteReflector:  &api.RouteReflector{RouteReflectorClient: role == config.Client},
		GracefulRestart: s.gracefulRestart(),
		AfiSafis: []*api.AfiSafi{{
			Config:            &api.AfiSafiConfig{Family: apiFamily, Enabled: true},
			MpGracefulRestart: &api.MpGracefulRestart{Config: &api.MpGracefulRestartConfig{Enabled: s.config.GracefulRestart}},
			AddPaths:          &api.AddPaths{Config: addPath},
			PrefixLimits:      &api.PrefixLimit{Family: apiFamily, MaxPrefixes: p.PrefixLimit},
		}},
	}
}

func (s *Speaker) peer(ctx context.Context, p config.Peer, countAdvertised bool) (peer *api.Peer, err error) {
	request := &api.ListPeerRequest{Address: p.Address.String(), EnableAdvertised: countAdvertised}
	err = s.server.ListPeer(ctx, request, func(found *api.Peer) { peer = found })
	return peer, err
}
