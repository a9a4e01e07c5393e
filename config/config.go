// Package config turns pimd's TOML file into validated options.
// docs/configuration.md is the reference for every key.
package config

import (
	"net/netip"
	"path"
	"time"

	"pimd/mroute"
)

// Config is a whole configuration, with defaults filled in. It comes from Load, Parse
// or Default. Nobody changes one after it has been handed to a router.
type Config struct {
	Dataplane      Dataplane
	StrictFirewall bool // the daemon relays no data, so that all of it passes netfilter's FORWARD
	ControlSocket  string
	VRF            string     // the name of a VRF device, or empty
	RegisterSource netip.Addr // of Registers; when not valid, the kernel chooses
	Log            Log
	Metrics        Metrics
	Interfaces     []Interface
	RP             RP
	StaticRPs      []StaticRP
	EmbeddedRP     EmbeddedRP
	SSM            SSM
	SPT            SPT
	BSR            BSR
	RPF            RPF
	Timers         Timers
	Limits         Limits
	Restart        Restart
	Mtrace         Mtrace
}

// Dataplane names a way to forward.
type Dataplane string

// The data planes.
const (
	Auto  Dataplane = "auto"
	IP6MR Dataplane = "ip6mr"
	BPF   Dataplane = "bpf"
)

// Log is the [log] table.
type Log struct {
	Level  string // debug, info, warn or error
	Format string // console or json
}

// Metrics is the [metrics] table.
type Metrics struct {
	Listen netip.AddrPort // off when not valid
}

// Interface is one [[interface]] table.
type Interface struct {
	Name          string // a name or a glob
	PIM, MLD      bool
	Passive       bool       // serves hosts, and neither sends nor accepts PIM
	BoundaryScope uint8      // groups of this scope or narrower do not cross; zero for none
	BSRBorder     bool       // no Bootstrap message crosses
	Neighbors     PrefixList // whose PIM messages are accepted
	JoinGroups    PrefixList // what neighbors may join
	JoinSources   PrefixList
	MLDGroups     PrefixList // what hosts may join
	MLDSources    PrefixList
	StaticJoins   []mroute.Flow
	// ExternalSources count as directly connected here, though they are behind a router without PIM.
	ExternalSources []netip.Prefix

	DRPriority       uint32
	AssertPreference int64 // in place of the route's, unless negative
	AssertMetric     int64 // likewise
	HelloInterval    time.Duration
	JoinInterval     time.Duration // t_periodic
	PropagationDelay time.Duration
	OverrideInterval time.Duration
	RequireHello     bool // false accepts Joins and Asserts without one on a point-to-point link

	BFD           bool // watch each PIM neighbor
	BFDInterval   time.Duration
	BFDMultiplier uint8

	MLDVersion                int
	Robustness                int
	QueryInterval             time.Duration
	QueryResponseInterval     time.Duration
	LastListenerQueryInterval time.Duration
	MLDv1Hosts                bool // false ignores their messages (RFC 9777 section 8.3.1)
	ImmediateLeave            bool
	SSMMaps                   []SSMMap

	MLDProxy       bool // an upstream link, where the router is a host (RFC 4605); PIM, MLD and MRD must be off
	RequireQuerier bool // on a proxy, without PIM neighbors only the MLD Querier serves the link

	MRD         bool // Multicast Router Discovery (RFC 4286)
	MRDInterval time.Duration
}

// Bounds reports whether the interface's scope boundary stops a group.
func (i *Interface) Bounds(group netip.Addr) bool {
	return i.BoundaryScope != 0 && mroute.Scope(group) <= i.BoundaryScope
}

// SSMMap gives MLDv1 hosts sources for the SSM groups that they join.
type SSMMap struct {
	Groups  PrefixList
	Sources []netip.Addr
}

// RP is the [rp] table.
type RP struct {
	Enabled         bool
	Addresses       []netip.Addr
	Groups, Sources PrefixList
	RegisterFrom    PrefixList // the routers that may register
	JoinFrom        PrefixList // the neighbors that may join the shared tree
	Anycast         Anycast

	Advertise         []netip.Prefix // offered to the BSR for each of Addresses
	AdvertisePriority uint8
	AdvertiseInterval time.Duration
}

// Anycast is the [rp.anycast] table (RFC 4610).
type Anycast struct {
	Local netip.Addr
	Peers []netip.Addr // never holds Local
}

// StaticRP is one [[static_rp]] table.
type StaticRP struct {
	Address netip.Addr
	Groups  []netip.Prefix
}

// EmbeddedRP is the [embedded_rp] table.
type EmbeddedRP struct {
	FFF0        bool
	Groups, RPs PrefixList
}

// SSM is the [ssm] table.
type SSM struct {
	Groups PrefixList // ff3x::/32 when not set
}

// SPT is the [spt] table.
type SPT struct {
	Groups PrefixList // those for which a last hop switches to the shortest path
}

// BSR is the [bsr] table (RFC 5059).
type BSR struct {
	Enabled        bool       // accept and relay Bootstrap messages
	Accept         PrefixList // the BSRs that are believed
	CandidateRPs   PrefixList // the Candidate-RPs that we accept as the BSR
	Candidate      netip.Addr // our address as a Candidate-BSR, if valid
	Global         bool       // stand for the zone without a scope
	Scopes         []uint8    // the scope zones to stand for
	Priority       uint8
	HashMaskLength uint8
	Interval       time.Duration // BS_Period
}

// RPF is the [rpf] table.
type RPF struct {
	Table  uint32 // consulted before the usual tables; zero for none
	Routes []RPFRoute
}

// RPFRoute is one [[rpf.route]] table. It has Via, Interface or both.
type RPFRoute struct {
	Prefix    netip.Prefix
	Via       netip.Addr
	Interface string
}

// Timers is the [timers] table (RFC 7761 section 4.11).
type Timers struct {
	Keepalive           time.Duration
	RegisterSuppression time.Duration
	RegisterProbe       time.Duration
}

// Limits is the [limits] table.
type Limits struct {
	Routes                int // (*,G) and (S,G) together
	RoutesPerInterface    int // those that one interface's neighbors, hosts or sources caused
	GroupsPerInterface    int
	SourcesPerInterface   int // in MLD source lists
	NeighborsPerInterface int
	EmbeddedRPs           int
	BSREntries            int
	UpcallRate            int // new flows a second
	RegisterRate          int // Registers a second sent to one RP
	RegisterReceiveRate   int // Registers of new sources a second that an RP accepts
}

// Restart is the [restart] table.
type Restart struct {
	Hold  time.Duration // how long adopted entries stay while state is learnt again
	Lapse time.Duration // how long the bpf plane forwards without a daemon
}

// Interface returns the settings for an interface's name: the table that
// names it exactly, else the first whose glob matches, else nil.
func (c *Config) Interface(name string) *Interface {
	var glob *Interface
	for i := range c.Interfaces {
		settings := &c.Interfaces[i]
		if settings.Name == name {
			return settings
		}
		if ok, _ := path.Match(settings.Name, name); ok && glob == nil {
			glob = settings
		}
	}
	return glob
}

// InterfaceFor returns a link's settings if the config has multicast routed on it, else nil.
func (c *Config) InterfaceFor(l mroute.Link) *Interface {
	s := c.Interface(l.Name)
	if s == nil || l.Loopback || !s.PIM && !s.MLD && !s.MLDProxy && len(s.StaticJoins) == 0 {
		return nil
	}
	return s
}
