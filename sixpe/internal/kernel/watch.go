package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"sync"
	"syscall"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"pimd/sixpe/internal/config"
)

// maxPrefixes is how many changed prefixes are told apart.
const maxPrefixes = 64

// Touched says which IPv6 routes may have changed.
type Touched struct {
	protocols [math.MaxUint8 + 1]bool
	prefixes  []netip.Prefix
}

// Overlaps reports whether a route to, within or around one of the islands was touched.
func (t *Touched) Overlaps(islands []netip.Prefix) bool {
	return slices.ContainsFunc(t.prefixes, func(p netip.Prefix) bool { return slices.ContainsFunc(islands, p.Overlaps) })
}

func (t *Touched) add(prefix netip.Prefix) {
	if t.prefixes = append(t.prefixes, prefix); prefix.Bits() == 0 || len(t.prefixes) > maxPrefixes {
		t.prefixes = []netip.Prefix{everything}
	}
}

var everything = netip.PrefixFrom(netip.IPv6Unspecified(), 0)

// Any reports whether one of the protocols was touched.
func (t *Touched) Any(protocols ...config.Protocol) bool {
	for _, p := range protocols {
		if t.protocols[p] {
			return true
		}
	}
	return false
}

// Watcher notices what others do to links and routes.
type Watcher struct {
	socket *nl.NetlinkSocket

	mu      sync.Mutex
	touched Touched
}

// Watch calls wake, from another goroutine, after anything that could move an LSP or a route.
func (k *Kernel) Watch(wake func()) (*Watcher, error) {
	ownID, err := k.writer.Socket.GetPid()
	if err != nil {
		return nil, err
	}
	// The kernel drops IPv4 routes without a word when their link, address or nexthop object goes.
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE, unix.RTNLGRP_LINK, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_NEXTHOP,
		unix.RTNLGRP_IPV4_RULE, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_MPLS_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("watching routes: %w", err)
	}
	if err := dropEchoes(socket, ownID); err != nil {
		socket.Close()
		return nil, fmt.Errorf("watching routes: %w", err)
	}
	w := &Watcher{socket: socket}
	go w.run(wake)
	return w, nil
}

// dropEchoes has the kernel discard the news of our own changes, which could overrun the socket.
func dropEchoes(socket *nl.NetlinkSocket, ownID uint32) error {
	const idOffset = 12 // of nlmsg_pid, which a filter loads as big-endian
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: idOffset},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: binary.BigEndian.Uint32(nl.Uint32Attr(ownID)), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K, K: 0},
		{Code: unix.BPF_RET | unix.BPF_K, K: math.MaxUint32},
	}
	program := &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	return unix.SetsockoptSockFprog(socket.GetFd(), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, program)
}

// Close stops the watching.
func (w *Watcher) Close() { w.socket.Close() }

// Take returns what was touched since the last call. Our tunnels and our label
// count as routes of our protocol.
func (w *Watcher) Take() (touched Touched) {
	w.mu.Lock()
	defer w.mu.Unlock()
	touched, w.touched = w.touched, Touched{}
	return touched
}

func (w *Watcher) run(wake func()) {
	for {
		messages, _, err := w.socket.Receive()
		overrun := errors.Is(err, unix.ENOBUFS)
		if err != nil && !overrun {
			return // closed
		}
		w.mu.Lock()
		if overrun {
			w.touchAll()
		}
		for _, m := range messages {
			w.note(m)
		}
		w.mu.Unlock()
		wake()
	}
}

func (w *Watcher) note(m syscall.NetlinkMessage) {
	switch m.Header.Type {
	case unix.RTM_NEWLINK, unix.RTM_DELLINK, unix.RTM_DELNEXTHOP:
		w.touchAll()
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		if len(m.Data) < unix.SizeofRtMsg {
			return
		}
		route := nl.DeserializeRtMsg(m.Data)
		switch {
		case route.Family == unix.AF_INET:
		case m.Header.Flags&unix.NLM_F_REPLACE != 0:
			w.touchAll() // the message does not say whose route was replaced
		default:
			w.touched.protocols[route.Protocol] = true
			w.touched.add(destination(route, m.Data[unix.SizeofRtMsg:]))
		}
	}
}

func destination(route *nl.RtMsg, attributes []byte) netip.Prefix {
	attrs, _ := nl.ParseRouteAttr(attributes)
	for _, attr := range attrs {
		if address, ok := netip.AddrFromSlice(attr.Value); ok && attr.Attr.Type == unix.RTA_DST {
			return netip.PrefixFrom(address, int(route.Dst_len))
		}
	}
	return everything
}

func (w *Watcher) touchAll() {
	for i := range w.touched.protocols {
		w.touched.protocols[i] = true
	}
	w.touched.add(everything)
}
