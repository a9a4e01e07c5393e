package pim

import (
	"cmp"
	"hash/crc32"
	"math/bits"
	"net/netip"

	"pimd/mroute"
)

// rpfInfo is the reverse path to one source or RP, shared by all who use it.
type rpfInfo struct {
	addr               netip.Addr
	hops               []mroute.NextHop
	preference, metric uint32 // MRIB.pref and MRIB.metric
	own                bool   // the address is ours
	byDefault          bool   // the route is a default route
	stale              bool

	// The next hop in use, from choose.
	locality locality
	link     *link     // RPF_interface; nil if multicast is not routed there
	neighbor *neighbor // NBR(RPF_interface, MRIB.next_hop)

	sources []*source
	rp      *rpUse // set once the address is some group's RP
}

// rpUse is the part of a path that only an RP needs.
type rpUse struct {
	groups    []*group
	embedded  int      // how many of the groups embed the address
	account   *account // charged with the RP, if it counts against limits.embedded_rps
	registers fairRate
	source    sourceChoice
}

func (p *rpfInfo) address() netip.Addr {
	if p == nil {
		return netip.Addr{}
	}
	return p.addr
}

func (p *rpfInfo) used() bool { return len(p.sources) > 0 || p.rp != nil && len(p.rp.groups) > 0 }

// choose picks among the next hops, PIM neighbors first. Among equals the
// highest hash wins, so that a hop that comes or goes moves only its own share.
func (m *mrib) choose(p *rpfInfo) {
	p.link, p.neighbor, p.locality = nil, nil, offLink
	var best uint64
	for _, hop := range p.hops {
		l := m.router.links[hop.IfIndex]
		if l == nil {
			continue
		}
		n := l.nbr(cmp.Or(hop.Gateway, p.addr))
		where := l.locate(p, hop, n)
		rank := uint64(1)
		if n != nil || where == surelyOnLink {
			rank |= 1 << 63
		} else if where == likelyOnLink {
			rank |= 1 << 62
		}
		if len(p.hops) > 1 {
			rank |= uint64(hopHash(p.addr, hop)) << 1
		}
		if rank > best {
			best, p.link, p.neighbor, p.locality = rank, l, n, where
		}
	}
	if p.link == nil && !p.own {
		p.link = m.router.proxy.first
	}
}

func hopHash(addr netip.Addr, hop mroute.NextHop) uint32 {
	a, g := addr.As16(), hop.Gateway.As16()
	sum := crc32.Update(crc32.ChecksumIEEE(a[:]), crc32.IEEETable, g[:]) + uint32(hop.IfIndex)
	// A CRC is linear; without this stirring the same hop would win for most addresses.
	return bits.RotateLeft32(sum*0x9e3779b1, 15) * 0x85ebca6b
}

// removeAt deletes users[i] by moving the last user there.
func removeAt[T *group | *source](users []T, i int32) (rest []T, moved T) {
	last := len(users) - 1
	moved = users[last]
	users[i], users[last] = moved, nil
	return users[:last], moved
}
