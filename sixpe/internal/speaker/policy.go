package speaker

import (
	"context"
	"fmt"
	"math"
	"net/netip"

	"github.com/osrg/gobgp/v4/api"

	pimdconfig "pimd/config"
	"pimd/sixpe/internal/config"
)

// GoBGP sends only its best path, and cannot change a label. So an ASBR passes a
// route on by originating a copy, and every route that we originate has a
// LOCAL_PREF that beats what peers sent. Its value tells the export policy
// who may have the route, and no peer sees it.
const (
	forEveryone     = math.MaxUint32
	forExternalOnly = math.MaxUint32 - 1 // learned by iBGP
	usualLocalPref  = 100
)

// policy collects statements, and the sets that they refer to by name.
type policy struct {
	sets       []*api.DefinedSet
	statements []*api.Statement
}

func (p *policy) set(kind api.DefinedType, name string, members ...string) *api.MatchSet {
	p.sets = append(p.sets, &api.DefinedSet{DefinedType: kind, Name: name, List: members})
	return &api.MatchSet{Type: api.MatchSet_TYPE_ANY, Name: name}
}

// add appends a statement. One that neither accepts nor rejects lets the next apply too.
func (p *policy) add(name string, when *api.Conditions, then *api.Actions) {
	p.statements = append(p.statements, &api.Statement{Name: name, Conditions: when, Actions: then})
}

// addFor is add for some peers only.
func (p *policy) addFor(peers []netip.Addr, name string, when *api.Conditions, then *api.Actions) {
	if len(peers) == 0 {
		return // an empty set would match everyone
	}
	members := make([]string, len(peers))
	for i, peer := range peers {
		members[i] = netip.PrefixFrom(peer, peer.BitLen()).String()
	}
	when.NeighborSet = p.set(api.DefinedType_DEFINED_TYPE_NEIGHBOR, name, members...)
	p.add(name, when, then)
}

var (
	accept = &api.Actions{RouteAction: api.RouteAction_ROUTE_ACTION_ACCEPT}
	reject = &api.Actions{RouteAction: api.RouteAction_ROUTE_ACTION_REJECT}
)

// filter appends a peer's prefix list, which must come last. A rule matches its prefix
// and all within it. The first match decides, in the list's own order.
func (p *policy) filter(name string, peer netip.Addr, list pimdconfig.PrefixList) {
	name += "-" + peer.String()
	peers := []netip.Addr{peer}
	var set *api.DefinedSet
	for _, rule := range list.Rules() {
		verdict, bits := accept, rule.Prefix.Bits()
		if rule.Deny {
			verdict = reject
		}
		// Rules of one length and verdict share a statement, which GoBGP searches as a tree.
		if group := fmt.Sprintf("%s-%d-%s", name, bits, verdict.RouteAction); set.GetName() != group {
			set = &api.DefinedSet{DefinedType: api.DefinedType_DEFINED_TYPE_PREFIX, Name: group}
			p.sets = append(p.sets, set)
			p.addFor(peers, group, &api.Conditions{PrefixSet: &api.MatchSet{Type: api.MatchSet_TYPE_ANY, Name: group}}, verdict)
		}
		set.Prefixes = append(set.Prefixes, &api.Prefix{IpPrefix: rule.Prefix.String(), MaskLengthMin: uint32(bits), MaskLengthMax: 128})
	}
	if unmatched := (netip.Addr{}); !list.Allows(unmatched) {
		p.addFor(peers, name, &api.Conditions{}, reject)
	}
}

// importPolicy drops AS loops. GoBGP's own check ignores such an UPDATE, and so
// keeps the route that it replaces; a policy withdraws that route.
func importPolicy(c *config.Config) (p policy) {
	ownAS := p.set(api.DefinedType_DEFINED_TYPE_AS_PATH, "own-as", fmt.Sprintf(`\b%d\b`, c.AS))
	p.add("as-loop", &api.Conditions{AsPathSet: ownAS}, reject)
	for _, peer := range c.Peers {
		p.filter("import", peer.Address, peer.Import)
	}
	return p
}

func exportPolicy(c *config.Config) (p policy) {
	peers := map[config.Role][]netip.Addr{}
	for _, peer := range c.Peers {
		peers[c.Role(peer)] = append(peers[c.Role(peer)], peer.Address)
	}
	internal := append(peers[config.Internal], peers[config.Client]...)
	external := append(peers[config.Border], peers[config.Multihop]...)
	ours := func() *api.Conditions { return &api.Conditions{RouteType: api.Conditions_ROUTE_TYPE_LOCAL} }
	community := func(names ...string) *api.Conditions {
		return &api.Conditions{CommunitySet: p.set(api.DefinedType_DEFINED_TYPE_COMMUNITY, names[0], names...)}
	}

	p.add("no-advertise", community("no-advertise"), reject)
	p.addFor(external, "no-export", community("no-export", "no-export-subconfed"), reject)
	if c.IsBorder() {
		p.add("only-copies-of-ibgp", &api.Conditions{RouteType: api.Conditions_ROUTE_TYPE_INTERNAL}, reject)
		p.add("only-copies-of-ebgp", &api.Conditions{RouteType: api.Conditions_ROUTE_TYPE_EXTERNAL}, reject)
	}
	fromInside := ours()
	fromInside.LocalPrefEq = &api.LocalPrefEq{Value: forExternalOnly}
	p.addFor(internal, "split-horizon", fromInside, reject)
	p.add("local-pref", ours(), &api.Actions{LocalPref: &api.LocalPrefAction{Value: usualLocalPref}})

	// A label means something only to its next hop (RFC 8277 section 3.2.1).
	p.addFor(peers[config.Multihop], "keep-next-hop", &api.Conditions{},
		&api.Actions{Nexthop: &api.NexthopAction{Unchanged: true}})
	// A border peer is given the address of our end of the session, and the others the end of our LSPs.
	p.addFor(append(internal, peers[config.Multihop]...), "router-id", ours(), nextHop(c.RouterID))
	for _, peer := range c.Peers {
		if peer.NextHop.IsValid() {
			p.addFor([]netip.Addr{peer.Address}, "next-hop-"+peer.Address.String(), ours(), nextHop(peer.NextHop))
		}
		p.filter("export", peer.Address, peer.Export)
	}
	return p
}

// nextHop maps an IPv4 address into IPv6 (RFC 4798 section 2).
func nextHop(a netip.Addr) *api.Actions {
	return &api.Actions{Nexthop: &api.NexthopAction{Address: netip.AddrFrom16(a.As16()).String()}}
}

func (s *Speaker) setPolicy(ctx context.Context) error {
	in, out := importPolicy(s.config), exportPolicy(s.config)
	err := s.server.SetPolicies(ctx, &api.SetPoliciesRequest{
		DefinedSets: append(in.sets, out.sets...),
		Policies:    []*api.Policy{{Name: "in", Statements: in.statements}, {Name: "out", Statements: out.statements}},
	})
	if err != nil {
		return err
	}
	if err := s.assignPolicy(ctx, "in", api.PolicyDirection_POLICY_DIRECTION_IMPORT); err != nil {
		return err
	}
	return s.assignPolicy(ctx, "out", api.PolicyDirection_POLICY_DIRECTION_EXPORT)
}

func (s *Speaker) assignPolicy(ctx context.Context, name string, direction api.PolicyDirection) error {
	return s.server.SetPolicyAssignment(ctx, &api.SetPolicyAssignmentRequest{Assignment: &api.PolicyAssignment{
		Direction:     direction,
		Policies:      []*api.Policy{{Name: name}},
		DefaultAction: api.RouteAction_ROUTE_ACTION_ACCEPT,
	}})
}
