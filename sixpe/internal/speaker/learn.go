package speaker

import (
	"net/netip"
	"time"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"pimd/sixpe/internal/plan"
)

// Changes returns the peers' paths to each prefix that changed since the last call.
// A prefix that is gone has none.
func (s *Speaker) Changes() map[netip.Prefix][]plan.Path {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.rib.takeChanges()
}

func (s *Speaker) onPaths(paths []*apiutil.Path, _ time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	for _, path := range paths {
		prefix, labels := parseNLRI(path.Nlri)
		if session := s.sessions[path.PeerAddress]; session != nil && prefix.Addr().Is6() {
			learned := parsePath(path, labels, s.config.AS)
			session.update(now, prefix, learned, path.Withdrawal || !learned.NextHop.IsValid())
		}
	}
	s.wake()
}

func (s *Speaker) onEndOfRIB(marker *apiutil.Path, _ time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if session := s.sessions[marker.PeerAddress]; session != nil && marker.Family.Afi() == bgp.AFI_IP6 {
		session.endOfRIB(time.Now(), s.config.ReconnectTime())
		s.wake()
	}
}

func parseNLRI(nlri bgp.NLRI) (prefix netip.Prefix, labels plan.Stack) {
	switch nlri := nlri.(type) {
	case *bgp.IPAddrPrefix:
		prefix = nlri.Prefix
	case *bgp.LabeledIPAddrPrefix:
		prefix = nlri.Prefix
		for _, label := range nlri.Labels.Labels {
			labels = append(labels, plan.Label(label))
		}
	}
	return prefix.Masked(), labels
}

func parsePath(from *apiutil.Path, labels plan.Stack, ownAS uint32) plan.Path {
	path := plan.Path{
		Peer: from.PeerAddress, ID: from.RemoteID, External: from.PeerASN != ownAS, Stale: from.Stale,
		Labels: labels, Attributes: from.Attrs,
		Rank: plan.Rank{LocalPref: usualLocalPref, RouterID: from.PeerID},
	}
	for _, attribute := range from.Attrs {
		switch a := attribute.(type) {
		case *bgp.PathAttributeMpReachNLRI:
			path.NextHop = a.Nexthop.Unmap()
		case *bgp.PathAttributeLocalPref:
			path.LocalPref = a.Value
		case *bgp.PathAttributeOrigin:
			path.Origin = a.Value
		case *bgp.PathAttributeMultiExitDisc:
			path.MED = a.Value
		case *bgp.PathAttributeOriginatorId:
			path.RouterID = a.Value
		case *bgp.PathAttributeClusterList:
			path.Reflections = len(a.Value)
		case *bgp.PathAttributeAsPath:
			for i, segment := range a.Value {
				path.ASPathLength += segment.ASLen()
				if ases := segment.GetAS(); i == 0 && len(ases) > 0 {
					path.NeighborAS = ases[0]
				}
			}
		}
	}
	return path
}
