package rawsock

import (
	"errors"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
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

// envelope tells the kernel a packet's addresses and interface.
type envelope struct {
	name    unix.RawSockaddrInet6
	control struct {
		unix.Cmsghdr
		unix.Inet6Pktinfo
	}
}

func (e *envelope) around(p mroute.Packet, data []byte) sock.Message {
	e.name = unix.RawSockaddrInet6{Family: unix.AF_INET6, Addr: p.Dst.As16()}
	e.control.Level, e.control.Type = unix.IPPROTO_IPV6, unix.IPV6_PKTINFO
	e.control.SetLen(unix.CmsgLen(unix.SizeofInet6Pktinfo))
	e.control.Inet6Pktinfo = unix.Inet6Pktinfo{Addr: p.Src.As16(), Ifindex: uint32(p.IfIndex)}
	return sock.Message{
		Data:    data,
		Name:    unsafe.Slice((*byte)(unsafe.Pointer(&e.name)), unsafe.Sizeof(e.name)),
		Control: unsafe.Slice((*byte)(unsafe.Pointer(&e.control)), unsafe.Sizeof(e.control)),
	}
}
