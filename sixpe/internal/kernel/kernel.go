// Package kernel reads LSPs from Linux, and keeps sixped's routes, tunnels and label there.
package kernel

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pimd/sixpe/internal/config"
	"pimd/sixpe/internal/plan"
)

// The marks by which we know what is ours, also after a crash.
const (
	protocol    = netlink.RouteProtocol(config.OwnProtocol)
	tunnelGroup = uint32(config.OwnProtocol)
	// metric loses to connected routes, static routes and those of an IGP.
	metric = 2048
	// overrideMetric beats a route whose link is down, which Linux by default goes on using.
	overrideMetric = 1
)

// Kernel is the network namespace that the process is in.
type Kernel struct {
	handle *netlink.Handle
	writer *nl.SocketHandle // all IPv6 routes are written through it, so Watch can skip their echoes
}

// Open connects to the kernel. It changes nothing.
func Open() (*Kernel, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE)
	if err != nil {
		handle.Close()
		return nil, fmt.Errorf("opening netlink: %w", err)
	}
	_ = socket.SetExtAck(true) // without it, errors only lack the kernel's words
	return &Kernel{handle: handle, writer: &nl.SocketHandle{Socket: socket}}, nil
}

// Close leaves in the kernel whatever is there.
func (k *Kernel) Close() {
	k.handle.Close()
	k.writer.Close()
}

// dump repeats a listing that a change interrupted.
func dump[T any](list func() ([]T, error)) (items []T, err error) {
	for range 10 {
		if items, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return items, err
}

// routes6 returns what convert makes of the IPv6 routes of all tables.
func routes6[T any](k *Kernel, convert func(netlink.Route) (T, bool)) ([]T, error) {
	return dump(func() (routes []T, err error) {
		anyTable := &netlink.Route{Table: unix.RT_TABLE_UNSPEC}
		err = k.handle.RouteListFilteredIter(unix.AF_INET6, anyTable, netlink.RT_FILTER_TABLE, func(r netlink.Route) bool {
			if route, wanted := convert(r); wanted {
				routes = append(routes, route)
			}
			return true
		})
		return routes, err
	})
}

func toAddr(ip net.IP) netip.Addr {
	a, _ := netip.AddrFromSlice(ip)
	return a.Unmap()
}

func toPrefix(network *net.IPNet) netip.Prefix {
	a, _ := netip.AddrFromSlice(network.IP)
	bits, size := network.Mask.Size()
	if size == 32 {
		a = a.Unmap()
	}
	return netip.PrefixFrom(a, bits)
}

func toStack(encap netlink.Encap) (stack plan.Stack) {
	if mpls, ok := encap.(*netlink.MPLSEncap); ok {
		for _, label := range mpls.Labels {
			stack = append(stack, plan.Label(label))
		}
	}
	return stack
}
