package probe

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// receiveBuffer holds a second of a fast stream, in case the reader is held up.
const receiveBuffer = 8 << 20

// join opens a socket that listens to the group.
func join(o ListenOptions) (*net.UDPConn, error) {
	iface, err := findInterface(o.Interface)
	if err != nil {
		return nil, err
	}
	// Given a multicast address, package net binds the port so that others may share it.
	config := net.ListenConfig{Control: prepare}
	conn, err := config.ListenPacket(context.Background(), "udp6", netip.AddrPortFrom(o.Group, o.Port).String())
	if err != nil {
		return nil, err
	}
	socket, group := ipv6.NewPacketConn(conn), &net.UDPAddr{IP: o.Group.AsSlice()}
	if o.Source.IsValid() {
		err = socket.JoinSourceSpecificGroup(iface, group, &net.UDPAddr{IP: o.Source.AsSlice()})
	} else {
		err = socket.JoinGroup(iface, group)
	}
	if err != nil {
		conn.Close()
		if iface == nil && errors.Is(err, unix.ENODEV) {
			return nil, fmt.Errorf("joining %v: no route chooses an interface, so name one: %w", o.Group, err)
		}
		return nil, fmt.Errorf("joining %v: %w", o.Group, err)
	}
	return conn.(*net.UDPConn), nil
}

func prepare(_, _ string, conn syscall.RawConn) error {
	var err error
	controlErr := conn.Control(func(descriptor uintptr) {
		fd := int(descriptor)
		// Only root may exceed net.core.rmem_max.
		if unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, receiveBuffer) != nil {
			err = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBuffer)
		}
		err = errors.Join(err,
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RXQ_OVFL, 1),
			// By default, a socket also gets the groups that other sockets have joined.
			unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_ALL, 0))
	})
	return errors.Join(controlErr, err)
}

// datagram is what matters of one that was received.
type datagram struct {
	source    netip.Addr
	start     []byte // up to MinSize bytes
	overflows uint32 // datagrams that the socket had dropped before this one
}

// receive reads one datagram without waiting. It fails with EAGAIN if there is none.
func receive(fd uintptr) (datagram, error) {
	start, control := make([]byte, MinSize), make([]byte, unix.CmsgSpace(4))
	n, controlLen, _, from, err := unix.Recvmsg(int(fd), start, control, unix.MSG_DONTWAIT)
	if err != nil {
		return datagram{}, err
	}
	d := datagram{start: start[:n]}
	if from, ok := from.(*unix.SockaddrInet6); ok {
		d.source = netip.AddrFrom16(from.Addr)
	}
	if controlLen >= unix.CmsgLen(4) { // SO_RXQ_OVFL is the only one asked for
		d.overflows = binary.NativeEndian.Uint32(control[unix.CmsgLen(0):])
	}
	return d, nil
}
