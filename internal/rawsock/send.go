package rawsock

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"pimd/internal/sock"
	"pimd/internal/topo"
)

const sendBatch = 64

// SendPIM sends packets whose checksums are filled in. It never waits and keeps
// no reference to them. It returns how many failed, and why the last one did.
//
// To a multicast or link-local address, a packet goes out of IfIndex with hop
// limit 1 as network control. Any other is routed, in fragments of 1280 bytes,
// with its TrafficClass and with its HopLimit unless that is zero.
func (s *Sockets) SendPIM(packets []topo.Packet) (failed int, err error) {
	var f failures
	for len(packets) > 0 {
		via, n := &s.routedPIM, 1
		if linkScoped(packets[0]) {
			via = &s.linkPIM
		}
		for n < len(packets) && linkScoped(packets[n]) == linkScoped(packets[0]) {
			n++
		}
		via.send(packets[:n], &f)
		packets = packets[n:]
	}
	return f.count, f.err()
}

// SendMLD is SendPIM for MLD, which stays on the link and has a Router Alert.
func (s *Sockets) SendMLD(packets []topo.Packet) (failed int, err error) {
	var f failures
	s.linkMLD.send(packets, &f)
	return f.count, f.err()
}

func linkScoped(p topo.Packet) bool { return p.Dst.IsMulticast() || p.Dst.IsLinkLocalUnicast() }

type failures struct {
	count int
	last  topo.Packet
	cause error
}

func (f *failures) add(p topo.Packet, cause error) { f.count, f.last, f.cause = f.count+1, p, cause }

func (f *failures) err() error {
	if f.count == 0 {
		return nil
	}
	return fmt.Errorf("sending from %s to %s: %w", f.last.Src, f.last.Dst, f.cause)
}

var errUnaddressed = errors.New("the packet lacks an IPv6 source, destination or interface")

type sender struct {
	onLink bool
	unsent atomic.Uint64

	mu       sync.Mutex
	writer   *sock.Writer
	name     []byte
	control  []byte
	backlogs map[topo.IfIndex]*backlog
	retry    *time.Timer // runs while there are backlogs
}

func (s *sender) init(socket *sock.Socket, onLink bool) {
	s.writer, s.onLink, s.backlogs = sock.NewWriter(socket, sendBatch), onLink, map[topo.IfIndex]*backlog{}
}

func (s *sender) send(packets []topo.Packet, f *failures) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(packets) > 0 {
		n := 0
		for n < min(len(packets), sendBatch) && s.addressed(packets[n]) && s.backlogs[packets[n].IfIndex] == nil {
			n++
		}
		sent, err := 0, error(nil)
		switch {
		case n > 0:
			sent, err = s.write(packets[:n])
		case s.addressed(packets[0]):
			err = unix.ENOBUFS // it must not overtake those that wait
		default:
			err = errUnaddressed
		}
		if err != nil {
			if sent = 1; !s.onLink || !busy(err) || !s.hold(packets[0]) {
				f.add(packets[0], err)
			}
		}
		packets = packets[sent:]
	}
}

// addressed guards against the kernel's choosing a source, which would spoil the
// checksum, or a link.
func (s *sender) addressed(p topo.Packet) bool {
	return p.Src.Is6() && !p.Src.IsUnspecified() && p.Dst.Is6() && (p.IfIndex != 0 || !s.onLink)
}

// write sends some of the first packets, or returns why the very first failed.
func (s *sender) write(packets []topo.Packet) (int, error) {
	for _, p := range packets {
		if !s.writer.Add(s.message(p)) {
			break
		}
	}
	return s.writer.Send()
}

func (s *sender) message(p topo.Packet) sock.Message {
	s.name = append(s.name[:0], bytesOf(&unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: p.Dst.As16()})...)
	s.control = appendControl(s.control[:0], unix.IPV6_PKTINFO, unix.Inet6Pktinfo{Addr: p.Src.As16(), Ifindex: uint32(p.IfIndex)})
	if !s.onLink {
		s.control = appendControl(s.control, unix.IPV6_TCLASS, int32(p.TrafficClass))
		if p.HopLimit != 0 {
			s.control = appendControl(s.control, unix.IPV6_HOPLIMIT, int32(p.HopLimit))
		}
	}
	return sock.Message{Data: p.Payload, Name: s.name, Control: s.control}
}

func appendControl[T int32 | unix.Inet6Pktinfo](b []byte, kind int32, value T) []byte {
	data := bytesOf(&value)
	header := unix.Cmsghdr{Level: unix.IPPROTO_IPV6, Type: kind}
	header.SetLen(unix.CmsgLen(len(data)))
	b = append(append(b, bytesOf(&header)...), data...)
	return append(b, make([]byte, unix.CmsgSpace(len(data))-unix.CmsgLen(len(data)))...)
}

func bytesOf[T int32 | unix.Inet6Pktinfo | unix.Cmsghdr | unix.RawSockaddrInet6](value *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(value)), unsafe.Sizeof(*value))
}
