package netstate

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// replySize holds any datagram of a dump.
const replySize = 32 << 10

var errInterrupted = errors.New("the kernel's state changed while it was read")

// refusal is the kernel's answer to a request, as opposed to a failure to ask.
type refusal unix.Errno

func (r refusal) Error() string { return unix.Errno(r).Error() }

// conn asks the kernel. An answer is there as soon as the request is written,
// so the socket never waits and stays out of the runtime's poller.
type conn struct {
	fd       int
	sequence uint32
	request  []byte
	reply    []byte
}

func dial() (*conn, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, os.NewSyscallError("netlink socket", err)
	}
	// With this the kernel dumps one table alone. Before Linux 4.20 it dumps all.
	_ = unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1)
	return &conn{fd: fd, request: make([]byte, 0, 128), reply: make([]byte, replySize)}, nil
}

func (c *conn) close() error {
	if c == nil {
		return nil
	}
	fd := c.fd
	c.fd = -1
	return unix.Close(fd)
}

// begin starts a request whose family header has the given size and first byte.
func (c *conn) begin(kind uint16, family uint8, size int) []byte {
	b := c.request[:unix.SizeofNlMsghdr+size]
	clear(b)
	native.PutUint16(b[4:], kind)
	b[unix.SizeofNlMsghdr] = family
	return b
}

func (c *conn) send(request []byte, flags uint16) error {
	c.sequence++
	native.PutUint32(request, uint32(len(request)))
	native.PutUint16(request[6:], unix.NLM_F_REQUEST|flags)
	native.PutUint32(request[8:], c.sequence)
	_, err := unix.Write(c.fd, request)
	return os.NewSyscallError("netlink request", err)
}

func (c *conn) receive() ([]byte, error) {
	n, err := unix.Read(c.fd, c.reply)
	if err == nil && n == len(c.reply) {
		err = unix.EMSGSIZE
	}
	if err != nil {
		return nil, os.NewSyscallError("netlink reply", err)
	}
	return c.reply[:n], nil
}

// get returns the body of the one answer, which lasts until the next request.
func (c *conn) get(request []byte) ([]byte, error) {
	if err := c.send(request, 0); err != nil {
		return nil, err
	}
	for {
		datagram, err := c.receive()
		if err != nil {
			return nil, err
		}
		for m := range messages(datagram) {
			if m.sequence == c.sequence { // and not left from a request that failed
				return m.body, m.refusal()
			}
		}
	}
}

// dump visits every answer, even when it returns errInterrupted.
func (c *conn) dump(request []byte, visit func(message)) error {
	if err := c.send(request, unix.NLM_F_DUMP); err != nil {
		return err
	}
	var interrupted error
	for {
		datagram, err := c.receive()
		if err != nil {
			return err
		}
		for m := range messages(datagram) {
			if m.sequence != c.sequence {
				continue
			}
			if m.flags&unix.NLM_F_DUMP_INTR != 0 {
				interrupted = errInterrupted
			}
			if err := m.refusal(); err != nil {
				return err
			}
			if m.kind == unix.NLMSG_DONE {
				return interrupted
			}
			visit(m)
		}
	}
}

func (m message) refusal() error {
	if code := int32(number(m.body)); code < 0 && (m.kind == unix.NLMSG_ERROR || m.kind == unix.NLMSG_DONE) {
		return refusal(-code)
	}
	return nil
}
