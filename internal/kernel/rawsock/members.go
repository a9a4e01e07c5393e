package rawsock

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
	"pimd/mroute"
)

// The groups that a router listens to.
const (
	allPIMRouters = iota
	allMLDv2Routers
	allRouters // where an MLDv1 Done and a Multicast Router Solicitation go
	groupCount
)

var groups = [groupCount]netip.Addr{
	allPIMRouters:   netip.MustParseAddr("ff02::d"),
	allMLDv2Routers: netip.MustParseAddr("ff02::16"),
	allRouters:      netip.MustParseAddr("ff02::2"),
}

// members keeps the links in those groups. A raw socket hears any group that
// its host has joined, so idle sockets hold the memberships: as many sockets as
// net.core.optmem_max makes necessary.
type members struct {
	mu      sync.RWMutex
	links   map[mroute.IfIndex]*membership
	holders []*ipv6.PacketConn
	packet  *sock.Socket // holds allmulti, which the kernel undoes when it closes
}

type membership struct {
	holders  [groupCount]*ipv6.PacketConn // nil where not joined
	allmulti bool
	mld      bool
	addrs    []netip.Prefix
}

// Join sets what is heard on a link besides Queries and Multicast Router Solicitations.
// Call it again whenever the link changes, from a thread in the namespace of Open.
func (s *Sockets) Join(link mroute.Link, pim, mld bool) error {
	if err := s.members.set(link, true, pim, mld); err != nil {
		return fmt.Errorf("listening on %s: %w", link.Name, err)
	}
	return nil
}

// Leave undoes Join, also for a link that is gone.
func (s *Sockets) Leave(index mroute.IfIndex) error {
	return s.members.set(mroute.Link{Index: index}, false, false, false)
}

// Rejoin renews every membership. The kernel drops those of a link whose MTU
// dips below 1280, so it is for when news of links has been lost.
func (s *Sockets) Rejoin() (err error) {
	m := &s.members
	m.mu.Lock()
	defer m.mu.Unlock()
	for index, state := range m.links {
		for group, holder := range state.holders {
			if holder != nil {
				_ = holder.LeaveGroup(groupOn(index, groups[group])) // the join tells what matters
				err = errors.Join(err, unlessGone(holder.JoinGroup(groupOn(index, groups[group]))))
			}
		}
	}
	return err
}

func (m *members) init(packet *sock.Socket) error {
	m.links, m.packet = map[mroute.IfIndex]*membership{}, packet
	return m.addHolder()
}

func (m *members) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, holder := range m.holders {
		holder.Close()
	}
}

func (m *members) has(index mroute.IfIndex) bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.links[index] != nil
}

// mld tells whether a link is joined for MLD, and its addresses.
func (m *members) mld(index mroute.IfIndex) ([]netip.Prefix, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if link := m.links[index]; link != nil {
		return link.addrs, link.mld
	}
	return nil, false
}

func (m *members) set(link mroute.Link, joined, pim, mld bool) (err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	state := m.links[link.Index]
	if state == nil {
		state = &membership{}
		m.links[link.Index] = state
	}
	state.mld, state.addrs = mld, slices.Clone(link.Addrs)
	for group, wanted := range [groupCount]bool{allPIMRouters: pim, allMLDv2Routers: mld, allRouters: joined} {
		switch holder := &state.holders[group]; {
		case wanted && *holder == nil && err == nil:
			*holder, err = m.join(link.Index, groups[group])
		case !wanted && *holder != nil:
			err = errors.Join(err, unlessGone((*holder).LeaveGroup(groupOn(link.Index, groups[group]))))
			*holder = nil
		}
	}
	// MLDv1 reports and specific queries go to the group that they are about.
	switch {
	case mld && !state.allmulti && err == nil:
		err = m.packet.Set(allmultiOption(unix.PACKET_ADD_MEMBERSHIP, link.Index))
		state.allmulti = err == nil
	case !mld && state.allmulti:
		err = errors.Join(err, unlessGone(m.packet.Set(allmultiOption(unix.PACKET_DROP_MEMBERSHIP, link.Index))))
		state.allmulti = false
	}
	if !joined {
		delete(m.links, link.Index)
	}
	return err
}

// unlessGone forgives the leaving of what went with its link.
func unlessGone(err error) error {
	if errors.Is(err, unix.EADDRNOTAVAIL) || errors.Is(err, unix.ENODEV) {
		return nil
	}
	return err
}

// join returns the socket that took the membership.
func (m *members) join(index mroute.IfIndex, group netip.Addr) (*ipv6.PacketConn, error) {
	for _, holder := range slices.Backward(m.holders) {
		if err := holder.JoinGroup(groupOn(index, group)); err == nil {
			return holder, nil
		} else if !errors.Is(err, unix.ENOMEM) && !errors.Is(err, unix.ENOBUFS) {
			return nil, err
		}
	}
	if err := m.addHolder(); err != nil {
		return nil, err
	}
	last := len(m.holders) - 1
	if err := m.holders[last].JoinGroup(groupOn(index, group)); err != nil {
		m.holders[last].Close()
		m.holders = m.holders[:last]
		return nil, err
	}
	return m.holders[last], nil
}

// addHolder opens a socket that receives nothing.
func (m *members) addHolder() error {
	holder, err := sock.OpenRaw(unix.IPPROTO_RAW, sock.Filter(reject))
	if err == nil {
		m.holders = append(m.holders, holder.Conn)
	}
	return err
}

func groupOn(index mroute.IfIndex, group netip.Addr) (*net.Interface, net.Addr) {
	return &net.Interface{Index: int(index)}, &net.IPAddr{IP: group.AsSlice()}
}

func allmultiOption(name int, index mroute.IfIndex) sock.Option {
	return func(fd int) error {
		request := unix.PacketMreq{Ifindex: int32(index), Type: unix.PACKET_MR_ALLMULTI}
		return os.NewSyscallError("allmulti", unix.SetsockoptPacketMreq(fd, unix.SOL_PACKET, name, &request))
	}
}
