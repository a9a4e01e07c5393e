package netstate

import (
	"errors"
	"net/netip"
	"os"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// The netlink library's high-level calls drop nexthop objects and IPv4-mapped
// gateways, and end a subscription that overflows. So this package uses its nl layer.

var native = nl.NativeEndian()

// conn asks the kernel, in the namespace where it was opened.
type conn struct{ nl.SocketHandle }

func dial() (*conn, error) {
	s, err := nl.Subscribe(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, os.NewSyscallError("netlink socket", err)
	}
	// With this the kernel dumps one table alone. Before Linux 4.20 it dumps all.
	_ = unix.SetsockoptInt(s.GetFd(), unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1)
	return &conn{nl.SocketHandle{Socket: s}}, nil
}

func (c *conn) close() {
	if c != nil {
		c.Close()
	}
}

func request(kind, flags int, parts ...nl.NetlinkRequestData) *nl.NetlinkRequest {
	r := nl.NewNetlinkRequest(kind, flags)
	r.Data = parts
	return r
}

// each visits every answer, even when it returns nl.ErrDumpInterrupted.
func (c *conn) each(r *nl.NetlinkRequest, visit func(body []byte)) error {
	r.Sockets = map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: &c.SocketHandle}
	return r.ExecuteIter(unix.NETLINK_ROUTE, 0, func(body []byte) bool { visit(body); return true })
}

// lookupConn asks for one route at a time. The library's socket allocates 64 KiB
// for each answer, and with it 10,000 new sources take 1.8 times the CPU.
type lookupConn struct {
	fd    int
	reply []byte
}

func dialLookups() (*lookupConn, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, os.NewSyscallError("netlink socket", err)
	}
	return &lookupConn{fd, make([]byte, 32<<10)}, nil
}

func (c *lookupConn) close() {
	if c != nil {
		unix.Close(c.fd)
		c.fd = -1
	}
}

// refusal is the kernel's answer to a look-up, as opposed to a failure to ask.
type refusal unix.Errno

func (r refusal) Error() string { return unix.Errno(r).Error() }

// get returns the body of the answer, which is there as soon as the request is
// written, and lasts until the next.
func (c *lookupConn) get(r *nl.NetlinkRequest) ([]byte, error) {
	if _, err := unix.Write(c.fd, r.Serialize()); err != nil {
		return nil, os.NewSyscallError("netlink request", err)
	}
	for {
		n, err := unix.Read(c.fd, c.reply)
		if err != nil {
			return nil, os.NewSyscallError("netlink reply", err)
		}
		switch replies, err := syscall.ParseNetlinkMessage(c.reply[:n]); {
		case err != nil || len(replies) != 1:
			return nil, errMalformed
		case replies[0].Header.Seq != r.Seq: // left from a request that failed
		case replies[0].Header.Type == unix.NLMSG_ERROR:
			return nil, refusal(-int32(number(replies[0].Data)))
		default:
			return replies[0].Data, nil
		}
	}
}

var errMalformed = errors.New("malformed answer from the kernel")

// attributes are those of a message. A missing one reads as zero.
type attributes []syscall.NetlinkRouteAttr

// attributesAfter parses what follows a header of the given size.
func attributesAfter(header int, b []byte) attributes {
	if len(b) < header || len(b)%unix.RTA_ALIGNTO != 0 { // the library trusts the padding
		return nil
	}
	all, _ := nl.ParseRouteAttr(b[header:])
	return all
}

func (all attributes) get(kind uint16) []byte {
	for _, a := range all {
		if a.Attr.Type&nl.NLA_TYPE_MASK == kind {
			return a.Value
		}
	}
	return nil
}

func (all attributes) number(kind uint16) uint32 { return number(all.get(kind)) }

func (all attributes) address(kind uint16) netip.Addr {
	if b := all.get(kind); len(b) == 16 {
		return netip.AddrFrom16([16]byte(b))
	}
	return netip.Addr{}
}

func number(b []byte) uint32 {
	if len(b) < 4 {
		return 0
	}
	return native.Uint32(b)
}

func numberAttr(kind int, value uint32) *nl.RtAttr { return nl.NewRtAttr(kind, nl.Uint32Attr(value)) }

func routeMsg() *nl.RtMsg { return &nl.RtMsg{RtMsg: unix.RtMsg{Family: unix.AF_INET6}} }
