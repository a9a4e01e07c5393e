package pim

import (
	"net/netip"
	"strings"

	"pimd/config"
	"pimd/mroute"
)

// The settings that tests give a world.

func staticRP(name string) func(*config.Config) {
	return func(c *config.Config) {
		c.StaticRPs = []config.StaticRP{{Address: addr(name), Groups: prefixes("ff00::/8")}}
	}
}

func noRP(c *config.Config) { c.StaticRPs = nil }

func neverSwitch(c *config.Config) { c.SPT.Groups = config.NewPrefixList() }

func actsAsRP(c *config.Config) { c.RP.Enabled, c.RP.Addresses = true, []netip.Addr{addr("RP")} }

func anycast(c *config.Config) {
	c.RP.Anycast = config.Anycast{Local: addr("loopback"), Peers: []netip.Addr{addr("peer1"), addr("peer2")}}
}

func on(index mroute.IfIndex, change func(*config.Interface)) func(*config.Config) {
	return func(c *config.Config) { change(c.Interface(linkNames[index])) }
}

// except is a list that allows all but the named addresses.
func except(names string) config.PrefixList {
	var rules []config.PrefixRule
	for name := range strings.FieldsSeq(names) {
		rules = append(rules, config.PrefixRule{Prefix: netip.PrefixFrom(addr(name), 128), Deny: true})
	}
	return config.NewPrefixList(rules...)
}

func (w *world) becomeRP(options ...func(*config.Config)) {
	w.configure(actsAsRP)
	w.configure(options...)
	w.own("RP", "loopback")
	w.forget()
}

// limited sets those limits that are not zero.
func limited(l config.Limits) func(*config.Config) {
	return func(c *config.Config) {
		for limit, value := range map[*int]int{
			&c.Limits.Routes: l.Routes, &c.Limits.RoutesPerInterface: l.RoutesPerInterface, &c.Limits.EmbeddedRPs: l.EmbeddedRPs,
			&c.Limits.NeighborsPerInterface: l.NeighborsPerInterface, &c.Limits.UpcallRate: l.UpcallRate,
			&c.Limits.RegisterRate: l.RegisterRate, &c.Limits.RegisterReceiveRate: l.RegisterReceiveRate,
		} {
			if value != 0 {
				*limit = value
			}
		}
	}
}
