// Package sniff samples the packets of one group on all interfaces, as tcpdump would.
package sniff

import (
	"encoding/binary"
	"hash/crc32"
	"net/netip"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/internal/base/capture"
	"pimd/internal/kernel/sock"
	"pimd/mroute"
)

const (
	// buffer holds a few hundred packets. A fast stream overflows it at little cost.
	buffer      = 256 << 10
	mostPackets = 4096
	snapLength  = ipv6.HeaderLen + 64
)

// Offsets in an IPv6 header.
const payloadLength, nextHeader, hopLimit, source, destination = 4, 6, 7, 8, 24

// Sniffer is for one goroutine at a time.
type Sniffer struct {
	socket  *sock.Socket
	opened  time.Time
	packets []capture.Packet
}

// Open begins to sample, in the calling thread's namespace.
func Open(group netip.Addr) (*Sniffer, error) {
	all := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_ALL))
	socket, err := sock.Open(unix.AF_PACKET, unix.SOCK_DGRAM, 0, sock.ReceiveBuffer(buffer), filter(group), sock.Bind(&unix.SockaddrLinklayer{Protocol: all}))
	if err != nil {
		return nil, err
	}
	return &Sniffer{socket: socket, opened: time.Now()}, nil
}

// filter passes the start of a group's data. A tagged frame is seen again on its VLAN device.
func filter(group netip.Addr) sock.Option {
	var program []bpf.Instruction
	demand := func(load bpf.Instruction, test bpf.JumpTest, value uint32) {
		program = append(program, load, bpf.JumpIf{Cond: test, Val: value, SkipTrue: 1}, bpf.RetConstant{})
	}
	demand(bpf.LoadExtension{Num: bpf.ExtProto}, bpf.JumpEqual, unix.ETH_P_IPV6)
	for i, addr := 0, group.AsSlice(); i < len(addr); i += 4 {
		demand(bpf.LoadAbsolute{Off: uint32(destination + i), Size: 4}, bpf.JumpEqual, binary.BigEndian.Uint32(addr[i:]))
	}
	demand(bpf.LoadExtension{Num: bpf.ExtVLANTagPresent}, bpf.JumpEqual, 0)
	demand(bpf.LoadAbsolute{Off: nextHeader, Size: 1}, bpf.JumpNotEqual, unix.IPPROTO_HOPOPTS) // MLD
	return sock.Filter(append(program, bpf.RetConstant{Val: snapLength})...)
}

// Sample returns all that has been seen since Open, without waiting. It is nil for a nil Sniffer.
func (s *Sniffer) Sample() *capture.Sample {
	if s == nil {
		return nil
	}
	_ = s.socket.Set(func(fd int) error { // it ends with EAGAIN
		var header [snapLength]byte
		for range mostPackets - len(s.packets) {
			n, from, err := unix.Recvfrom(fd, header[:], 0)
			if err != nil {
				return err
			}
			if link, ok := from.(*unix.SockaddrLinklayer); ok && n >= ipv6.HeaderLen && link.Pkttype != unix.PACKET_OTHERHOST {
				s.packets = append(s.packets, capture.Packet{
					IfIndex: mroute.IfIndex(link.Ifindex), Leaving: link.Pkttype == unix.PACKET_OUTGOING,
					Source: netip.AddrFrom16([16]byte(header[source:])), HopLimit: header[hopLimit],
					Size:   ipv6.HeaderLen + int(binary.BigEndian.Uint16(header[payloadLength:])),
					Sender: [6]byte(link.Addr[:]), Digest: crc32.ChecksumIEEE(header[ipv6.HeaderLen:n]),
				})
			}
		}
		return nil
	})
	return &capture.Sample{Age: time.Since(s.opened), Packets: s.packets}
}

// Close takes milliseconds, and may be called from any goroutine. The Sniffer may be nil.
func (s *Sniffer) Close() {
	if s != nil {
		s.socket.Close()
	}
}
