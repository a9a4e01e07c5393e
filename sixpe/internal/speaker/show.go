package speaker

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/osrg/gobgp/v4/api"

	"pimd/sixpe/internal/config"
	"pimd/sixpe/internal/status"
)

// Peers describes the sessions, in the order of the config.
func (s *Speaker) Peers(ctx context.Context) (rows []status.Peer) {
	s.SampleMD5()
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
		s.describe(p, &row)
		switch {
		case err != nil:
			row.Reason = err.Error()
		case state == api.PeerState_SESSION_STATE_ESTABLISHED:
			row.UptimeSeconds = int64(time.Since(peer.GetTimers().GetState().GetUptime().AsTime()).Seconds())
		}
		rows = append(rows, row)
	}
	return rows
}

func (s *Speaker) describe(p config.Peer, row *status.Peer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	session, now := s.sessions[p.Address], time.Now()
	if session == nil {
		return
	}
	count := s.rib.counts[p.Address]
	row.Accepted, row.Stale, row.GracefulRestart = count.paths, count.stale, session.graceful
	var reasons []string
	if session.overLimit {
		reasons = append(reasons, fmt.Sprintf("it sent more than prefix_limit, %d; reload to try again", p.PrefixLimit))
	} else if !session.up {
		reasons = append(reasons, session.reason, s.md5.hint(p.Password != "", session.downSince, now))
	}
	if left := session.staleUntil.Sub(now); count.stale > 0 && left > 0 {
		reasons = append(reasons, fmt.Sprintf("its stale routes are kept for up to %s", left.Round(time.Second)))
	}
	row.Reason = strings.Join(slices.DeleteFunc(reasons, func(r string) bool { return r == "" }), "; ")
}
