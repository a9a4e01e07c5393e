// Package bfdsock sends and receives single-hop BFD (RFC 5881) without binding its
// port, which BIRD or FRR may have or want. Raw sockets get a copy of what comes
// in, after the firewall, and a packet socket a copy of what other daemons send.
package bfdsock

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
	"pimd/mroute"
)

const (
	port           = 3784
	firstPort      = 49152 // of the source ports (RFC 5881 section 4)
	sourcePorts    = 1<<16 - firstPort
	hopLimit       = 255
	networkControl = 0xc0 // DSCP CS6
	udpHeaderLen   = 8
	checksumOffset = 6

	// Packets to a dead neighbor are charged to the sender while Neighbor Discovery holds them.
	socketBuffer = 4 << 20
	// readLimit is how many packets one call takes from a socket, so that a flood holds up no timer.
	readLimit = 2048
)

// Options choose where to speak.
type Options struct {
	VRF string // the VRF device; empty for none
	// Seed picks the source port, which stays the same for a session that outlives the process.
	Seed uint16
}

// The descriptors that Wait watches.
const (
	onLink  = iota // with a hop limit of 255
	offLink        // apart, so that a flood from afar crowds out no neighbor
	tap
	wakeUp
	watched
)

// Sockets are for one goroutine, but for Wake. They stay out of the runtime's
// poller, so that this goroutine can empty them all before it runs a timer.
type Sockets struct {
	polled  [watched]unix.PollFd
	sender  int
	opened  []int
	buffer  [512]byte
	control [128]byte
}

// Open opens the sockets in the calling thread's namespace.
func Open(o Options) (_ *Sockets, err error) {
	s := &Sockets{}
	keep := func(fd int, failure error) int {
		if err = errors.Join(err, failure); failure == nil {
			s.opened = append(s.opened, fd)
		}
		return fd
	}
	socket := func(domain, kind, protocol int, options ...sock.Option) int {
		if err != nil {
			return -1
		}
		fd := keep(unix.Socket(domain, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol))
		for i := 0; i < len(options) && err == nil; i++ {
			err = options[i](fd)
		}
		return fd
	}
	inVRF := func(fd int) error { return os.NewSyscallError("SO_BINDTODEVICE", unix.BindToDevice(fd, o.VRF)) }
	receiver := func(filter sock.Option) int {
		return socket(unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_UDP, inVRF, sock.ReceiveBuffer(socketBuffer),
			option(unix.IPV6_CHECKSUM, checksumOffset), option(unix.IPV6_RECVPKTINFO, 1), option(unix.IPV6_RECVHOPLIMIT, 1), filter)
	}
	var source int
	s.sender = socket(unix.AF_INET6, unix.SOCK_DGRAM, 0, inVRF, sock.SendBuffer(socketBuffer), sock.Filter(reject),
		option(unix.IPV6_V6ONLY, 1), option(unix.IPV6_UNICAST_HOPS, hopLimit), option(unix.IPV6_TCLASS, networkControl), bindHigh(o.Seed, &source))
	for i, fd := range [watched]int{
		onLink:  receiver(incoming(true)),
		offLink: receiver(incoming(false)),
		tap:     socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0, sock.ReceiveBuffer(socketBuffer), outgoing(source), bothWays()),
		wakeUp:  keep(unix.Eventfd(0, unix.EFD_NONBLOCK|unix.EFD_CLOEXEC)),
	} {
		s.polled[i] = unix.PollFd{Fd: int32(fd), Events: unix.POLLIN}
	}
	if err != nil {
		s.Close()
		return nil, fmt.Errorf("opening BFD's sockets: %w", err)
	}
	return s, nil
}

func option(name, value int) sock.Option { return sock.Int(unix.IPPROTO_IPV6, name, value) }

// bindHigh binds the first free source port from the seed's on.
func bindHigh(seed uint16, bound *int) sock.Option {
	return func(fd int) (err error) {
		for i := range sourcePorts {
			*bound = firstPort + (int(seed)+i)%sourcePorts
			if err = sock.Bind(&unix.SockaddrInet6{Port: *bound})(fd); !errors.Is(err, unix.EADDRINUSE) {
				break
			}
		}
		return err
	}
}

// bothWays asks for every protocol, since only such a socket sees what is sent.
func bothWays() sock.Option {
	return sock.Bind(&unix.SockaddrLinklayer{Protocol: binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})})
}

// Close closes the sockets.
func (s *Sockets) Close() {
	for _, fd := range s.opened {
		unix.Close(fd)
	}
}

// Wait returns when a packet has come, on Wake, or after the timeout, and may return earlier.
func (s *Sockets) Wait(timeout time.Duration) {
	limit := unix.NsecToTimespec(max(timeout, 0).Nanoseconds())
	if _, err := unix.Ppoll(s.polled[:], &limit, nil); err == nil && s.polled[wakeUp].Revents != 0 {
		_, _ = unix.Read(int(s.polled[wakeUp].Fd), s.buffer[:8])
	}
}

// Wake ends the present or the next Wait.
func (s *Sockets) Wake() {
	_, _ = unix.Write(int(s.polled[wakeUp].Fd), binary.NativeEndian.AppendUint64(nil, 1)) // fails only if a wake-up is pending
}

// Receive hands on the packets that have come in. Each Payload is UDP's, and is lent.
func (s *Sockets) Receive(handle func(mroute.Packet)) {
	s.receive(onLink, handle)
	if s.polled[offLink].Revents != 0 {
		s.receive(offLink, handle)
	}
}

func (s *Sockets) receive(socket int, handle func(mroute.Packet)) {
	for range readLimit {
		n, controlLen, _, from, err := unix.Recvmsg(int(s.polled[socket].Fd), s.buffer[:], s.control[:], 0)
		if err != nil {
			return
		}
		var header ipv6.ControlMessage
		if from, ok := from.(*unix.SockaddrInet6); ok && header.Parse(s.control[:controlLen]) == nil {
			dst, _ := netip.AddrFromSlice(header.Dst)
			handle(mroute.Packet{
				IfIndex: mroute.IfIndex(header.IfIndex), Src: netip.AddrFrom16(from.Addr), Dst: dst,
				HopLimit: uint8(header.HopLimit), Payload: udpPayload(s.buffer[:n]),
			})
		}
	}
}

// Overhear is Receive for the packets that other daemons have sent.
func (s *Sockets) Overhear(handle func(mroute.Packet)) {
	for range readLimit {
		n, from, err := unix.Recvfrom(int(s.polled[tap].Fd), s.buffer[:], 0)
		if err != nil {
			return
		}
		if from, ok := from.(*unix.SockaddrLinklayer); ok && n >= ipv6.HeaderLen {
			b := s.buffer[:n]
			handle(mroute.Packet{
				IfIndex: mroute.IfIndex(from.Ifindex), Src: netip.AddrFrom16([16]byte(b[8:])), Dst: netip.AddrFrom16([16]byte(b[24:])),
				HopLimit: b[hopLimitOffset], Payload: udpPayload(b[ipv6.HeaderLen:]),
			})
		}
	}
}

func udpPayload(b []byte) []byte {
	if len(b) < udpHeaderLen {
		return nil
	}
	return b[udpHeaderLen:max(udpHeaderLen, min(len(b), int(binary.BigEndian.Uint16(b[4:]))))]
}

// Send never waits. A link that has just gone down or lost its address is no error.
func (s *Sockets) Send(p mroute.Packet) error {
	from := unix.PktInfo6(&unix.Inet6Pktinfo{Addr: p.Src.As16(), Ifindex: uint32(p.IfIndex)})
	switch err := unix.Sendmsg(s.sender, p.Payload, from, &unix.SockaddrInet6{Addr: p.Dst.As16(), Port: port, ZoneId: uint32(p.IfIndex)}, 0); {
	case errors.Is(err, unix.ENETUNREACH), errors.Is(err, unix.ENETDOWN), errors.Is(err, unix.ENODEV), errors.Is(err, unix.EINVAL):
		return nil
	default:
		return os.NewSyscallError("sendmsg", err)
	}
}
