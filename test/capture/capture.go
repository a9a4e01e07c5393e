// Package capture records the packets on an interface of a lab.
package capture

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"testing"
	"time"

	"pimd/internal/tool/lab"

	"golang.org/x/sys/unix"
)

const snapLength = 1 << 17

// Packet is a captured IPv6 packet.
type Packet struct {
	Time     time.Time
	Outgoing bool
	From     net.HardwareAddr // compare with Port.MAC
	Data     []byte           // from the IPv6 header on
}

// Capture collects the IPv6 packets that cross an interface, either way.
type Capture struct {
	socket *os.File

	mu      sync.Mutex
	buffer  []byte
	packets []Packet
}

// Start starts a capture that lasts until its Close or the test's end.
func Start(t testing.TB, n *lab.Node, ifname string) *Capture {
	t.Helper()
	link, err := n.Netlink.LinkByName(ifname)
	c := &Capture{buffer: make([]byte, snapLength)}
	if err == nil {
		err = n.Do(func() error { return c.open(link.Attrs().Index) })
	}
	if err != nil {
		c.socket.Close()
		t.Fatalf("capture on %s of %s: %v", ifname, n.Name, err)
	}
	t.Cleanup(c.Close)
	raw, err := c.socket.SyscallConn()
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = raw.Read(func(fd uintptr) bool { c.drain(fd); return false }) }() // until Close
	return c
}

func (c *Capture) open(index int) error {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	c.socket = os.NewFile(uintptr(fd), "capture")
	// Refused in a user namespace, where the default has to do.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 64<<20)
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1); err != nil {
		return err
	}
	return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: networkOrder(unix.ETH_P_ALL), Ifindex: index})
}

func (c *Capture) drain(fd uintptr) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var control [64]byte
	for {
		n, _, _, from, err := unix.Recvmsg(int(fd), c.buffer, control[:], 0)
		if err == unix.ENETDOWN { // said once, ahead of what is queued
			continue
		}
		if err != nil {
			return
		}
		link, ok := from.(*unix.SockaddrLinklayer)
		if !ok || link.Protocol != networkOrder(unix.ETH_P_IPV6) {
			continue
		}
		stamp := control[unix.CmsgLen(0):]
		c.packets = append(c.packets, Packet{
			Time:     time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:]))),
			Outgoing: link.Pkttype == unix.PACKET_OUTGOING,
			From:     link.Addr[:min(int(link.Halen), len(link.Addr))],
			Data:     bytes.Clone(c.buffer[:n]),
		})
	}
}

// Packets returns all that has crossed the interface up to this moment.
func (c *Capture) Packets() []Packet {
	if raw, err := c.socket.SyscallConn(); err == nil {
		_ = raw.Control(c.drain) // fails only after Close, which has drained it
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clip(c.packets)
}

// Close ends the capture. Its packets remain.
func (c *Capture) Close() {
	c.Packets()
	c.socket.Close()
}

// WritePcap writes packets as a pcap file of raw IP.
func WritePcap(w io.Writer, packets []Packet) error {
	const magic, version, linkTypeRaw = 0xa1b2c3d4, 2<<16 | 4, 101
	var file []byte
	put := func(words ...uint32) {
		for _, word := range words {
			file = binary.BigEndian.AppendUint32(file, word)
		}
	}
	put(magic, version, 0, 0, snapLength, linkTypeRaw)
	for _, p := range packets {
		put(uint32(p.Time.Unix()), uint32(p.Time.Nanosecond()/1000), uint32(len(p.Data)), uint32(len(p.Data)))
		file = append(file, p.Data...)
	}
	_, err := w.Write(file)
	return err
}

func networkOrder(v uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, v))
}
