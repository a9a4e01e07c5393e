// Package rawsock sends and receives PIM and MLD.
//
// Each kind of message has a kernel socket and a goroutine of its own, so a
// flood of one kind drops no other. Within a kind, the interfaces take turns.
package rawsock

import (
	"errors"
	"fmt"
	"os"
	"sync"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
	"pimd/mroute"
)

const protocolPIM = unix.IPPROTO_PIM

// Socket buffers. The kernel doubles each, and charges about 800 bytes for a
// small packet. They hold what a flood brings while a handler runs.
const (
	helloBuffer    = 16 << 20
	burstBuffer    = 64 << 20
	registerBuffer = 16 << 20
	sendBuffer     = 16 << 20
)

// Options choose where to speak.
type Options struct {
	VRF string // the VRF device; empty for none
}

// Sockets are the protocol sockets of one VRF. Any goroutine may use them.
type Sockets struct {
	hellos, control, registers, wireMLD, ownMLD, tooBig receiver
	linkPIM, linkMLD                                    linkSender
	routedPIM                                           routedSender
	members                                             members

	vrf     string
	opened  []*sock.Socket
	closing sync.Once
	workers sync.WaitGroup
}

// Open opens the sockets in the calling thread's namespace.
func Open(options Options) (*Sockets, error) {
	s := &Sockets{vrf: options.VRF}
	err := s.open()
	if err == nil {
		return s, nil
	}
	s.Close()
	switch {
	case errors.Is(err, os.ErrPermission):
		return nil, fmt.Errorf("opening raw sockets: %w: run as root, or grant CAP_NET_RAW", err)
	case errors.Is(err, unix.ENODEV):
		return nil, fmt.Errorf("there is no VRF device named %q: %w", options.VRF, err)
	}
	return nil, fmt.Errorf("opening raw sockets: %w", err)
}

func (s *Sockets) open() (err error) {
	raw := func(protocol int, setup func(*ipv6.PacketConn) error, more ...sock.Option) (r sock.Raw) {
		if err != nil {
			return r
		}
		if r, err = sock.OpenRaw(protocol, append(more, bindToVRF(s.vrf))...); err == nil {
			s.opened, err = append(s.opened, r.Socket), setup(r.Conn)
		}
		return r
	}
	s.hellos.Raw = raw(protocolPIM, withHeader, sock.ReceiveBuffer(helloBuffer), pimFilter(typeHello))
	s.control.Raw = raw(protocolPIM, withHeader, sock.ReceiveBuffer(burstBuffer), controlFilter())
	s.registers.Raw = raw(protocolPIM, withHeader, sock.ReceiveBuffer(registerBuffer), pimFilter(typeRegister), routed, withTime)
	s.ownMLD.Raw = raw(unix.IPPROTO_ICMPV6, forICMP(reportTypes...), sock.ReceiveBuffer(burstBuffer), loopedFilter(s.vrf != ""))
	s.tooBig.Raw = raw(unix.IPPROTO_ICMPV6, forICMP(uint8(ipv6.ICMPTypePacketTooBig)))
	s.linkPIM.conn = raw(protocolPIM, forLinkPIM, sendOnly).Conn
	s.linkMLD.conn = raw(unix.IPPROTO_ICMPV6, forQueries, sendOnly, withRouterAlert).Conn
	s.routedPIM.conn = s.registers.Conn
	if err != nil {
		return err
	}
	// A raw socket hears only of groups that this host has joined, and a packet
	// socket hears nothing that is looped back. Together they hear all MLD, once.
	if s.wireMLD.Socket, err = sock.Open(unix.AF_PACKET, unix.SOCK_DGRAM, 0, sock.ReceiveBuffer(burstBuffer), wireFilter(), everyLink()); err != nil {
		return err
	}
	s.opened = append(s.opened, s.wireMLD.Socket)
	return s.members.init(s.wireMLD.Socket)
}

// Handler is given a batch on the goroutine that read it, and no more is read from that socket until it returns.
// It takes, and then owns, the first packet or more. The rest come again, after those of other interfaces.
type Handler func([]mroute.Packet) (taken int)

// Handlers may be called at the same time. PIM comes from any link, joined or not,
// and without a VRF also from the links of VRFs (net.ipv4.raw_l3mdev_accept): a
// handler must drop what comes from a link that it does not know.
type Handlers struct {
	// Control has all other PIM.
	Hellos, Registers, Control Handler
	// MLD is of links joined for it, and this host's own reports on them.
	MLD Handler
}

// Serve delivers what has come since Open, and all that comes until Close.
func (s *Sockets) Serve(h Handlers) error {
	return errors.Join(
		s.start(&s.hellos, forHellos, parseRaw, h.Hellos),
		s.start(&s.control, forBursts, parseRaw, h.Control),
		s.start(&s.registers, forRegisters, parseRaw, h.Registers),
		s.start(&s.tooBig, forHellos, parseRaw, s.routedPIM.packetsTooBig),
		s.startWireMLD(h.MLD),
		s.start(&s.ownMLD, forBursts, s.parseOwnMLD, h.MLD),
	)
}

// Close leaves all groups, closes the sockets, and waits for the handlers.
func (s *Sockets) Close() error {
	s.closing.Do(func() {
		s.linkPIM.stop()
		s.linkMLD.stop()
		s.members.close()
		for _, socket := range s.opened {
			socket.Close()
		}
		s.workers.Wait()
	})
	return nil
}

// Dropped counts packets lost since Open.
type Dropped struct {
	Hellos, Control, Registers, MLD uint64 // there was no room to wait in
	Expired                         uint64 // Registers that waited too long
	Malformed                       uint64 // cut short, or with a broken IPv6 header
	Unsent                          uint64 // kept for a busy link or a second try, and then refused
}

// Dropped returns the counters.
func (s *Sockets) Dropped() Dropped {
	d := Dropped{
		Hellos: s.hellos.overflows(), Control: s.control.overflows(), Registers: s.registers.overflows(),
		Expired: s.registers.expired.Load(),
		MLD:     s.wireMLD.overflows() + s.ownMLD.overflows(),
		Unsent:  s.linkPIM.unsent.Load() + s.linkMLD.unsent.Load() + s.routedPIM.unsent.Load(),
	}
	for _, r := range []*receiver{&s.hellos, &s.control, &s.registers, &s.wireMLD, &s.ownMLD} {
		d.Malformed += r.malformed.Load()
	}
	return d
}
