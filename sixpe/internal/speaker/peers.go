package speaker

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"go.uber.org/zap"

	"pimd/sixpe/internal/config"
	"pimd/sixpe/internal/status"
)

// Configure makes the peers those of c. A session is reset only if its settings
// changed, or if this router starts or stops being an ASBR. A peer that went
// over its prefix limit gets another try. The caller must advertise everything anew.
func (s *Speaker) Configure(ctx context.Context, c *config.Config) error {
	var errs []error
	newRole := c.IsBorder() != s.config.IsBorder()
	for address, p := range s.peers {
		if newRole || !slices.Contains(c.Peers, p) {
			errs = append(errs, s.stopPeer(ctx, address))
		}
	}
	s.config = c
	if err := s.setPolicy(ctx); err != nil {
		return fmt.Errorf("setting the BGP policy: %w", err)
	}
	for _, p := range c.Peers {
		if err := s.startPeer(ctx, p); err != nil {
			errs = append(errs, fmt.Errorf("peer %s: %w", p.Address, err))
		}
	}
	return errors.Join(errs...)
}

func (s *Speaker) startPeer(ctx context.Context, p config.Peer) error {
	if _, running := s.peers[p.Address]; running {
		peer, err := s.peer(ctx, p, false)
		if err != nil || !overLimit(peer) {
			return err
		}
		return s.server.EnablePeer(ctx, &api.EnablePeerRequest{Address: p.Address.String()})
	}
	if err := s.server.AddPeer(ctx, &api.AddPeerRequest{Peer: apiPeer(s.config, p)}); err != nil {
		return err
	}
	s.peers[p.Address] = p
	if !slices.Contains(s.families, family(p)) {
		s.families = append(s.families, family(p))
	}
	return nil
}

// openConfirmLimit is far longer than the round trip that OpenConfirm should take.
const openConfirmLimit = 5 * time.Second

// Unstick restarts the sessions that hang in OpenConfirm. When two GoBGPs dial each
// other at once, each may keep another connection, and wait there for the hold time.
func (s *Speaker) Unstick(ctx context.Context) (err error) {
	for address, p := range s.peers {
		s.mu.Lock()
		since, opening := s.opening[address]
		s.mu.Unlock()
		if opening && time.Since(since) > openConfirmLimit {
			s.log.Info("no KEEPALIVE follows the peer's OPEN; connecting again", zap.Stringer("peer", address))
			err = errors.Join(err, s.stopPeer(ctx, address), s.startPeer(ctx, p))
		}
	}
	return err
}

func (s *Speaker) stopPeer(ctx context.Context, address netip.Addr) error {
	delete(s.peers, address)
	s.mu.Lock()
	delete(s.opening, address)
	s.mu.Unlock()
	return s.server.DeletePeer(ctx, &api.DeletePeerRequest{Address: address.String()})
}

func family(p config.Peer) bgp.Family {
	if p.Labeled {
		return bgp.RF_IPv6_MPLS
	}
	return bgp.RF_IPv6_UC
}

func apiPeer(c *config.Config, p config.Peer) *api.Peer {
	role := c.Role(p)
	apiFamily := &api.Family{Afi: api.Family_AFI_IP6, Safi: api.Family_Safi(family(p).Safi())}
	transport := &api.Transport{RemotePort: uint32(p.Port)}
	if p.LocalAddress.IsValid() {
		transport.LocalAddress = p.LocalAddress.String()
	} else if role != config.Border {
		transport.LocalAddress = c.RouterID.String()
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
		EbgpMultihop:   &api.EbgpMultihop{Enabled: role == config.Multihop, MultihopTtl: math.MaxUint8},
		RouteReflector: &api.RouteReflector{RouteReflectorClient: role == config.Client},
		AfiSafis: []*api.AfiSafi{{
			Config:       &api.AfiSafiConfig{Family: apiFamily, Enabled: true},
			PrefixLimits: &api.PrefixLimit{Family: apiFamily, MaxPrefixes: p.PrefixLimit},
		}},
	}
}

func (s *Speaker) peer(ctx context.Context, p config.Peer, countAdvertised bool) (peer *api.Peer, err error) {
	request := &api.ListPeerRequest{Address: p.Address.String(), EnableAdvertised: countAdvertised}
	err = s.server.ListPeer(ctx, request, func(found *api.Peer) { peer = found })
	return peer, err
}

func overLimit(peer *api.Peer) bool {
	return peer.GetState().GetAdminState() == api.PeerState_ADMIN_STATE_PFX_CT
}

// Peers describes the sessions, in the order of the config.
func (s *Speaker) Peers(ctx context.Context) (rows []status.Peer) {
	for _, p := range s.config.Peers {
		peer, err := s.peer(ctx, p, true)
		state := peer.GetState().GetSessionState()
		row := status.Peer{
			Address: p.Address,
			AS:      p.AS,
			Role:    string(s.config.Role(p)),
			State:   strings.ToLower(strings.TrimPrefix(state.String(), "SESSION_STATE_")),
		}
		for _, family := range peer.GetAfiSafis() {
			row.Received += family.GetState().GetReceived()
			row.Advertised += family.GetState().GetAdvertised()
		}
		switch {
		case err != nil:
			row.Reason = err.Error()
		case overLimit(peer):
			row.Reason = fmt.Sprintf("it sent more than prefix_limit, %d; reload to try again", p.PrefixLimit)
		case state == api.PeerState_SESSION_STATE_ESTABLISHED:
			row.UptimeSeconds = int64(time.Since(peer.GetTimers().GetState().GetUptime().AsTime()).Seconds())
		default:
			s.mu.Lock()
			row.Reason = s.reasons[p.Address]
			s.mu.Unlock()
		}
		rows = append(rows, row)
	}
	return rows
}
