package config

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	pimdconfig "pimd/config"
	"pimd/internal/base/setting"
	"pimd/internal/base/tomlfile"
	"pimd/sixpe/internal/plan"
)

// Load reads a config file. The error has a line for each mistake.
func Load(path string) (c *Config, warnings []string, err error) {
	data, err := tomlfile.Read(path)
	if err != nil {
		return nil, nil, err
	}
	return Parse(path, data)
}

// Parse is Load for a file that has been read.
func Parse(name string, data []byte) (c *Config, warnings []string, err error) {
	c = defaults()
	doc := tomlfile.Decode(name, data, c.fields())
	c.check(doc)
	if warnings, err = doc.Result(); err != nil {
		return nil, warnings, err
	}
	return c, warnings, nil
}

// CheckReload says why a daemon that runs with c cannot change to next.
func (c *Config) CheckReload(next *Config) error {
	fixed := slices.DeleteFunc(tomlfile.Changed(c.fields(), next.fields()), func(key string) bool {
		return !slices.Contains([]string{"as", "router_id", "port", "control_socket", "log.format"}, key)
	})
	if len(fixed) > 0 {
		return fmt.Errorf("changing %s takes a restart", strings.Join(fixed, ", "))
	}
	return nil
}

var (
	asNumber = tomlfile.Int[uint32](1, math.MaxUint32-1)
	port     = tomlfile.Int[uint16](1, math.MaxUint16)
	ipv4     = tomlfile.IPv4().Where(checkUnicast)
	address  = tomlfile.Text("an IPv4 or IPv6 address", parseAddress, tomlfile.FormatValid).Where(checkUnicast)

	prefixRules = tomlfile.Text(`an IPv6 prefix, with "!" before it to deny`, pimdconfig.ParseUnicastRules,
		func(rules []pimdconfig.PrefixRule) string { return rules[0].String() })
	prefixList = tomlfile.Convert(tomlfile.ListOf(prefixRules),
		func(rules [][]pimdconfig.PrefixRule) pimdconfig.PrefixList {
			return pimdconfig.NewPrefixList(slices.Concat(rules...)...)
		},
		func(l pimdconfig.PrefixList) [][]pimdconfig.PrefixRule {
			return slices.Collect(slices.Chunk(l.Rules(), 1))
		})
)

// maxRestartTime is what the capability's 12 bits hold (RFC 4724 section 3).
const maxRestartTime = 4095 * time.Second

func (c *Config) fields() []tomlfile.Field {
	protocol := tomlfile.Text("a routing protocol", parseProtocol, Protocol.String)
	return []tomlfile.Field{
		tomlfile.Key("as", &c.AS, asNumber).Required(),
		tomlfile.Key("router_id", &c.RouterID, ipv4).Required(),
		tomlfile.Key("islands", &c.Islands, tomlfile.ListOf(tomlfile.IPv6Prefix().Where(plan.CheckPrefix))),
		tomlfile.Key("redistribute", &c.Redistribute, tomlfile.ListOf(protocol)),
		tomlfile.Key("label", &c.Label, tomlfile.Int(plan.IPv6ExplicitNull, plan.MaxLabel).Where(checkLabel)),
		tomlfile.Key("core_mtu", &c.CoreMTU, tomlfile.Int(plan.MinMTU+make(plan.Stack, 2).Size(), math.MaxUint16)),
		tomlfile.Key("adjacent", &c.Adjacent, tomlfile.ListOf(ipv4)),
		tomlfile.Key("port", &c.Port, port),
		tomlfile.Key("control_socket", &c.ControlSocket, tomlfile.String("a path").Where(setting.CheckSocketPath)),
		tomlfile.Key("graceful_restart", &c.GracefulRestart, tomlfile.Bool()),
		tomlfile.Key("restart_time", &c.RestartTime, tomlfile.Duration(time.Second, maxRestartTime).Where(checkSeconds)),
		tomlfile.Tables("peer", &c.Peers, defaultPeer, (*Peer).fields),
		tomlfile.Table("multicast",
			tomlfile.Key("table", &c.Multicast.Table, tomlfile.Int[uint32](1, math.MaxUint32).Where(checkTable)).Required(),
		),
		tomlfile.Table("log",
			tomlfile.Key("level", &c.Log.Level, tomlfile.OneOf(setting.LogLevels...)),
			tomlfile.Key("format", &c.Log.Format, tomlfile.OneOf(setting.LogFormats...)),
		),
	}
}

func (p *Peer) fields() []tomlfile.Field {
	seconds := func(least time.Duration) tomlfile.Type[time.Duration] {
		return tomlfile.Duration(least*time.Second, math.MaxUint16*time.Second).Where(checkSeconds)
	}
	return []tomlfile.Field{
		tomlfile.Key("address", &p.Address, address).Required(),
		tomlfile.Key("as", &p.AS, asNumber).Required(),
		tomlfile.Key("port", &p.Port, port),
		tomlfile.Key("local_address", &p.LocalAddress, address),
		tomlfile.Key("password", &p.Password, tomlfile.String("a password")),
		tomlfile.Key("prefix_limit", &p.PrefixLimit, tomlfile.Int[uint32](1, math.MaxInt32)),
		tomlfile.Key("hold_time", &p.HoldTime, seconds(3)),
		tomlfile.Key("connect_retry", &p.ConnectRetry, seconds(2)),
		tomlfile.Key("reflector_client", &p.ReflectorClient, tomlfile.Bool()),
		tomlfile.Key("multihop", &p.Multihop, tomlfile.Bool()),
		tomlfile.Key("labeled", &p.Labeled, tomlfile.Bool()),
		tomlfile.Key("next_hop", &p.NextHop, tomlfile.IPv6().Where(checkUnicast)),
		tomlfile.Key("add_path", &p.AddPath, tomlfile.Bool()),
		tomlfile.Key("import", &p.Import, prefixList),
		tomlfile.Key("export", &p.Export, prefixList),
		tomlfile.Key("bfd", &p.BFD, tomlfile.Bool()),
		tomlfile.Key("bfd_interval", &p.BFDInterval, tomlfile.Duration(10*time.Millisecond, time.Minute)),
		tomlfile.Key("bfd_multiplier", &p.BFDMultiplier, tomlfile.Int[uint8](1, math.MaxUint8)),
	}
}

func parseAddress(text string) (netip.Addr, error) {
	a, err := netip.ParseAddr(text)
	if err != nil || a.Zone() != "" {
		return netip.Addr{}, errors.New("write it like 198.51.100.2 or 2001:db8::2")
	}
	return a.Unmap(), nil
}

func checkUnicast(a netip.Addr) error {
	if !a.IsGlobalUnicast() {
		return errors.New("want a routable unicast address")
	}
	return nil
}

func checkLabel(label plan.Label) error {
	if label != plan.IPv6ExplicitNull && label < plan.FirstUnreserved {
		return errors.New("labels below 16 are reserved, and of those only 2 stands for IPv6")
	}
	return nil
}

func checkTable(table uint32) error {
	if table >= unix.RT_TABLE_COMPAT && table <= unix.RT_TABLE_LOCAL {
		return errors.New("tables 252 to 255 are the kernel's")
	}
	return nil
}

func checkSeconds(d time.Duration) error {
	if d%time.Second != 0 {
		return errors.New("BGP counts whole seconds")
	}
	return nil
}
