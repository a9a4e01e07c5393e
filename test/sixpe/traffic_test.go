package sixpe_test

import (
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"pimd/internal/tool/lab"
	"pimd/test/labtest"
)

const udpOverhead = 40 + 8

// endpoint is a host and its address.
type endpoint struct {
	*lab.Node
	address netip.Addr
}

func (e endpoint) listen(t *testing.T, network, port string) (conn net.PacketConn) {
	t.Helper()
	address := e.address.String()
	if port != "" {
		address = net.JoinHostPort(address, port)
	}
	must(t, e.Do(func() (err error) {
		conn, err = net.ListenPacket(network, address)
		return err
	}))
	t.Cleanup(func() { conn.Close() })
	must(t, conn.SetDeadline(time.Now().Add(labtest.Patience)))
	return conn
}

// send sends one IPv6 packet of a size, and returns the socket that it is for.
func send(t *testing.T, from, to endpoint, size int) net.PacketConn {
	t.Helper()
	receiver := to.listen(t, "udp6", "0")
	_, err := from.listen(t, "udp6", "0").WriteTo(make([]byte, size-udpOverhead), receiver.LocalAddr())
	must(t, err)
	return receiver
}

// deliver requires one packet to arrive: there is no second try.
func deliver(t *testing.T, from, to endpoint, size int) {
	t.Helper()
	if n, _, err := send(t, from, to, size).ReadFrom(make([]byte, size)); n != size-udpOverhead {
		t.Fatalf("%d bytes from %s to %s: got %d, %v", size, from.Name, to.Name, n, err)
	}
}

func deliverAmong(t *testing.T, pes ...*pe) {
	t.Helper()
	for _, from := range pes {
		for _, to := range pes {
			if from != to {
				deliver(t, from.host, to.host, 100)
			}
		}
	}
}

// unicast is a stream of datagrams each way between two islands.
type unicast struct {
	stop           func()
	sent, received atomic.Int64
}

func startUnicast(t *testing.T, a, b *pe) *unicast {
	t.Helper()
	deliverAmong(t, a, b)
	var senders sync.WaitGroup
	ctx, cancel := context.WithCancel(t.Context())
	u := &unicast{stop: func() { cancel(); senders.Wait() }}
	t.Cleanup(u.stop)
	ends := []net.PacketConn{a.host.listen(t, "udp6", "0"), b.host.listen(t, "udp6", "0")}
	for i, conn := range ends {
		must(t, conn.SetDeadline(time.Time{}))
		senders.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
				u.sent.Add(1)
				_, _ = conn.WriteTo([]byte{0}, ends[1-i].LocalAddr()) // a failure shows as a loss
			}
		})
		go func() {
			for ; ; u.received.Add(1) {
				if _, _, err := conn.ReadFrom(make([]byte, 1)); err != nil {
					return
				}
			}
		}()
	}
	return u
}

// wantAll stops the streams, and requires that nothing was lost.
func (u *unicast) wantAll(t *testing.T) {
	t.Helper()
	more := u.sent.Load() + 20
	labtest.Eventually(t, "more datagrams", func() bool { return u.sent.Load() > more })
	u.stop()
	defer func() { t.Logf("%d of %d datagrams arrived", u.received.Load(), u.sent.Load()) }()
	labtest.Eventually(t, "every datagram", func() bool { return u.received.Load() == u.sent.Load() })
}

// wantMTU requires that mtu bytes arrive, and that the ingress refuses one more.
func wantMTU(t *testing.T, ingress *pe, to endpoint, mtu int) {
	t.Helper()
	deliver(t, ingress.host, to, mtu)
	icmp := ingress.host.listen(t, "ip6:ipv6-icmp", "")
	send(t, ingress.host, to, mtu+1)
	for message := make([]byte, 1500); ; {
		_, from, err := icmp.ReadFrom(message)
		must(t, err)
		if ipv6.ICMPType(message[0]) == ipv6.ICMPTypePacketTooBig {
			if got := int(binary.BigEndian.Uint32(message[4:])); got != mtu || from.String() != ingress.address.String() {
				t.Errorf("Packet Too Big from %s says %d, want %d from %s", from, got, mtu, ingress.address)
			}
			return
		}
	}
}

// labelCapture holds the MPLS frames that arrive on a port.
type labelCapture struct{ *os.File }

func captureLabels(t *testing.T, port *lab.Port) (c labelCapture) {
	t.Helper()
	protocol := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_MPLS_UC))
	must(t, port.Node.Do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		c.File = os.NewFile(uintptr(fd), "capture")
		return unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: protocol, Ifindex: port.Index})
	}))
	t.Cleanup(func() { c.Close() })
	return c
}

// want requires the next frame with IPv6 for an address to have these labels, and then this header.
func (c labelCapture) want(t *testing.T, to netip.Addr, then gopacket.LayerType, labels ...uint32) {
	t.Helper()
	must(t, c.SetDeadline(time.Now().Add(labtest.Patience)))
	for frame := make([]byte, 2000); ; {
		n, err := c.Read(frame)
		must(t, err)
		packet := gopacket.NewPacket(frame[:n], layers.LayerTypeEthernet, gopacket.Default)
		if header, ok := packet.Layer(layers.LayerTypeIPv6).(*layers.IPv6); !ok || !header.DstIP.Equal(to.AsSlice()) {
			continue
		}
		var got []uint32
		rest := packet.Layers()[1:]
		for ; rest[0].LayerType() == layers.LayerTypeMPLS; rest = rest[1:] {
			got = append(got, rest[0].(*layers.MPLS).Label)
		}
		if !slices.Equal(got, labels) || rest[0].LayerType() != then {
			t.Errorf("captured labels %v and then %s, want %v and %s", got, rest[0].LayerType(), labels, then)
		}
		return
	}
}

// wantOnWire sends a packet, and requires it to arrive at a port with these labels and then IPv6.
func wantOnWire(t *testing.T, from, to *pe, port *lab.Port, labels ...uint32) {
	t.Helper()
	capture := captureLabels(t, port)
	deliver(t, from.host, to.host, 100)
	capture.want(t, to.host.address, layers.LayerTypeIPv6, labels...)
}

// nextDestination returns where the next frame with IPv6 under its labels is bound.
func (c labelCapture) nextDestination(t *testing.T) netip.Addr {
	t.Helper()
	must(t, c.SetDeadline(time.Now().Add(labtest.Patience)))
	for frame := make([]byte, 2000); ; {
		n, err := c.Read(frame)
		must(t, err)
		packet := gopacket.NewPacket(frame[:n], layers.LayerTypeEthernet, gopacket.Default)
		if header, ok := packet.Layer(layers.LayerTypeIPv6).(*layers.IPv6); ok {
			return netip.AddrFrom16([16]byte(header.DstIP))
		}
	}
}
