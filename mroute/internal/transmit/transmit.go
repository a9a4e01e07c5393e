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

	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/internal/upcall"
)

// Mark is on every packet sent here. By it, the bpf plane tells them from
// those of applications on the router.
const Mark = 0x70696d64

const bufferSize = 8 << 20

// Sender never blocks: a packet that finds no room is an error.
type Sender struct {
	link int // a packet socket, which passes no route and is never looped back
	loop int // a raw socket, whose packets local listeners hear too
	icmp int
}

// Open makes a Sender that lasts until undo is run.
func Open(undo *sys.Undo) (s Sender, err error) {
	if s.link, err = sys.Socket(undo, unix.AF_PACKET, unix.SOCK_DGRAM, 0); err != nil {
		return s, err
	}
	if s.loop, err = sys.Socket(undo, unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_RAW); err != nil {
		return s, err
	}
	if s.icmp, err = sys.ICMPSocket(undo); err != nil {
		return s, err
	}
	for _, fd := range []int{s.link, s.loop} {
		err = errors.Join(err, sys.GrowSendBuffer(fd, bufferSize),
			os.NewSyscallError("SO_MARK", unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_MARK, Mark)))
	}
	return s, err
}

// Check returns the flow of a packet that may be sent.
func Check(packet []byte) (mroute.Flow, error) {
	if len(packet) < ipv6.HeaderLen || packet[0]>>4 != 6 {
		return mroute.Flow{}, errors.New("not an IPv6 packet")
	}
	flow := upcall.FlowOf(packet)
	return flow, sys.CheckFlow(flow)
}

// Send implements mroute.Plane. A failure on one interface does not stop the others.
func (s Sender) Send(packet []byte, out, local []mroute.IfIndex) error {
	_, err := Check(packet)
	if err != nil {
		return err
	}
	note := func(index mroute.IfIndex, failure error) {
		if failure != nil {
			err = errors.Join(err, fmt.Errorf("sending on interface %d: %w", index, failure))
		}
	}
	for _, index := range out {
		if !slices.Contains(local, index) {
			note(index, s.sendOnLink(packet, index))
		}
	}
	for _, index := range local {
		looped := packet
		if !slices.Contains(out, index) {
			looped = slices.Clone(packet)
			looped[7] = 0 // the kernel loops such a hop limit back, and does not transmit it
		}
		note(index, sendVia(s.loop, looped, [16]byte(packet[24:40]), index))
	}
	return err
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

// PacketTooBig tells the source of a packet, whose start is quoted, the MTU
// that it exceeded (RFC 4443 section 3.2). The answer leaves by the interface
// that the packet came on, which also keeps it within its VRF.
func (s Sender) PacketTooBig(quote []byte, mtu uint32, in mroute.IfIndex) error {
	const packetTooBig = 2
	message := binary.BigEndian.AppendUint32([]byte{packetTooBig, 0, 0, 0}, mtu)
	return sendVia(s.icmp, append(message, quote...), upcall.FlowOf(quote).Source.As16(), in)
}

func sendVia(fd int, data []byte, to [16]byte, index mroute.IfIndex) error {
	return unix.Sendmsg(fd, data, unix.PktInfo6(&unix.Inet6Pktinfo{Ifindex: uint32(index)}), &unix.SockaddrInet6{Addr: to}, 0)
}
