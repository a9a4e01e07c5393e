package sock

import (
	"net"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Buffers are room for received messages, outside the heap. Only the pages that
// messages reach become resident.
type Buffers struct {
	memory []byte
	size   int
}

// NewBuffers has room for count messages of size bytes.
func NewBuffers(count, size int) (Buffers, error) {
	memory, err := unix.Mmap(-1, 0, count*size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return Buffers{}, os.NewSyscallError("mmap", err)
	}
	_ = unix.Madvise(memory, unix.MADV_NOHUGEPAGE) // fails where there are none
	return Buffers{memory, size}, nil
}

// At returns the room for one message.
func (b Buffers) At(i int) []byte { return b.memory[i*b.size:][:b.size] }

// Free gives the room back. Its messages must not be used again.
func (b Buffers) Free() { _ = unix.Munmap(b.memory) }

// Reader receives batches from a packet or netlink socket, for one goroutine.
type Reader struct {
	Buffers
	socket  *Socket
	headers []mmsghdr
	names   []unix.RawSockaddrLinklayer // larger than a netlink address
}

type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// NewReader has room for count messages of size bytes.
func NewReader(s *Socket, count, size int) (*Reader, error) {
	buffers, err := NewBuffers(count, size)
	if err != nil {
		return nil, err
	}
	r := &Reader{buffers, s, make([]mmsghdr, count), make([]unix.RawSockaddrLinklayer, count)}
	for i := range r.headers {
		h := &r.headers[i]
		h.Name, h.Iov = (*byte)(unsafe.Pointer(&r.names[i])), &unix.Iovec{Base: &r.At(i)[0]}
		h.Iov.SetLen(size)
		h.SetIovlen(1)
	}
	return r, nil
}

// Read returns the number of messages received, which may be zero.
// The error is net.ErrClosed or a unix.Errno.
func (r *Reader) Read(wait bool) (n int, err error) {
	if wait && r.socket.epoll != nil {
		r.socket.awaitQuiet()
		wait = false
	}
	for i := range r.headers {
		r.headers[i].Namelen = unix.SizeofSockaddrLinklayer
	}
	closed := r.socket.raw.Read(func(fd uintptr) bool {
		count, _, errno := unix.Syscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&r.headers[0])), uintptr(len(r.headers)), 0, 0, 0)
		if errno == 0 {
			n = int(count)
		} else if errno != unix.EAGAIN {
			err = errno
		}
		return errno != unix.EAGAIN || !wait
	})
	if closed != nil {
		return 0, net.ErrClosed
	}
	return n, err
}

// Data returns what fitted of a message just read. It lasts until the next read.
func (r *Reader) Data(i int) []byte { return r.At(i)[:r.headers[i].length] }

// IfIndex returns the interface on which a packet socket's message came.
func (r *Reader) IfIndex(i int) int32 { return r.names[i].Ifindex }
