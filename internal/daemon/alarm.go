package daemon

import (
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"pimd/internal/base/timer"
)

// timerSlack lets timers that are due together share a step, and their Joins a packet.
const timerSlack = 4 * time.Millisecond

// alarm is a timer of the kernel's. It wakes one thread once, where one of Go's
// wakes three several times each, and waking is most of what a quiet router does.
type alarm struct {
	*os.File
	raw syscall.RawConn
	at  timer.Time // Off once it has rung
}

func openAlarm() (*alarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	a := &alarm{File: os.NewFile(uintptr(fd), "alarm")}
	// NewFile does not say if the poller has refused it.
	if err = a.SetDeadline(time.Time{}); err == nil {
		a.raw, err = a.SyscallConn()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("waiting on a timer: %w", err), a.Close())
	}
	return a, nil
}

// set leaves an earlier alarm alone: a needless step is cheaper than a new timer for each event.
func (a *alarm) set(next, now timer.Time) {
	if !next.Running() || a.at.Running() && a.at <= next {
		return
	}
	wait := time.Nanosecond // zero would stop it
	if next > now {
		wait = next.Sub(now) + timerSlack
	}
	a.at = next
	spec := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(wait))}
	// Only Close makes either fail. The call is raw, so that the runtime's monitor sleeps on.
	_ = a.raw.Control(func(fd uintptr) {
		_, _, _ = unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, fd, 0, uintptr(unsafe.Pointer(&spec)), 0, 0, 0)
	})
}

// each calls rung at once, and then for each ring until Close. It goes through the
// poller every time, so an alarm that is always due does not hide the sockets.
func (a *alarm) each(rung func()) {
	_ = a.raw.Read(func(uintptr) bool { rung(); return false })
}
