// Package sock has what x/net/ipv6 and the netlink library lack: sockets of
// other families, options that they do not know, and the kernel's drop counter.
package sock

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// Socket waits in the runtime's poller, so Close wakes its reader.
type Socket struct {
	closer io.Closer
	raw    syscall.RawConn
	epoll  *Socket // nil unless quiet
}

// Option is a step in setting a socket up.
type Option func(fd int) error

// Open opens a socket in the calling thread's namespace.
func Open(domain, kind, protocol int, options ...Option) (*Socket, error) {
	fd, err := unix.Socket(domain, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	return adopt(fd, options)
}

func adopt(fd int, options []Option) (s *Socket, err error) {
	file := os.NewFile(uintptr(fd), "socket")
	s = &Socket{closer: file}
	if s.raw, err = file.SyscallConn(); err == nil {
		err = s.Set(options...)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Raw is a raw IPv6 socket.
type Raw struct {
	*Socket
	Conn *ipv6.PacketConn
}

// OpenRaw opens a raw IPv6 socket in the calling thread's namespace.
func OpenRaw(protocol int, options ...Option) (Raw, error) {
	s := &Socket{}
	listener := net.ListenConfig{Control: func(_, _ string, unbound syscall.RawConn) error {
		return (&Socket{raw: unbound}).Set(options...)
	}}
	conn, err := listener.ListenPacket(context.Background(), fmt.Sprint("ip6:", protocol), "::")
	if err != nil {
		return Raw{}, err
	}
	s.closer = conn
	s.raw, err = conn.(syscall.Conn).SyscallConn()
	return Raw{s, ipv6.NewPacketConn(conn)}, err
}

// Close closes the socket, which may be nil.
func (s *Socket) Close() {
	if s != nil {
		s.closer.Close()
		s.epoll.Close()
	}
}

// Set applies options until one fails.
func (s *Socket) Set(options ...Option) (err error) {
	closed := s.raw.Control(func(fd uintptr) {
		for i := 0; i < len(options) && err == nil; i++ {
			err = options[i](int(fd))
		}
	})
	if closed != nil {
		return net.ErrClosed
	}
	return err
}

// Drops returns how many messages the kernel had no room for. It wraps around.
func Drops(fd int) (uint32, error) {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	if errno != 0 {
		return 0, os.NewSyscallError("SO_MEMINFO", errno)
	}
	return info[unix.SK_MEMINFO_DROPS], nil
}

// Drops is the function of that name.
func (s *Socket) Drops() (n uint32, err error) {
	err = s.Set(func(fd int) (err error) { n, err = Drops(fd); return err })
	return n, err
}

// Int sets an integer option.
func Int(level, option, value int) Option {
	return func(fd int) error {
		if err := unix.SetsockoptInt(fd, level, option, value); err != nil {
			return fmt.Errorf("socket option %d at level %d: %w", option, level, err)
		}
		return nil
	}
}

// Bind binds the socket.
func Bind(addr unix.Sockaddr) Option {
	return func(fd int) error { return os.NewSyscallError("bind", unix.Bind(fd, addr)) }
}

// ReceiveBuffer goes past the system's limit, given CAP_NET_ADMIN. The kernel
// doubles the size, and takes memory only for what is waiting.
func ReceiveBuffer(size int) Option {
	return either(Int(unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, size), Int(unix.SOL_SOCKET, unix.SO_RCVBUF, size))
}

// SendBuffer is ReceiveBuffer for the other direction.
func SendBuffer(size int) Option {
	return either(Int(unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, size), Int(unix.SOL_SOCKET, unix.SO_SNDBUF, size))
}

func either(first, second Option) Option {
	return func(fd int) error {
		if first(fd) == nil {
			return nil
		}
		return second(fd)
	}
}

// Filter attaches a classic BPF program, and discards what came before it.
func Filter(program ...bpf.Instruction) Option {
	return func(fd int) error {
		raw, err := bpf.Assemble(program)
		if err != nil {
			return err
		}
		code := make([]unix.SockFilter, len(raw))
		for i, in := range raw {
			code[i] = unix.SockFilter{Code: in.Op, Jt: in.Jt, Jf: in.Jf, K: in.K}
		}
		err = unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER,
			&unix.SockFprog{Len: uint16(len(code)), Filter: &code[0]})
		for range 1024 { // bounded, since what passes the filter may never stop
			if _, err := unix.Read(fd, make([]byte, 1)); err != nil {
				break
			}
		}
		return os.NewSyscallError("SO_ATTACH_FILTER", err)
	}
}
