package rawsock

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/mroute"
)

const sendBatch = 64

// SendPIM sends packets whose checksums are filled in. It never waits and keeps
// no reference to them. It returns how many failed, and why the last one did.
//
// To a multicast or link-local address, a packet goes out of IfIndex with hop
// limit 1 as network control. Any other is routed, with its TrafficClass and with
// its HopLimit unless that is zero, in fragments if it does not fit the path.
func (s *Sockets) SendPIM(packets []mroute.Packet) (failed int, err error) {
	var f failures
	for len(packets) > 0 {
		n := 1
		for n < len(packets) && linkScoped(packets[n]) == linkScoped(packets[0]) {
			n++
		}
		if linkScoped(packets[0]) {
			s.linkPIM.send(packets[:n], &f)
		} else {
			s.routedPIM.send(packets[:n], &f)
		}
		packets = packets[n:]
	}
	return f.count, f.err()
}

// SendMLD is SendPIM for MLD, which stays on the link and has a Router Alert.
func (s *Sockets) SendMLD(packets []mroute.Packet) (failed int, err error) {
	var f failures
	s.linkMLD.send(packets, &f)
	return f.count, f.err()
}

// SourceFor returns the address from which the kernel would send PIM to dst, or
// the zero Addr. Call it from a thread in the namespace of Open.
func (s *Sockets) SourceFor(dst netip.Addr) netip.Addr {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_RAW|unix.SOCK_CLOEXEC, protocolPIM)
	if err != nil {
		return netip.Addr{}
	}
	defer unix.Close(fd)
	if bindToVRF(s.vrf)(fd) != nil || unix.Connect(fd, &unix.SockaddrInet6{Addr: dst.As16()}) != nil {
		return netip.Addr{}
	}
	name, _ := unix.Getsockname(fd)
	if own, ok := name.(*unix.SockaddrInet6); ok {
		return netip.AddrFrom16(own.Addr)
	}
	return netip.Addr{}
}

func linkScoped(p mroute.Packet) bool { return p.Dst.IsMulticast() || p.Dst.IsLinkLocalUnicast() }

type failures struct {
	count int
	last  mroute.Packet
	cause error
}

func (f *failures) add(p mroute.Packet, cause error) { f.count, f.last, f.cause = f.count+1, p, cause }

func (f *failures) err() error {
	if f.count == 0 {
		return nil
	}
	if errors.Is(f.cause, unix.ENOKEY) {
		return fmt.Errorf("sending to %s: no WireGuard peer has it in AllowedIPs: %w", f.last.Dst, f.cause)
	}
	return fmt.Errorf("sending from %s to %s: %w", f.last.Src, f.last.Dst, f.cause)
}

var errUnaddressed = errors.New("the packet lacks an IPv6 source, destination or interface")

// addressed guards against the kernel's choosing a source, which would spoil the checksum.
func addressed(p mroute.Packet) bool { return p.Src.Is6() && !p.Src.IsUnspecified() && p.Dst.Is6() }

// writer sends batches, for one goroutine at a time.
type writer struct {
	conn     *ipv6.PacketConn
	messages []ipv6.Message
}

// add queues data to go with a packet's addresses and interface.
func (w *writer) add(p mroute.Packet, data []byte) {
	control := ipv6.ControlMessage{Src: p.Src.AsSlice(), IfIndex: int(p.IfIndex)}
	w.messages = append(w.messages, ipv6.Message{Buffers: [][]byte{data}, OOB: control.Marshal(), Addr: &net.IPAddr{IP: p.Dst.AsSlice()}})
}

// write never waits. It returns how many of the first messages went, or else
// why the very first did not, and forgets them all.
func (w *writer) write() (int, error) {
	sent, err := w.conn.WriteBatch(w.messages, unix.MSG_DONTWAIT)
	clear(w.messages)
	w.messages = w.messages[:0]
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		err = errno // without the socket's name
	}
	return max(sent, 0), err
}
