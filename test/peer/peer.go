// Package peer is a scripted PIM neighbor and MLD host on a lab port, for loads and faults.
//
//	p, err := peer.New(host.To(router))
//	defer p.Close()
//	p.KeepHello(time.Second)
//	err = p.Send(p.Joins(router.To(host).LinkLocal, peer.SG(source, group))...)
//
// Its methods build whole IPv6 packets, which Send puts on the wire as they are. It
// keeps no protocol state and answers nothing, but records what it is sent.
package peer

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"pimd/internal/tool/lab"
	"pimd/pim/wire"
	"pimd/test/labtest"
)

// Peer speaks on one port. Its methods are for any goroutine.
type Peer struct {
	*lab.Port
	mtu    int
	socket *os.File
	closed chan struct{}
	close  func()

	mu     sync.Mutex
	buffer []byte
	heard  Heard
}

// New opens a peer, which is silent so far. It joins no group, so a switch is told to send it all.
func New(port *lab.Port) (*Peer, error) {
	p := &Peer{Port: port, closed: make(chan struct{}), buffer: make([]byte, 1<<16)}
	p.close = sync.OnceFunc(func() { close(p.closed); p.socket.Close() })
	if err := errors.Join(port.Node.Do(p.open), labtest.MakeRouterPort(port)); err != nil {
		p.Close()
		return nil, fmt.Errorf("peer on %s of %s: %w", port.Name, port.Node.Name, err)
	}
	return p, nil
}

func (p *Peer) open() error {
	link, err := p.Node.Netlink.LinkByIndex(p.Index)
	if err != nil {
		return err
	}
	p.mtu = link.Attrs().MTU
	// It blocks, and so stays out of Go's poller: a packet wakes nobody.
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	p.socket = os.NewFile(uintptr(fd), "peer")
	// Refused in a user namespace, where the default has to do.
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 256<<20)
	if err := unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1); err != nil {
		return err
	}
	return unix.Bind(fd, p.linkAddr())
}

func (p *Peer) linkAddr() *unix.SockaddrLinklayer {
	ipv6 := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_IPV6))
	return &unix.SockaddrLinklayer{Protocol: ipv6, Ifindex: p.Index, Halen: 6}
}

// Close ends the peer without a goodbye.
func (p *Peer) Close() { p.close() }

// Send transmits packets, which may be any bytes. One that is not multicast goes to the
// port that has its destination address, or else to the network's first other port.
func (p *Peer) Send(packets ...[]byte) error {
	return p.control(func(fd int) error {
		to := p.linkAddr()
		for _, packet := range packets {
			copy(to.Addr[:], p.macFor(packet))
			if err := unix.Sendto(fd, packet, 0, to); err != nil {
				return fmt.Errorf("send on %s of %s: %w", p.Name, p.Node.Name, err)
			}
		}
		return nil
	})
}

func (p *Peer) control(f func(fd int) error) error {
	raw, err := p.socket.SyscallConn()
	if err != nil {
		return err
	}
	if closed := raw.Control(func(fd uintptr) { err = f(int(fd)) }); closed != nil {
		return closed
	}
	return err
}

func (p *Peer) macFor(packet []byte) (mac []byte) {
	var dst netip.Addr
	if len(packet) >= wire.IPv6HeaderLen {
		dst = flowOf(packet).Group
	}
	if dst.IsMulticast() {
		return append([]byte{0x33, 0x33}, packet[36:40]...)
	}
	for _, other := range p.Net.Ports {
		if other != p.Port && (mac == nil || other.Addr == dst || other.LinkLocal == dst) {
			mac = other.MAC
		}
	}
	return mac
}

// KeepHello sends a Hello now and at each interval until Close, whether the link is up or not.
func (p *Peer) KeepHello(interval time.Duration) {
	hello := p.Hello(105)
	_ = p.Send(hello)
	go func() {
		for ticks := time.Tick(interval); ; {
			select {
			case <-ticks:
				_ = p.Send(hello)
			case <-p.closed:
				return
			}
		}
	}()
}
