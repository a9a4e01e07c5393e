package sock

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// OpenQuiet is Open for a reader that lets messages gather between reads. The
// runtime's poller wakes for each message even if nobody waits for it, which
// makes a full routing table cost four times the CPU. So the socket stays out,
// and an epoll instance that is armed only during a wait stands in for it.
func OpenQuiet(domain, kind, protocol int, options ...Option) (*Socket, error) {
	fd, err := unix.Socket(domain, kind|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	// The runtime polls only what does not block when it first sees it.
	s, err := adopt(fd, append([]Option{nonblocking}, options...))
	if err != nil {
		return nil, err
	}
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err == nil {
		err = errors.Join(nonblocking(epoll), arm(epoll, unix.EPOLL_CTL_ADD, fd))
		s.epoll, _ = adopt(epoll, nil)
	}
	if err != nil {
		s.Close()
		return nil, os.NewSyscallError("epoll", err)
	}
	return s, nil
}

func nonblocking(fd int) error { return unix.SetNonblock(fd, true) }

func arm(epoll, op, fd int) error {
	return unix.EpollCtl(epoll, op, fd, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLONESHOT})
}

// awaitQuiet returns when a quiet socket is readable or closed.
func (s *Socket) awaitQuiet() {
	_ = s.epoll.raw.Read(func(epoll uintptr) bool {
		if s.Set(func(fd int) error { return arm(int(epoll), unix.EPOLL_CTL_MOD, fd) }) != nil {
			return true
		}
		var events [1]unix.EpollEvent
		n, _ := unix.EpollWait(int(epoll), events[:], 0) // taking the event disarms it
		return n > 0
	})
}
