package ip6mr

import (
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"pimd/mroute"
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

// openPacketSocket hears the IPv6 packets that arrive on an interface, or on any for zero.
func openPacketSocket(undo *sys.Undo, index mroute.IfIndex, program filter, buffer int) (int, error) {
	fd, err := sys.Socket(undo, unix.AF_PACKET, unix.SOCK_DGRAM, 0)
	if err != nil {
		return -1, err
	}
	if err := attachFilter(fd, program); err != nil {
		return -1, err
	}
	if err := sys.GrowReceiveBuffer(fd, buffer); err != nil {
		return -1, err
	}
	return fd, os.NewSyscallError("bind", unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: sys.EtherTypeIPv6, Ifindex: int(index)}))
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
