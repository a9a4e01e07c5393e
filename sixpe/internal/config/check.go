package config

import (
	"net/netip"

	"golang.org/x/sys/unix"

	"pimd/internal/base/tomlfile"
)

// check finds the mistakes that take more than one key to make.
func (c *Config) check(doc *tomlfile.Document) {
	seen := map[netip.Addr]bool{}
	for i := range c.Peers {
		p := &c.Peers[i]
		// Checked here, because the error of a key's type would quote the password.
		if len(p.Password) > unix.TCP_MD5SIG_MAXKEYLEN {
			doc.Errorf(&p.Password, "TCP MD5 takes at most %d bytes", unix.TCP_MD5SIG_MAXKEYLEN)
		}
		if doc.Sound(&p.BFD) && (doc.Has(&p.BFDInterval) || doc.Has(&p.BFDMultiplier)) && !doc.Has(&p.BFD) {
			doc.Warnf(&p.Address, "BFD's timers are set, but not bfd = true")
		}
		if !doc.Has(&p.Address) {
			continue
		}
		switch {
		case seen[p.Address]:
			doc.Errorf(&p.Address, "%s is a peer already", p.Address)
		case p.Address == c.RouterID:
			doc.Errorf(&p.Address, "%s is this router", p.Address)
		case p.LocalAddress.IsValid() && p.LocalAddress.Is4() != p.Address.Is4():
			doc.Errorf(&p.LocalAddress, "must be of the same family as the peer's address")
		}
		seen[p.Address] = true
		if doc.Has(&c.AS) && doc.Has(&p.AS) && doc.Sound(&p.Multihop, &p.Labeled, &p.NextHop) {
			c.checkRole(doc, p)
		}
	}
	if c.Multicast.Table != 0 && len(c.Islands)+len(c.Redistribute) == 0 && !c.IsBorder() && doc.Sound(&c.Islands) {
		doc.Warnf(&c.Multicast.Table, "other PEs build a tunnel only to a PE that advertises a prefix; set islands")
	}
}

func (c *Config) checkRole(doc *tomlfile.Document, p *Peer) {
	border := c.Role(*p) == Border
	switch {
	case p.Multihop && p.AS == c.AS:
		doc.Errorf(&p.Multihop, "is for peers in another AS")
	case p.ReflectorClient && p.AS != c.AS:
		doc.Errorf(&p.ReflectorClient, "is for peers in our own AS")
	case p.ReflectorClient && c.IsBorder():
		doc.Errorf(&p.ReflectorClient, "a router with an adjacent eBGP peer cannot also be a route reflector")
	case !border && p.Address.Is6():
		doc.Errorf(&p.Address, "6PE peers over IPv4; only an adjacent eBGP peer may have an IPv6 address")
	case !border && !p.Labeled:
		doc.Errorf(&p.Labeled, "only an adjacent eBGP peer can do without labels")
	case p.Labeled && p.NextHop.IsValid():
		doc.Errorf(&p.NextHop, "is for peers with labeled = false")
	case !p.Labeled && p.Address.Is4() && !p.NextHop.IsValid():
		doc.Errorf(&p.Labeled, "over IPv4 this needs next_hop, our IPv6 address on the link to the peer")
	}
}
