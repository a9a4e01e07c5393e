package rawsock

import (
	"encoding/binary"
	"os"

	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
)

const (
	networkControl = 0xc0 // DSCP CS6
)

// routerAlert is the Hop-by-Hop option with MLD's value (RFC 2711).
const routerAlert = "\x05\x02\x00\x00"

var (
	withHeader = all(
		option(unix.IPV6_RECVPKTINFO, 1),
		option(unix.IPV6_RECVHOPLIMIT, 1),
		option(unix.IPV6_RECVTCLASS, 1),
	)
	onLink = all(
		sock.SendBuffer(sendBuffer),
		option(unix.IPV6_MULTICAST_HOPS, 1),
		option(unix.IPV6_UNICAST_HOPS, 1),
		option(unix.IPV6_TCLASS, networkControl),
		option(unix.IPV6_FREEBIND, 1), // a goodbye comes from an address that is gone
		option(unix.IPV6_RECVERR, 1),  // or a full transmit queue drops in silence
	)
	routed = all(sock.SendBuffer(sendBuffer), option(unix.IPV6_HDRINCL, 1))
)

// everyLink is no variable, since binding writes into the address.
func everyLink() sock.Option {
	return sock.Bind(&unix.SockaddrLinklayer{Protocol: binary.NativeEndian.Uint16([]byte{0x86, 0xdd})})
}

func option(name, value int) sock.Option { return sock.Int(unix.IPPROTO_IPV6, name, value) }

func all(options ...sock.Option) sock.Option {
	return func(fd int) error {
		for _, set := range options {
			if err := set(fd); err != nil {
				return err
			}
		}
		return nil
	}
}

func bindToVRF(name string) sock.Option {
	return func(fd int) error { return os.NewSyscallError("SO_BINDTODEVICE", unix.BindToDevice(fd, name)) }
}

func withRouterAlert(fd int) error {
	const header, padding = "\x00\x00", "\x01\x00"
	return os.NewSyscallError("IPV6_HOPOPTS", unix.SetsockoptString(fd, unix.IPPROTO_IPV6, unix.IPV6_HOPOPTS, header+routerAlert+padding))
}

// onlyICMP spares the kernel a copy of every other ICMPv6 message.
func onlyICMP(types ...uint8) sock.Option {
	var blocked unix.ICMPv6Filter
	for i := range blocked.Data {
		blocked.Data[i] = ^uint32(0)
	}
	for _, t := range types {
		blocked.Data[t/32] &^= 1 << (t % 32)
	}
	return func(fd int) error {
		return os.NewSyscallError("ICMPV6_FILTER", unix.SetsockoptICMPv6Filter(fd, unix.IPPROTO_ICMPV6, unix.ICMPV6_FILTER, &blocked))
	}
}
