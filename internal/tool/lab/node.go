package lab

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"sync"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// Node is a host or router: one network namespace.
type Node struct {
	Name    string
	Netlink *netlink.Handle // acts in the node, from any thread
	Ports   []*Port         // in the order of their making

	id        int
	router    bool
	toward    map[string]int // how many ports lead to each name
	namespace *os.File
	routes    routeTable // what Lab.Route installed

	mu       sync.Mutex
	cleanups []func()
}

func (n *Node) open() error {
	err := visit(unshare, func() (err error) {
		if n.namespace, err = os.Open(threadNamespace); err != nil {
			return err
		}
		n.Netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE)
		return err
	})
	if err != nil {
		return err
	}
	return errors.Join(
		n.Sysctl("net/ipv6/conf/all/forwarding", "0"),
		n.Sysctl("net/ipv6/conf/all/accept_dad", "0"),
		n.Sysctl("net/ipv6/conf/default/accept_dad", "0"),
		n.Sysctl("net/ipv6/conf/default/accept_ra", "0"),
		n.Sysctl("net/ipv6/conf/default/accept_redirects", "0"),
		n.Netlink.LinkSetUp(device(1)),
	)
}

func (n *Node) onClose(f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cleanups = append(n.cleanups, f)
}

func (n *Node) close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, f := range slices.Backward(n.cleanups) {
		f()
	}
	n.cleanups = nil
	if n.Netlink != nil {
		n.Netlink.Close()
	}
	n.namespace.Close()
}

// Do calls f in the node's namespace. Sockets that f opens stay there for
// good; goroutines that it starts are not there.
func (n *Node) Do(f func() error) error {
	return visit(func() error { return enter(n.namespace) }, f)
}

// Sysctl sets a key such as "net/ipv6/conf/to-r1/accept_dad".
func (n *Node) Sysctl(key, value string) error {
	return n.Do(func() error { return os.WriteFile("/proc/sys/"+key, []byte(value), 0) })
}

// visit calls f on a thread that leave has taken to another namespace.
func visit(leave, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		return err
	}
	defer home.Close()
	if err := leave(); err != nil {
		return err
	}
	defer func() {
		if err := enter(home); err != nil {
			// Any goroutine could run on this thread next.
			panic(fmt.Sprintf("lab: a thread is stranded in a namespace: %v", err))
		}
	}()
	return f()
}

func enter(namespace *os.File) error {
	return os.NewSyscallError("setns", unix.Setns(int(namespace.Fd()), unix.CLONE_NEWNET))
}

func unshare() error {
	err := unix.Unshare(unix.CLONE_NEWNET)
	if errors.Is(err, os.ErrPermission) {
		return fmt.Errorf("making a network namespace needs root (CAP_SYS_ADMIN): %w", err)
	}
	return os.NewSyscallError("unshare", err)
}

// device stands for an interface in the netlink calls that need only its index.
func device(index int) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}
}
