package sys

import (
	"encoding/binary"
	"fmt"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"pimd/mroute"
)

// EtherType puts a protocol in network byte order, as packet sockets want it.
func EtherType(protocol uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, protocol))
}

// EtherTypeIPv6 is in that order.
var EtherTypeIPv6 = EtherType(unix.ETH_P_IPV6)

// Socket opens a socket that never blocks, and has undo close it.
func Socket(undo *Undo, domain, kind, protocol int) (int, error) {
	fd, err := unix.Socket(domain, kind|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, protocol)
	if err != nil {
		return -1, os.NewSyscallError("socket", err)
	}
	undo.Add(func() error { return unix.Close(fd) })
	return fd, nil
}

// PacketSocket hears the IPv6 packets that arrive on an interface, or on any
// for zero, once prepare has given it a filter.
func PacketSocket(undo *Undo, index mroute.IfIndex, prepare func(fd int) error) (int, error) {
	fd, err := Socket(undo, unix.AF_PACKET, unix.SOCK_DGRAM, 0)
	if err == nil {
		err = prepare(fd)
	}
	if err != nil {
		return -1, err
	}
	return fd, os.NewSyscallError("bind", unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: EtherTypeIPv6, Ifindex: int(index)}))
}

// AttachProgram makes an eBPF program the filter of a socket.
func AttachProgram(fd, program int) error {
	return os.NewSyscallError("SO_ATTACH_BPF", unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_ATTACH_BPF, program))
}

// ICMPSocket opens a raw ICMPv6 socket that takes no message from the network.
func ICMPSocket(undo *Undo) (int, error) {
	fd, err := Socket(undo, unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_ICMPV6)
	if err != nil {
		return -1, err
	}
	var blockAll unix.ICMPv6Filter
	for i := range blockAll.Data {
		blockAll.Data[i] = ^uint32(0)
	}
	return fd, os.NewSyscallError("ICMPV6_FILTER", unix.SetsockoptICMPv6Filter(fd, unix.IPPROTO_ICMPV6, unix.ICMPV6_FILTER, &blockAll))
}

// GrowReceiveBuffer goes past the system's limit where privileges allow it.
func GrowReceiveBuffer(fd, size int) error {
	return grow(fd, unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, size)
}

// GrowSendBuffer goes past the system's limit where privileges allow it.
func GrowSendBuffer(fd, size int) error {
	return grow(fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, size)
}

func grow(fd, forced, limited, size int) error {
	if unix.SetsockoptInt(fd, unix.SOL_SOCKET, forced, size) == nil {
		return nil
	}
	return os.NewSyscallError("sizing a socket buffer", unix.SetsockoptInt(fd, unix.SOL_SOCKET, limited, size))
}

// Duplicate returns a new descriptor for a file. Unlike File.Fd, it leaves the
// file's blocking mode alone.
func Duplicate(file *os.File) (fd int, err error) {
	conn, err := file.SyscallConn()
	if err != nil {
		return -1, err
	}
	if failed := conn.Control(func(old uintptr) { fd, err = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) }); failed != nil {
		return -1, failed
	}
	return fd, err
}

// Export returns a file of the given name with a copy of the descriptor.
func Export(fd int, name string) (*os.File, error) {
	copied, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return nil, fmt.Errorf("copying the descriptor of %s: %w", name, err)
	}
	return os.NewFile(uintptr(copied), name), nil
}

// Bytes is the memory of a structure that is laid out as the kernel's.
func Bytes[T any](value *T) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(value)), unsafe.Sizeof(*value))
}
