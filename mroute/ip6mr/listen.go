package ip6mr

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"pimd/mroute/internal/sys"
)

// serve calls read whenever a socket has something, and again as long as read
// says that there may be more, until undo is run.
func serve(undo *sys.Undo, fd int, read func() (more bool)) error {
	file, err := sys.Export(fd, planeName)
	if err != nil {
		return err
	}
	undo.Add(file.Close) // which waits for a read in progress
	conn, err := file.SyscallConn()
	if err != nil {
		return err
	}
	go func() {
		for conn.Read(func(uintptr) bool { return read() }) == nil { //nolint:revive // read does the work
		}
	}()
	return nil
}

// memoryOf returns a socket's SO_MEMINFO, or zeros once it is closed.
func memoryOf(fd int) (info [unix.SK_MEMINFO_VARS]uint32) {
	size := uint32(unsafe.Sizeof(info))
	_, _, _ = unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_MEMINFO,
		uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
	return info
}

func dropsOf(fd int) uint32 { return memoryOf(fd)[unix.SK_MEMINFO_DROPS] }

// backlogOf is at least the number of messages that wait in a socket. It lets
// a reader catch up with the present without being held for ever by a flood.
func backlogOf(fd int) int {
	const leastCharge = 256
	return int(memoryOf(fd)[unix.SK_MEMINFO_RMEM_ALLOC] / leastCharge)
}
