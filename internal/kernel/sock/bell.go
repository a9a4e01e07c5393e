package sock

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// OpenQuiet is Open for a reader that lets messages gather between reads. The
// runtime's poller wakes for each message, even if nobody waits for it. So this
// socket stays out, and a bell that rings only during a wait stands in for it.
func OpenQuiet(domain, kind, protocol int, options ...Option) (*Socket, error) {
	s, err := OpenUnpolled(domain, kind, protocol, options...)
	if err != nil {
		return nil, err
	}
	if err := s.Set(func(fd int) (err error) { s.bell, err = newBell(fd); return err }); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// bell is an epoll instance that watches one socket, one event at a time.
type bell struct {
	epoll *Socket
	rung  func(epoll uintptr) bool
}

func newBell(fd int) (*bell, error) {
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	watch := func(op int) error {
		return unix.EpollCtl(epoll, op, fd, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLONESHOT})
	}
	if err := errors.Join(nonblocking(epoll), watch(unix.EPOLL_CTL_ADD)); err != nil {
		unix.Close(epoll)
		return nil, err
	}
	b := &bell{rung: func(uintptr) bool {
		if watch(unix.EPOLL_CTL_MOD) != nil {
			return true // the socket is closed, as the next read will find
		}
		var events [1]unix.EpollEvent
		n, _ := unix.EpollWait(epoll, events[:], 0) // taking the event disarms it
		return n > 0
	}}
	if b.epoll, err = adopt(epoll, nil); err != nil {
		return nil, err
	}
	return b, nil
}

func (b *bell) wait() error { return b.epoll.raw.Read(b.rung) }
