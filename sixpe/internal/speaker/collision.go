package speaker

import (
	"net/netip"
	"os"
	"strconv"

	"golang.org/x/sys/unix"
)

// endAccepted ends the connections that a peer has made to our port. It is for a peer that is Idle, and should have none.
//
// In a collision GoBGP 4.9 may drop such a connection without closing it. If that is the one which the
// peer kept (RFC 4271 section 6.8), the peer refuses every other until its hold time has run out.
func endAccepted(peer netip.Addr, port uint16) {
	files, _ := os.ReadDir("/proc/self/fd") // without it, the hold time ends them
	for _, file := range files {
		number, _ := strconv.Atoi(file.Name())
		// A copy stays the same socket, whatever GoBGP closes and opens meanwhile.
		fd, err := unix.FcntlInt(uintptr(number), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			continue
		}
		if addrPort(unix.Getsockname(fd)).Port() == port && addrPort(unix.Getpeername(fd)).Addr() == peer.WithZone("") {
			_ = unix.Shutdown(fd, unix.SHUT_RDWR) // it fails if the peer was first
		}
		unix.Close(fd)
	}
}

// addrPort is zero for what is no IP socket.
func addrPort(name unix.Sockaddr, _ error) netip.AddrPort {
	switch name := name.(type) {
	case *unix.SockaddrInet4:
		return netip.AddrPortFrom(netip.AddrFrom4(name.Addr), uint16(name.Port))
	case *unix.SockaddrInet6:
		return netip.AddrPortFrom(netip.AddrFrom16(name.Addr).Unmap(), uint16(name.Port))
	}
	return netip.AddrPort{}
}
