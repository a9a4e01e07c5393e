package mroute_test

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"pimd/internal/base/checksum"
	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/test/must"
)

const (
	dataPort, fencePort = 5000, 5001
	senderPort          = 5002
	hopLimit            = 9
	headers             = 48 // IPv6 and UDP
)

var (
	flow     = flowOf("2001:db8::1", "ff0e::1234:5678")
	allNodes = flowOf("fe80::1", "ff02::1")
)

func flowOf(source, group string) mroute.Flow {
	return mroute.Flow{Source: netip.MustParseAddr(source), Group: netip.MustParseAddr(group)}
}

// nthFlow ascends with n.
func nthFlow(n int) mroute.Flow {
	group := [16]byte{0xff, 0x1e}
	binary.BigEndian.PutUint32(group[12:], uint32(n))
	return mroute.Flow{Source: flow.Source, Group: netip.AddrFrom16(group)}
}

// payload carries a number.
func payload(n, size int) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(n)), make([]byte, size-4)...)
}

func numberOf(packet []byte) int { return int(binary.BigEndian.Uint32(packet[headers:])) }

func upTo(end int) (numbers []int) {
	for n := range end {
		numbers = append(numbers, n)
	}
	return numbers
}

// packetOf is what send(f, payload(n, 4)) puts on a wire.
func packetOf(f mroute.Flow, n int) []byte {
	udp := append([]byte{senderPort >> 8, senderPort & 0xff, dataPort >> 8, dataPort & 0xff, 0, 12, 0, 0}, payload(n, 4)...)
	binary.BigEndian.PutUint16(udp[6:], checksum.Pseudo(f.Source, f.Group, unix.IPPROTO_UDP, udp))
	return slices.Concat([]byte{0x60, 0, 0, 0, 0, 12, unix.IPPROTO_UDP, hopLimit}, f.Source.AsSlice(), f.Group.AsSlice(), udp)
}

type sockets struct {
	sender, capture   int // in the world
	fenceFar, fenceIn int // in the world, and on the router
	fences            int
}

func (r *rig) socket(domain, kind, protocol int) int {
	fd := must.Value(unix.Socket(domain, kind|unix.SOCK_CLOEXEC, protocol))
	r.t.Cleanup(func() { unix.Close(fd) })
	check(r.t, sys.GrowReceiveBuffer(fd, 64<<20))
	return fd
}

// udp opens an ordinary socket, with checksum offload, that may send from any address.
func (r *rig) udp(port int) int {
	fd := r.socket(unix.AF_INET6, unix.SOCK_DGRAM, 0)
	r.option(fd, unix.IPV6_FREEBIND, 1)
	r.option(fd, unix.IPV6_AUTOFLOWLABEL, 0)
	r.option(fd, unix.IPV6_MULTICAST_HOPS, hopLimit)
	check(r.t, unix.Bind(fd, &unix.SockaddrInet6{Port: port}))
	return fd
}

func (r *rig) option(fd, option, value int) {
	check(r.t, unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, option, value))
}

func (r *rig) openSockets() {
	r.fenceIn = r.udp(fencePort)
	r.option(r.fenceIn, unix.IPV6_MULTICAST_LOOP, 0)
	r.inWorld(func() {
		r.sender, r.fenceFar = r.udp(senderPort), r.udp(fencePort)
		r.option(r.sender, unix.IPV6_MULTICAST_LOOP, 0)
		r.option(r.fenceFar, unix.IPV6_MULTICAST_LOOP, 0)
		r.capture = r.socket(unix.AF_PACKET, unix.SOCK_DGRAM, int(sys.EtherTypeIPv6))
	})
}

func sendFrom(fd, ifindex int, f mroute.Flow, port int, data []byte) error {
	from := unix.PktInfo6(&unix.Inet6Pktinfo{Addr: f.Source.As16(), Ifindex: uint32(ifindex)})
	return unix.Sendmsg(fd, data, from, &unix.SockaddrInet6{Addr: f.Group.As16(), Port: port}, 0)
}

// send has numbered datagrams arrive on a link of the router.
func (r *rig) send(on mroute.IfIndex, f mroute.Flow, numbers ...int) {
	r.t.Helper()
	for _, n := range numbers {
		check(r.t, sendFrom(r.sender, r.far[on], f, dataPort, payload(n, 4)))
	}
}

// inject sends a frame of any content from the world.
func (r *rig) inject(on mroute.IfIndex, etherType uint16, data []byte) {
	check(r.t, unix.Sendto(r.capture, data, 0, &unix.SockaddrLinklayer{
		Protocol: etherType, Ifindex: r.far[on], Halen: 6, Addr: [8]byte{0x33, 0x33},
	}))
}

// stream sends flow into a from another thread, at up to 10,000 datagrams a second.
type stream struct {
	sent    atomic.Int32
	stopped atomic.Bool
	done    sync.WaitGroup
	rig     *rig
}

func (r *rig) stream() *stream {
	const most = 100_000
	s, far := &stream{rig: r}, r.far[a]
	// The kernel rewrites an ip6mr entry field by field, in view of other CPUs. On
	// the caller's CPU, packets come between the plane's system calls but not within one.
	cpu := 1
	if r.kind.name == "ip6mr" {
		cpu = 0
	}
	s.done.Go(func() {
		runtime.LockOSThread()
		err := r.pin(cpu)
		for n := 0; err == nil && n < most && !s.stopped.Load(); n++ {
			err = sendFrom(r.sender, far, flow, dataPort, payload(n, 4))
			s.sent.Add(1)
			_ = unix.Nanosleep(&unix.Timespec{Nsec: 100_000}, nil) // waking early does no harm
		}
		if err = errors.Join(err, r.fence()); err != nil {
			r.t.Error(err)
		}
	})
	r.t.Cleanup(func() { s.stop() })
	s.flowOn()
	return s
}

// flowOn waits until some more has been sent.
func (s *stream) flowOn() {
	from := s.sent.Load()
	eventually(s.rig.t, "the stream", func() bool { return s.sent.Load() > from+20 })
}

// stop returns the numbers that were sent.
func (s *stream) stop() []int {
	s.stopped.Store(true)
	s.done.Wait()
	return upTo(int(s.sent.Load()))
}

// readable waits for a descriptor.
func readable(fd int) error {
	for {
		n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(patience.Milliseconds()))
		if n == 0 && err == nil {
			return errors.New("gave up waiting for a packet")
		} else if !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

// fence waits until the kernel is done with what this thread has sent, by a
// round trip that queues behind it.
func (r *rig) fence() error {
	for range 2 {
		for _, leg := range [][3]int{{r.fenceFar, r.far[a], r.fenceIn}, {r.fenceIn, int(a), r.fenceFar}} {
			if err := errors.Join(sendFrom(leg[0], leg[1], allNodes, fencePort, []byte{0}), readable(leg[2])); err != nil {
				return err
			}
			if _, err := unix.Read(leg[2], make([]byte, 1)); err != nil {
				return err
			}
		}
	}
	return nil
}
