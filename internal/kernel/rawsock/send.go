package rawsock

import (
	"errors"
	"fmt"
	"net"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/mroute"
)

const sendBatch = 64

// SendPIM sends packets whose checksums are filled in. It never waits and keeps
// no reference to them. It returns how many failed, and why the last one did.
//
// To a multicast or link-local address, a packet goes out of IfIndex with hop
// limit 1 as network control. Any other is routed, in fragments of 1280 bytes,
// with its TrafficClass and with its HopLimit unless that is zero.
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
