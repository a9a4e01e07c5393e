// Package sock is a datagram socket of any family that moves many messages in
// one system call and allocates nothing for them.
package sock

import (
	"fmt"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// Socket waits in the runtime's poller, so Close wakes its reader.
type Socket struct {
	file *os.File
	raw  syscall.RawConn
	bell *bell // nil unless quiet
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

// OpenUnpolled is Open for a socket on which nobody waits. In the poller, it
// would wake a thread for each message that has left.
func OpenUnpolled(domain, kind, protocol int, options ...Option) (*Socket, error) {
	fd, err := unix.Socket(domain, kind|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	// The runtime polls only what does not block when it first sees it.
	return adopt(fd, append([]Option{nonblocking}, options...))
}

func nonblocking(fd int) error { return unix.SetNonblock(fd, true) }

func adopt(fd int, options []Option) (s *Socket, err error) {
	s = &Socket{file: os.NewFile(uintptr(fd), "socket")}
	if s.raw, err = s.file.SyscallConn(); err == nil {
		err = s.Set(options...)
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Close closes the socket, which may be nil.
func (s *Socket) Close() {
	if s == nil {
		return
	}
	if s.bell != nil {
		s.bell.epoll.Close()
	}
	s.file.Close()
}

// Set applies options until one fails.
func (s *Socket) Set(options ...Option) (err error) {
	closed := s.raw.Control(func(fd uintptr) {
		for i := 0; i < len(options) && err == nil; i++ {
			err = options[i](int(fd))
		}
	})
	if closed != nil {
		return os.ErrClosed
	}
	return err
}

// Drops returns how many messages the kernel had no room for. It wraps around.
func (s *Socket) Drops() (uint32, error) {
	var info [unix.SK_MEMINFO_VARS]uint32
	size := uint32(unsafe.Sizeof(info))
	err := s.Set(func(fd int) error {
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
			uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
		if errno != 0 {
			return os.NewSyscallError("SO_MEMINFO", errno)
		}
		return nil
	})
	return info[unix.SK_MEMINFO_DROPS], err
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
