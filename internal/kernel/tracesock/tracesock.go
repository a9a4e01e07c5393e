// Package tracesock is the UDP socket of Mtrace2.
package tracesock

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/internal/mtrace"
	"pimd/mroute"
)

// Socket may be used by any goroutine.
type Socket struct{ conn *ipv6.PacketConn }

// Open binds a port in a VRF, which may be empty. Port zero leaves the choice to the kernel.
func Open(vrf string, port uint16) (*Socket, error) {
	listener := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		closed := raw.Control(func(fd uintptr) {
			// Without this, the instance outside any VRF would keep the port from all others.
			if port != 0 {
				err = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_REUSEADDR, 1)
			}
			err = errors.Join(err, unix.BindToDevice(int(fd), vrf))
		})
		return errors.Join(closed, err)
	}}
	udp, err := listener.ListenPacket(context.Background(), "udp6", fmt.Sprintf("[::]:%d", port))
	if err != nil {
		return nil, err
	}
	conn := ipv6.NewPacketConn(udp)
	if err := errors.Join(conn.SetControlMessage(ipv6.FlagDst|ipv6.FlagInterface|ipv6.FlagHopLimit, true), conn.SetMulticastLoopback(false)); err != nil {
		conn.Close()
		return nil, err
	}
	return &Socket{conn}, nil
}

// Port returns the one that is bound.
func (s *Socket) Port() uint16 { return s.conn.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

// Serve hands over each datagram until the socket is closed. Its payload lasts for the call.
func (s *Socket) Serve(handle func(mtrace.Datagram)) {
	buffer := make([]byte, mtrace.MaxLength+1) // so that one that is too long shows
	for {
		n, header, from, err := s.conn.ReadFrom(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil || header == nil {
			continue
		}
		src := from.(*net.UDPAddr).AddrPort()
		dst, _ := netip.AddrFromSlice(header.Dst)
		handle(mtrace.Datagram{
			IfIndex: mroute.IfIndex(header.IfIndex), HopLimit: uint8(header.HopLimit), Payload: buffer[:n],
			Src: netip.AddrPortFrom(src.Addr().WithZone(""), src.Port()), Dst: netip.AddrPortFrom(dst, s.Port()),
		})
	}
}

// Send gives up soon on a full buffer, as datagrams to a dead neighbor stay in it for seconds.
func (s *Socket) Send(d mtrace.Datagram) error {
	if err := s.conn.SetWriteDeadline(time.Now().Add(time.Second)); err != nil {
		return err
	}
	header := ipv6.ControlMessage{IfIndex: int(d.IfIndex), Src: d.Src.Addr().AsSlice(), HopLimit: mtrace.HopLimit}
	_, err := s.conn.WriteTo(d.Payload, &header, net.UDPAddrFromAddrPort(d.Dst))
	return err
}

// Close ends Serve.
func (s *Socket) Close() { s.conn.Close() }
