package speaker

import (
	"net/netip"
	"slices"

	"github.com/osrg/gobgp/v4/pkg/apiutil"
	"github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"pimd/sixpe/internal/plan"
)

// Advertise offers or withdraws a prefix under our own label and next hop. It is
// offered if it is ours, or if we are an ASBR and have a path to it.
func (s *Speaker) Advertise(d plan.Decision) error {
	var attributes []bgp.PathAttributeInterface
	switch {
	case d.Own:
		attributes = append(attributes,
			bgp.NewPathAttributeOrigin(bgp.BGP_ORIGIN_ATTR_TYPE_IGP), bgp.NewPathAttributeLocalPref(forEveryone))
	case len(d.Used) > 0 && s.config.IsBorder():
		attributes = passOn(d.Used[0].Path)
	case !s.advertised[d.Prefix]:
		return nil
	}
	paths, err := s.localPaths(d.Prefix, attributes)
	if err != nil || len(paths) == 0 {
		return err
	}
	if attributes == nil {
		delete(s.advertised, d.Prefix)
		return s.server.DeletePath(apiutil.DeletePathRequest{Paths: paths})
	}
	s.advertised[d.Prefix] = true
	_, err = s.server.AddPath(apiutil.AddPathRequest{Paths: paths})
	return err
}

// passOn returns the attributes for our copy of a path.
func passOn(path plan.Path) (attributes []bgp.PathAttributeInterface) {
	for _, a := range path.Attributes {
		switch a.GetType() {
		case bgp.BGP_ATTR_TYPE_LOCAL_PREF, bgp.BGP_ATTR_TYPE_NEXT_HOP, bgp.BGP_ATTR_TYPE_PREFIX_SID:
		default:
			if a.GetFlags()&bgp.BGP_ATTR_FLAG_TRANSITIVE != 0 {
				attributes = append(attributes, a)
			}
		}
	}
	if path.External {
		return append(attributes, bgp.NewPathAttributeLocalPref(forEveryone))
	}
	return append(attributes, bgp.NewPathAttributeLocalPref(forExternalOnly))
}

// localPaths returns a path for each family. The export policy fills in the next hop.
func (s *Speaker) localPaths(prefix netip.Prefix, attributes []bgp.PathAttributeInterface) ([]*apiutil.Path, error) {
	var paths []*apiutil.Path
	for _, family := range s.families {
		nlri, err := s.nlri(family, prefix)
		if err != nil {
			return nil, err
		}
		reach, err := bgp.NewPathAttributeMpReachNLRI(family, []bgp.PathNLRI{{NLRI: nlri}}, netip.IPv6Unspecified())
		if err != nil {
			return nil, err
		}
		paths = append(paths, &apiutil.Path{Family: family, Nlri: nlri, Attrs: append(slices.Clip(attributes), reach)})
	}
	return paths, nil
}

func (s *Speaker) nlri(family bgp.Family, prefix netip.Prefix) (bgp.NLRI, error) {
	if family == bgp.RF_IPv6_UC {
		return bgp.NewIPAddrPrefix(prefix)
	}
	return bgp.NewLabeledIPAddrPrefix(prefix, *bgp.NewMPLSLabelStack(uint32(s.config.Label)))
}
