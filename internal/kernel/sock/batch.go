package sock

import (
	"os"
	"runtime"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	nameSize    = 32  // holds a sockaddr_in6 or a sockaddr_ll
	controlSize = 160 // holds packet info, hop limit, traffic class and a Router Alert
	longStreak  = 4
)

// header is struct mmsghdr.
type header struct {
	unix.Msghdr
	length uint32
}

type slot struct {
	vector  unix.Iovec
	name    [nameSize]byte
	control [controlSize]byte
}

// batch is the argument of recvmmsg or sendmmsg.
type batch struct {
	headers []header
	slots   []slot
}

func newBatch(size int) batch {
	b := batch{make([]header, size), make([]slot, size)}
	for i := range size {
		h, s := &b.headers[i], &b.slots[i]
		h.Name, h.Control, h.Iov = &s.name[0], &s.control[0], &s.vector
		h.SetIovlen(1)
	}
	return b
}

// call never blocks, so it is raw. Telling the runtime would wake its monitor
// thread, which costs more than a small batch does.
func (b batch) call(trap, fd uintptr, count int) (int, unix.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(trap, fd, uintptr(unsafe.Pointer(&b.headers[0])), uintptr(count), 0, 0, 0)
		if errno == 0 {
			return int(n), 0
		}
		if errno != unix.EINTR {
			return 0, errno
		}
	}
}

// Message is one datagram, with its socket address and control messages.
type Message struct {
	Data, Name, Control []byte
	Truncated           bool // Data or Control did not fit
}

// Reader receives batches from a socket, for one goroutine.
type Reader struct {
	batch
	socket *Socket
	memory []byte
	size   int

	attempt func(fd uintptr) bool // made once, so that Read does not allocate
	wait    bool
	streak  int // reads since the socket was last empty
	count   int
	errno   unix.Errno
}

// NewReader has room for count messages of size bytes. That room is outside
// the heap, and only the pages that messages reach become resident.
func NewReader(s *Socket, count, size int) (*Reader, error) {
	memory, err := unix.Mmap(-1, 0, count*size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	_ = unix.Madvise(memory, unix.MADV_NOHUGEPAGE) // fails where there are none
	r := &Reader{batch: newBatch(count), socket: s, memory: memory, size: size, count: count}
	for i := range r.slots {
		r.slots[i].vector.Base = &memory[i*size]
		r.slots[i].vector.SetLen(size)
	}
	r.attempt = func(fd uintptr) bool {
		r.count, r.errno = r.call(unix.SYS_RECVMMSG, fd, count)
		r.noteStreak()
		return r.errno != unix.EAGAIN || !r.wait
	}
	return r, nil
}

// noteStreak keeps a flooded socket from hiding the others. The thread that the
// poller woke has stopped polling, and after raw calls alone none takes its
// place. A call that the runtime hears of wakes its monitor, which polls, and
// yielding lets the readers that it finds run on a single CPU too.
func (r *Reader) noteStreak() {
	if r.streak++; r.errno == unix.EAGAIN {
		r.streak = 0
	} else if r.streak%longStreak == 0 {
		_, _, _ = unix.Syscall(unix.SYS_GETPID, 0, 0, 0)
		runtime.Gosched()
	}
}

// Free gives the reader's room back. Its messages must not be used again.
func (r *Reader) Free() { _ = unix.Munmap(r.memory) }

// Read waits for messages and returns their number. The error is os.ErrClosed
// or a unix.Errno.
func (r *Reader) Read() (int, error) {
	bell := r.socket.bell
	for {
		if n, err := r.read(bell == nil); n > 0 || err != nil {
			return n, err
		}
		if bell.wait() != nil {
			return 0, os.ErrClosed
		}
	}
}

// Poll is Read without the wait: it may return zero.
func (r *Reader) Poll() (int, error) { return r.read(false) }

func (r *Reader) read(wait bool) (int, error) {
	for i := range r.count {
		r.headers[i].Namelen = nameSize
		r.headers[i].SetControllen(controlSize)
	}
	r.wait = wait
	if r.socket.raw.Read(r.attempt) != nil {
		return 0, os.ErrClosed
	}
	if r.errno != 0 && r.errno != unix.EAGAIN {
		return 0, r.errno
	}
	return r.count, nil
}

// Message returns one of the messages just read. It lasts until the next read.
func (r *Reader) Message(i int) Message {
	h, s := &r.headers[i], &r.slots[i]
	return Message{
		Data:      r.memory[i*r.size:][:h.length],
		Name:      s.name[:min(h.Namelen, nameSize)],
		Control:   s.control[:h.Controllen],
		Truncated: h.Flags&(unix.MSG_TRUNC|unix.MSG_CTRUNC) != 0,
	}
}

// Writer sends batches on a socket, for one goroutine at a time.
type Writer struct {
	batch
	socket *Socket

	attempt func(fd uintptr)
	count   int
	errno   unix.Errno
}

// NewWriter has room for count messages.
func NewWriter(s *Socket, count int) *Writer {
	w := &Writer{batch: newBatch(count), socket: s}
	w.attempt = func(fd uintptr) { w.count, w.errno = w.call(unix.SYS_SENDMMSG, fd, w.count) }
	return w
}

// Add appends a message, for which there must be room. It copies Name and
// Control, but not Data.
func (w *Writer) Add(m Message) {
	h, s := &w.headers[w.count], &w.slots[w.count]
	s.vector.Base = unsafe.SliceData(m.Data)
	s.vector.SetLen(len(m.Data))
	h.Namelen = uint32(copy(s.name[:], m.Name))
	h.SetControllen(copy(s.control[:], m.Control))
	w.count++
}

// Send never waits. It returns how many of the first messages went, or else
// why the very first did not, and forgets them all.
func (w *Writer) Send() (int, error) {
	added := w.count
	closed := w.socket.raw.Control(w.attempt)
	sent := w.count
	for i := range added {
		w.slots[i].vector.Base = nil
	}
	w.count = 0
	switch {
	case closed != nil:
		return 0, os.ErrClosed
	case w.errno != 0:
		return 0, w.errno
	}
	return sent, nil
}
