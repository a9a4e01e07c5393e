package rawsock

import (
	"encoding/binary"
	"errors"
	"os"

	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
)

const networkControl = 0xc0 // DSCP CS6

// routerAlert is the Hop-by-Hop option with MLD's value (RFC 2711).
const routerAlert = "\x05\x02\x00\x00"

const headerFields = ipv6.FlagDst | ipv6.FlagInterface | ipv6.FlagHopLimit | ipv6.FlagTrafficClass

var (
	sendOnly = all(
		sock.ReceiveBuffer(0), sock.Filter(reject), sock.SendBuffer(sendBuffer),
		enable(unix.IPV6_FREEBIND), // a goodbye comes from an address that is gone
		enable(unix.IPV6_RECVERR),  // or a full transmit queue drops in silence
	)
	withTime = sock.Int(unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1)
	routed   = all(sock.SendBuffer(sendBuffer), enable(unix.IPV6_HDRINCL))
)

func withHeader(c *ipv6.PacketConn) error { return c.SetControlMessage(headerFields, true) }

func forICMP(types ...uint8) func(*ipv6.PacketConn) error {
	return func(c *ipv6.PacketConn) error { return errors.Join(withHeader(c), onlyICMP(c, types...)) }
}

func forLinkPIM(c *ipv6.PacketConn) error {
	return errors.Join(onLink(c), c.SetMulticastLoopback(false))
}

// forQueries leaves them looped back, so that this host's kernel answers them too.
func forQueries(c *ipv6.PacketConn) error { return errors.Join(onLink(c), onlyICMP(c)) }

func onLink(c *ipv6.PacketConn) error {
	return errors.Join(c.SetMulticastHopLimit(1), c.SetHopLimit(1), c.SetTrafficClass(networkControl))
}

// everyLink is no variable, since binding writes into the address.
func everyLink() sock.Option {
	return sock.Bind(&unix.SockaddrLinklayer{Protocol: binary.NativeEndian.Uint16([]byte{0x86, 0xdd})})
}

func enable(name int) sock.Option { return sock.Int(unix.IPPROTO_IPV6, name, 1) }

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
func onlyICMP(c *ipv6.PacketConn, types ...uint8) error {
	var filter ipv6.ICMPFilter
	filter.SetAll(true)
	for _, t := range types {
		filter.Accept(ipv6.ICMPType(t))
	}
	return c.SetICMPFilter(&filter)
}
