package speaker

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"pimd/sixpe/internal/plan"
)

// Changes returns the peers' paths, best first, to each prefix that changed since
// the last call. A prefix that is gone has none.
func (s *Speaker) Changes() (map[netip.Prefix][]plan.Path, error) {
	s.mu.Lock()
	touched := s.touched
	s.touched = map[netip.Prefix]bool{}
	s.mu.Unlock()
	if len(touched) == 0 {
		return nil, nil
	}
	changes := make(map[netip.Prefix][]plan.Path, len(touched))
	for prefix := range touched {
		changes[prefix] = nil
	}
	// GoBGP cannot look up one labelled prefix, and only a listing has its ranking.
	for _, family := range s.families {
		request := apiutil.ListPathRequest{TableType: api.TableType_TABLE_TYPE_GLOBAL, Family: family}
		err := s.server.ListPath(request, func(nlri bgp.NLRI, paths []*apiutil.Path) {
			if prefix, _ := parseNLRI(nlri); touched[prefix] {
				changes[prefix] = merge(changes[prefix], s.learned(paths))
			}
		})
		if err != nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			maps.Copy(s.touched, touched)
			return nil, err
		}
	}
	return changes, nil
}

func (s *Speaker) learned(paths []*apiutil.Path) (learned []plan.Path) {
	for _, path := range paths {
		reach, ok := attribute[*bgp.PathAttributeMpReachNLRI](path.Attrs)
		if !ok || !path.PeerAddress.IsValid() {
			continue
		}
		_, labels := parseNLRI(path.Nlri)
		learned = append(learned, plan.Path{
			Peer:       path.PeerAddress,
			External:   path.PeerASN != s.config.AS,
			NextHop:    reach.Nexthop.Unmap(),
			Labels:     labels,
			Attributes: path.Attrs,
		})
	}
	return learned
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

// merge joins the rankings of labelled and unlabelled paths, which GoBGP keeps
// apart and RFC 8277 section 5 leaves to local policy.
func merge(a, b []plan.Path) (merged []plan.Path) {
	for len(a) > 0 && len(b) > 0 {
		if better(b[0], a[0]) {
			a, b = b, a
		}
		merged, a = append(merged, a[0]), a[1:]
	}
	return slices.Concat(merged, a, b)
}

func better(a, b plan.Path) bool {
	if order := cmp.Or(cmp.Compare(localPref(b), localPref(a)), asPathLength(a)-asPathLength(b)); order != 0 {
		return order < 0
	}
	if a.External != b.External {
		return a.External
	}
	return a.Peer.Less(b.Peer)
}

func localPref(path plan.Path) uint32 {
	if pref, ok := attribute[*bgp.PathAttributeLocalPref](path.Attributes); ok {
		return pref.Value
	}
	return usualLocalPref
}

func asPathLength(path plan.Path) (length int) {
	if asPath, ok := attribute[*bgp.PathAttributeAsPath](path.Attributes); ok {
		for _, segment := range asPath.Value {
			length += segment.ASLen()
		}
	}
	return length
}

func attribute[T bgp.PathAttributeInterface](attributes []bgp.PathAttributeInterface) (found T, ok bool) {
	for _, a := range attributes {
		if found, ok = a.(T); ok {
			break
		}
	}
	return found, ok
}
