// Package probe tests a multicast path with numbered UDP datagrams. It uses
// ordinary sockets and needs no privilege.
//
// NewSender and NewListener open their socket in the network namespace of the
// calling thread. After that, any goroutine may run them.
package probe

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
)

// What a zero option stands for.
const (
	DefaultPort = 5001
	DefaultRate = 10
	DefaultSize = 64
	// DefaultHopLimit crosses routers, which the kernel's default of 1 does not.
	DefaultHopLimit = 64
)

// The bounds of a datagram's size, which is that of its UDP payload.
const (
	MinSize = 16
	MaxSize = 65527
)

// magic starts every datagram. The header follows, then zeros.
const magic = "pimd"

type header struct {
	stream   uint32 // random, to tell apart the senders at one address
	sequence uint64 // from zero
}

func (h header) put(b []byte) {
	copy(b, magic)
	binary.BigEndian.PutUint32(b[4:], h.stream)
	binary.BigEndian.PutUint64(b[8:], h.sequence)
}

func parseHeader(b []byte) (h header, ok bool) {
	if len(b) < MinSize || string(b[:len(magic)]) != magic {
		return h, false
	}
	h = header{binary.BigEndian.Uint32(b[4:]), binary.BigEndian.Uint64(b[8:])}
	// No sender gets this far, and it keeps the sums of a Result from overflowing.
	return h, h.sequence < 1<<46
}

// checkAddrs validates a group and an optional source.
func checkAddrs(group, source netip.Addr) error {
	if !group.Is6() || group.Is4In6() || !group.IsMulticast() {
		return fmt.Errorf("group %v is not an IPv6 multicast address", group)
	}
	if source.IsValid() && (!source.Is6() || source.Is4In6() || source.IsMulticast() || source.IsUnspecified()) {
		return fmt.Errorf("source %v is not an IPv6 unicast address", source)
	}
	return nil
}

// findInterface returns nil for the empty name, which leaves the choice to the kernel.
func findInterface(name string) (*net.Interface, error) {
	if name == "" {
		return nil, nil
	}
	iface, err := net.InterfaceByName(name)
	if err != nil {
		return nil, fmt.Errorf("interface %q: %w", name, err)
	}
	return iface, nil
}
