// Package config reads and checks sixped's config file.
package config

import (
	"net/netip"
	"slices"
	"time"

	pimdconfig "pimd/config"
	"pimd/sixpe/internal/bfd"
	"pimd/sixpe/internal/plan"
)

// Where things are unless the user says otherwise.
const (
	DefaultFile   = "/etc/sixped/sixped.toml"
	DefaultSocket = "/run/sixped/sixped.sock"

	bgpPort = 179
)

// Config is a checked config file. docs/6pe.md describes the keys.
type Config struct {
	AS              uint32
	RouterID        netip.Addr
	Islands         []netip.Prefix
	Redistribute    []Protocol
	Label           plan.Label
	CoreMTU         int
	Adjacent        []netip.Addr
	Port            uint16
	ControlSocket   string
	GracefulRestart bool
	RestartTime     time.Duration
	Peers           []Peer
	Multicast       Multicast
	Log             Log
}

// Peer is a BGP neighbor.
type Peer struct {
	Session
	Import, Export pimdconfig.PrefixList
	BFD            bool
	BFDInterval    time.Duration
	BFDMultiplier  uint8
}

// Session holds those settings of a peer whose change resets its session.
type Session struct {
	Address         netip.Addr
	AS              uint32
	Port            uint16
	LocalAddress    netip.Addr
	Password        string
	PrefixLimit     uint32
	HoldTime        time.Duration
	ConnectRetry    time.Duration
	ReflectorClient bool
	Multihop        bool
	Labeled         bool
	NextHop         netip.Addr
	AddPath         bool
}

// Multicast is off while Table is zero.
type Multicast struct{ Table uint32 }

// Log says what to log, and how.
type Log struct{ Level, Format string }

func defaults() *Config {
	return &Config{
		Label:           plan.IPv6ExplicitNull,
		Port:            bgpPort,
		ControlSocket:   DefaultSocket,
		GracefulRestart: true,
		RestartTime:     2 * time.Minute,
		Log:             Log{Level: "info", Format: "console"},
	}
}

var defaultPeer = Peer{
	Session:       Session{Port: bgpPort, HoldTime: 90 * time.Second, ConnectRetry: 10 * time.Second, Labeled: true},
	BFDInterval:   200 * time.Millisecond,
	BFDMultiplier: 3,
}

// Role is what a peer is to us.
type Role string

// The roles. The letters are the arrangements of RFC 4798 section 4.
const (
	Internal Role = "internal" // iBGP
	Client   Role = "client"   // iBGP, and we reflect for it
	Border   Role = "border"   // eBGP across one link: (a) and (b)
	Multihop Role = "multihop" // eBGP across an LSP: (c)
)

// Role returns the role of one of the peers.
func (c *Config) Role(p Peer) Role {
	switch {
	case p.AS == c.AS && p.ReflectorClient:
		return Client
	case p.AS == c.AS:
		return Internal
	case p.Multihop:
		return Multihop
	}
	return Border
}

// IsBorder reports whether this router is an ASBR, which passes routes on with
// itself as the next hop.
func (c *Config) IsBorder() bool {
	return slices.ContainsFunc(c.Peers, func(p Peer) bool { return c.Role(p) == Border })
}

// IsTransit reports whether this router passes one peer's routes on to another.
func (c *Config) IsTransit() bool {
	return len(c.Peers) > 1 && slices.ContainsFunc(c.Peers, func(p Peer) bool { return c.Role(p) != Internal })
}

// ReconnectTime is how long the peers of a router that has restarted may take to be back and send their routes.
func (c *Config) ReconnectTime() time.Duration {
	const idleAndSending = 15 * time.Second
	var retry time.Duration
	for _, p := range c.Peers {
		retry = max(retry, p.ConnectRetry)
	}
	return min(retry+idleAndSending, c.RestartTime)
}

// LocalAddress returns our end of a session, or zero for the kernel's choice.
func (c *Config) LocalAddress(p Peer) netip.Addr {
	if p.LocalAddress.IsValid() || c.Role(p) == Border {
		return p.LocalAddress
	}
	return c.RouterID
}

// BFD returns the BFD sessions.
func (c *Config) BFD() (sessions []bfd.Config) {
	for _, p := range c.Peers {
		if p.BFD {
			sessions = append(sessions, bfd.Config{
				Peer: p.Address, Local: c.LocalAddress(p), Adjacent: c.Role(p) == Border,
				Interval: p.BFDInterval, Multiplier: p.BFDMultiplier,
			})
		}
	}
	return sessions
}

// Plan returns the options of the decision core.
func (c *Config) Plan() plan.Options {
	borders := map[netip.Addr]netip.Addr{}
	for _, p := range c.Peers {
		if c.Role(p) == Border && p.Address.Is4() {
			borders[p.Address] = p.LocalAddress
		}
	}
	return plan.Options{RouterID: c.RouterID, CoreMTU: c.CoreMTU, Multicast: c.Multicast.Table != 0, Borders: borders}
}
