// Package api defines what the daemon tells its clients. The JSON field names
// and the values of the string types are released: add, but never rename.
package api

import (
	"context"
	"iter"
	"net/netip"
	"time"
)

// Filter narrows a listing. A zero field matches everything.
type Filter struct {
	Group     netip.Prefix `json:"group,omitzero"`
	Source    netip.Prefix `json:"source,omitzero"`
	Interface string       `json:"interface,omitzero"`
}

// Matches reports whether the filter lets a count or an event pass.
func (f Filter) Matches(s Subject) bool {
	return (!f.Group.IsValid() || f.Group.Contains(s.Group)) && (!f.Source.IsValid() || f.Source.Contains(s.Source)) &&
		(f.Interface == "" || f.Interface == s.Interface)
}

// Backend is the running daemon as the control socket and the metrics endpoint
// see it. Its methods may be called from any goroutine. A listing is read in
// pages, so a slow reader holds up nothing; it ends early if ctx does.
type Backend interface {
	Interfaces(ctx context.Context, f Filter) iter.Seq[Interface]
	Neighbors(ctx context.Context, f Filter) iter.Seq[Neighbor]
	Groups(ctx context.Context, f Filter) iter.Seq[Group]
	Routes(ctx context.Context, f Filter) iter.Seq[Route]
	RPs(ctx context.Context, f Filter) iter.Seq[RP]
	BSRs(ctx context.Context, f Filter) iter.Seq[BSR]
	BFDSessions(ctx context.Context, f Filter) iter.Seq[BFDSession]
	Counters(ctx context.Context, f Filter) iter.Seq[Counter]
	// RPF fails for a group without an RP.
	RPF(ctx context.Context, addr netip.Addr) (RPF, error)
	// Config returns the running config as TOML.
	Config(ctx context.Context) (string, error)
	// Why walks this router's part of the path. source may be the zero Addr.
	Why(ctx context.Context, group, source netip.Addr) iter.Seq[Step]
	// Trace follows the path to the source, which may be the zero Addr.
	Trace(ctx context.Context, group, source netip.Addr) (Trace, error)
	Watch(ctx context.Context, f Filter) iter.Seq[Event]
	// Status fails if the protocol loop does not answer before ctx ends.
	Status(ctx context.Context) (Status, error)
	// Reload returns the file's warnings, or why the old config stays.
	Reload(ctx context.Context) (warnings []string, err error)
	SetLogLevel(level string) error
	Clear(ctx context.Context, c Clearing) (Cleared, error)
}

// Seconds is a duration as JSON shows it.
type Seconds float64

// SecondsOf rounds d to milliseconds.
func SecondsOf(d time.Duration) Seconds { return Seconds(d.Milliseconds()) / 1000 }

// Status sums up the daemon.
type Status struct {
	Version     string  `json:"version"`
	Dataplane   string  `json:"dataplane"`
	Uptime      Seconds `json:"uptime_seconds"`
	Restarting  bool    `json:"restarting"` // adopted entries are still held
	Interfaces  int     `json:"interfaces"` // those that are up
	Neighbors   int     `json:"neighbors"`
	Groups      int     `json:"groups"` // MLD memberships, over all interfaces
	Routes      int     `json:"routes"`
	Entries     int     `json:"entries"` // in the kernel
	EmbeddedRPs int     `json:"embedded_rps"`
	Goroutines  int     `json:"goroutines"`
	HeapBytes   uint64  `json:"heap_bytes"`
}

// InterfaceState says whether an interface is in use, or why not.
type InterfaceState string

// The states of an interface.
const (
	InterfaceUp          InterfaceState = "up"
	InterfaceDown        InterfaceState = "down"
	InterfaceNoAddress   InterfaceState = "no-address" // no usable link-local address yet
	InterfaceMissing     InterfaceState = "missing"
	InterfaceRefused     InterfaceState = "refused"      // by the data plane
	InterfacePort        InterfaceState = "port"         // of a bridge, bond or team
	InterfaceShared      InterfaceState = "shared"       // another device speaks for its link
	InterfaceNoMulticast InterfaceState = "no-multicast" // the device carries none
)

// Interface is a row of `show interfaces`.
type Interface struct {
	Name       string         `json:"name"`
	Index      int            `json:"index"`
	State      InterfaceState `json:"state"`
	Address    netip.Addr     `json:"address,omitzero"`
	PIM        bool           `json:"pim"`
	MLD        bool           `json:"mld"`
	Passive    bool           `json:"passive"`
	MLDProxy   bool           `json:"mld_proxy,omitzero"`
	Neighbors  int            `json:"neighbors"`
	DR         netip.Addr     `json:"dr,omitzero"`
	IsDR       bool           `json:"is_dr"`
	Querier    netip.Addr     `json:"querier,omitzero"`
	IsQuerier  bool           `json:"is_querier"`
	MLDVersion int            `json:"mld_version"`
	Groups     int            `json:"groups"`
	Uptime     Seconds        `json:"uptime_seconds"`
	Timers     Timers         `json:"timers,omitzero"`
	Messages   Messages       `json:"messages"`

	ExternalSources []netip.Prefix `json:"external_sources,omitzero"`
}

// Neighbor is a row of `show neighbors`.
type Neighbor struct {
	Interface    string       `json:"interface"`
	Address      netip.Addr   `json:"address"`
	Addresses    []netip.Addr `json:"secondary_addresses"`
	DRPriority   *uint32      `json:"dr_priority,omitzero"`
	GenerationID uint32       `json:"generation_id"`
	IsDR         bool         `json:"is_dr"`
	Uptime       Seconds      `json:"uptime_seconds"`
	Expires      Seconds      `json:"expires_seconds,omitzero"` // absent for never
}

// FilterMode is an MLD filter mode: "include" or "exclude".
type FilterMode string

// The filter modes.
const (
	ModeInclude FilterMode = "include"
	ModeExclude FilterMode = "exclude"
)

// Group is a row of `show groups`: what the hosts on one link want of a group.
type Group struct {
	Interface string       `json:"interface"`
	Group     netip.Addr   `json:"group"`
	Mode      FilterMode   `json:"mode"`
	Sources   []netip.Addr `json:"sources"` // included or excluded, by Mode
	Version   int          `json:"version"`
	Static    bool         `json:"static"`
	Upstream  bool         `json:"upstream,omitzero"` // what we report as a proxy
	Uptime    Seconds      `json:"uptime_seconds"`
	Expires   Seconds      `json:"expires_seconds,omitzero"`
}

// Route is a row of `show routes`: a (*,G), which has no Source, or an (S,G).
type Route struct {
	Source         netip.Addr   `json:"source,omitzero"`
	Group          netip.Addr   `json:"group"`
	RP             netip.Addr   `json:"rp,omitzero"`
	Incoming       string       `json:"incoming,omitzero"`
	Upstream       netip.Addr   `json:"upstream,omitzero"` // RPF'
	Outgoing       []string     `json:"outgoing"`
	Joined         bool         `json:"joined"`
	SPT            bool         `json:"spt"`
	RPTPruned      bool         `json:"rpt_pruned"`
	Register       string       `json:"register,omitzero"` // join, join-pending or prune
	Installed      bool         `json:"installed"`         // the kernel has an entry
	Held           bool         `json:"held"`              // adopted at a restart, and not yet released
	Downstream     []Downstream `json:"downstream"`
	Uptime         Seconds      `json:"uptime_seconds"`
	NextJoin       Seconds      `json:"next_join_seconds,omitzero"`
	Keepalive      Seconds      `json:"keepalive_seconds,omitzero"`
	Packets        uint64       `json:"packets"`
	Bytes          uint64       `json:"bytes"`
	WrongInterface uint64       `json:"wrong_interface"`
	PacketRate     float64      `json:"packets_per_second"` // since the counters were last sampled
	BitRate        float64      `json:"bits_per_second"`
}

// Downstream is a route's state on one interface.
type Downstream struct {
	Interface    string     `json:"interface"`
	Listeners    string     `json:"listeners,omitzero"` // include or exclude
	Join         string     `json:"join,omitzero"`      // join or prune-pending
	RPT          string     `json:"rpt,omitzero"`       // prune or prune-pending
	Assert       string     `json:"assert,omitzero"`    // winner or loser
	AssertWinner netip.Addr `json:"assert_winner,omitzero"`
	Expires      Seconds    `json:"expires_seconds,omitzero"`
}

// RP is a row of `show rp`: a static or BSR mapping, or an embedded RP in use.
type RP struct {
	Address      netip.Addr   `json:"address"`
	Groups       netip.Prefix `json:"groups,omitzero"` // absent for an embedded RP
	Origin       string       `json:"origin"`          // embedded, static or bsr
	Priority     int          `json:"priority"`
	Self         bool         `json:"self"` // we act as this RP
	Incoming     string       `json:"incoming,omitzero"`
	Upstream     netip.Addr   `json:"upstream,omitzero"`
	Active       int          `json:"active_groups"`
	Expires      Seconds      `json:"expires_seconds,omitzero"`
	AnycastPeers []netip.Addr `json:"anycast_peers,omitempty"`
}

// BSR is a row of `show bsr`: one scope zone.
type BSR struct {
	Scope          int        `json:"scope"` // zero for the zone without a scope
	State          string     `json:"state"` // candidate, pending, elected, accept-any or accept-preferred
	Address        netip.Addr `json:"address,omitzero"`
	Priority       int        `json:"priority"`
	HashMaskLength int        `json:"hash_mask_length"`
	Mappings       int        `json:"mappings"`
	Expires        Seconds    `json:"expires_seconds,omitzero"`
}

// Subject is what a count or an event concerned.
type Subject struct {
	Interface string     `json:"interface,omitzero"`
	Source    netip.Addr `json:"source,omitzero"`
	Group     netip.Addr `json:"group,omitzero"`
	Peer      netip.Addr `json:"peer,omitzero"`
}

// Counter is a row of `show counters`.
type Counter struct {
	Name     string  `json:"name"`
	Value    uint64  `json:"value"`
	Fault    bool    `json:"fault"`
	Reason   string  `json:"reason"`
	Last     Subject `json:"last,omitzero"`
	LastAgo  Seconds `json:"last_seconds_ago,omitzero"`
	Heaviest Holder  `json:"heaviest,omitzero"` // for a limit
}

// Step is one line of `pimd why`. Only the last step can have failed.
type Step struct {
	Step   string `json:"step"` // mapping, rp-role, policy, route, neighbor, dr, listeners, ...
	OK     bool   `json:"ok"`
	Code   string `json:"code,omitzero"` // names the fault, for scripts
	Detail string `json:"detail"`
	Advice string `json:"advice,omitzero"`
}

// Event is one line of `pimd watch`.
type Event struct {
	Time time.Time `json:"time"`
	Kind string    `json:"kind"`
	Subject
	Missed uint64 `json:"missed,omitzero"` // events before this one that the client was too slow for
}
