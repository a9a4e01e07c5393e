// Package transmit sends the packets that the daemon forwards by itself.
package transmit

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"unsafe"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/internal/upcall"
)

// Mark is on every packet sent here. By it, the planes tell them from
// those of applications on the router.
const Mark = 0x70696d64

const (
	bufferSize = 8 << 20

	// RFC 4443 section 2.4.
	quoteLength                 = 1280 - 48
	errorsPerSecond, errorBurst = 1000, 100
)

// Sender never blocks: a packet that finds no room is an error.
type Sender struct {
	// MTUs are the IPv6 MTUs of the interfaces, which the plane keeps up to date.
	MTUs map[mroute.IfIndex]int

	link   int // a packet socket, which passes no route and is never looped back
	loop   int // a raw socket, for local listeners
	icmp   int
	errors *rate.Limiter
	drops  *upcall.Drops
}

// Open makes a Sender that lasts until undo is run, for a VRF or for "".
func Open(undo *sys.Undo, vrf string, drops *upcall.Drops) (s Sender, err error) {
	s = Sender{MTUs: map[mroute.IfIndex]int{}, errors: rate.NewLimiter(errorsPerSecond, errorBurst), drops: drops}
	if s.link, err = sys.Socket(undo, unix.AF_PACKET, unix.SOCK_DGRAM, 0); err != nil {
		return s, err
	}
	if s.loop, err = sys.Socket(undo, unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_RAW); err != nil {
		return s, err
	}
	if s.icmp, err = sys.ICMPSocket(undo); err != nil {
		return s, err
	}
	if vrf != "" {
		err = os.NewSyscallError("binding to the VRF", unix.BindToDevice(s.icmp, vrf))
	}
	for _, fd := range []int{s.link, s.loop} {
		err = errors.Join(err, sys.GrowSendBuffer(fd, bufferSize),
			os.NewSyscallError("SO_MARK", unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MARK, Mark)))
	}
	return s, err
}

// check returns the flow of a packet that may be sent.
func check(packet []byte) (mroute.Flow, error) {
	if len(packet) < ipv6.HeaderLen || packet[0]>>4 != 6 {
		return mroute.Flow{}, errors.New("not an IPv6 packet")
	}
	flow := upcall.FlowOf(packet)
	return flow, sys.CheckFlow(flow)
}

// Send implements mroute.Plane. A failure on one interface does not stop the others.
func (s Sender) Send(packet []byte, out, local []mroute.IfIndex) error {
	flow, err := check(packet)
	if err != nil {
		return err
	}
	note := func(index mroute.IfIndex, failure error) {
		if failure != nil {
			err = errors.Join(err, fmt.Errorf("sending on interface %d: %w", index, failure))
		}
	}
	for _, index := range out {
		if s.fits(packet, index) {
			note(index, s.sendOnLink(packet, index))
			continue
		}
		s.drops.Add(mroute.Drop{Cause: mroute.TooBig, Flow: flow, IfIndex: index, Packets: 1, MTU: s.MTUs[index]})
		s.PacketTooBig(packet, s.MTUs[index])
	}
	for _, index := range local {
		if s.fits(packet, index) {
			note(index, s.loopBack(packet, index))
		}
	}
	return err
}

func (s Sender) fits(packet []byte, index mroute.IfIndex) bool {
	return s.MTUs[index] == 0 || len(packet) <= s.MTUs[index]
}

// loopBack hands a packet to the router's own sockets. With a hop limit of zero it is neither
// transmitted nor routed again, even if a firewall has replaced our Mark.
func (s Sender) loopBack(packet []byte, index mroute.IfIndex) error {
	looped := slices.Clone(packet)
	looped[7] = 0
	return sendVia(s.loop, looped, [16]byte(packet[24:40]), index)
}

// linkAddress is sockaddr_ll with room for the address of any kind of link,
// which the kernel demands even where it writes no link header.
type linkAddress struct {
	unix.RawSockaddrLinklayer
	_ [24]byte
}

func (s Sender) sendOnLink(packet []byte, index mroute.IfIndex) error {
	to := linkAddress{RawSockaddrLinklayer: unix.RawSockaddrLinklayer{
		Family: unix.AF_PACKET, Protocol: sys.EtherTypeIPv6, Ifindex: int32(index), Halen: 6,
		Addr: [8]byte{0x33, 0x33, packet[36], packet[37], packet[38], packet[39]}, // RFC 2464 section 7
	}}
	_, _, errno := unix.Syscall6(unix.SYS_SENDTO, uintptr(s.link), uintptr(unsafe.Pointer(&packet[0])), uintptr(len(packet)),
		0, uintptr(unsafe.Pointer(&to)), unsafe.Sizeof(to))
	if errno != 0 {
		return errno
	}
	return nil
}

// PacketTooBig tells the source of a packet, or of the start of one, the MTU
// that it exceeded (RFC 4443 section 3.2). Any goroutine may call it.
func (s Sender) PacketTooBig(packet []byte, mtu int) {
	const firstInformational = 128 // an error is never answered by another
	if packet[6] == unix.IPPROTO_ICMPV6 && len(packet) > ipv6.HeaderLen && packet[ipv6.HeaderLen] < firstInformational || !s.errors.Allow() {
		return
	}
	message := binary.BigEndian.AppendUint32([]byte{byte(ipv6.ICMPTypePacketTooBig), 0, 0, 0}, uint32(mtu))
	message = append(message, packet[:min(len(packet), quoteLength)]...)
	_ = sendVia(s.icmp, message, upcall.FlowOf(packet).Source.As16(), 0) // a courtesy, like any ICMP error
}

func sendVia(fd int, data []byte, to [16]byte, index mroute.IfIndex) error {
	return unix.Sendmsg(fd, data, unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(index)}), &unix.SockaddrInet6{Addr: to}, 0)
}
