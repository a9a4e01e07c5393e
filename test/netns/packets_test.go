package netns

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"pimd/config"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/test/labtest"
	"pimd/test/rig"
)

// Packets that the kernel has batched or reassembled, that do not fit, or that have waited.

// sendBatches sends probe's datagrams from 0 on, eight to a system call.
func sendBatches(r *rig.Rig, node *lab.Node, batches, size int) (sent uint64) {
	var conn *net.UDPConn
	r.Must(node.Do(func() (err error) {
		conn, err = net.DialUDP("udp6", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(rig.Group, probe.DefaultPort)))
		return err
	}))
	defer conn.Close()
	raw, err := conn.SyscallConn()
	r.Must(err, raw.Control(func(fd uintptr) {
		r.Must(unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_HOPS, 9), unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, size))
	}))
	for range batches {
		batch := make([]byte, 8*size)
		for at := 0; at < len(batch); at += size {
			copy(batch[at:], binary.BigEndian.AppendUint64([]byte("pimd\x00\x00\x00\x01"), sent))
			sent++
		}
		_, err := conn.Write(batch)
		r.Must(err)
		time.Sleep(50 * time.Millisecond) // sets the rate
	}
	return sent
}

// startTriangle waits until a listener has joined. The RP and the last router will both switch over.
func startTriangle(r *rig.Rig, n rig.Line) (*rig.Daemon, *rig.Listener) {
	_, r2, r3 := r.StartLine(n, "", rig.RPRole)
	listener := r.Listen(n.Receiver, rig.Group)
	r2.AwaitTree(rig.Any, rig.Group)
	return r3, listener
}

func TestSegmentedSendsArriveFromTheFirst(t *testing.T) {
	t.Parallel()
	for _, size := range []int{100, 1200} {
		t.Run(fmt.Sprint(size), func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				n := newTriangle(r).Line
				r3, listener := startTriangle(r, n)
				listener.ExpectOnce(0, sendBatches(r, n.Source, 40, size))
				r3.AwaitRoute(n.Source.Addr(), rig.Group, "on the source's tree", arrivesOn("to-r1"))
			})
		})
	}
}

func TestFragmentsCrossConntrackFromTheFirst(t *testing.T) {
	t.Parallel()
	for _, tracking := range []string{"r1 r2 r3", "r1", "r2"} {
		t.Run(tracking, func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				n := newTriangle(r).Line
				for _, node := range []*lab.Node{n.R1, n.R2, n.R3} {
					if strings.Contains(tracking, node.Name) {
						loadRules(r, node, onHook("input", "ct state new accept"))
					}
				}
				r3, listener := startTriangle(r, n)
				stream := r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Size: 4000, Rate: 25})
				r3.AwaitRoute(n.Source.Addr(), rig.Group, "on the source's tree", arrivesOn("to-r1"))
				stream.Await(40)
				listener.ExpectOnce(0, stream.Sent())
			})
		})
	}
}

// The first datagram reaches the narrow link in a Register, so it is the RP's daemon that answers.
func TestRelayedPacketThatIsTooBigIsAnswered(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := r.Line()
		r.Must(n.R2.To(n.R3).Net.SetMTU(1300))
		_, listener := startTriangle(r, n)
		r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Size: 1400, Count: 1})
		r.Eventually("the source learns the MTU", func() bool {
			route, _ := n.Source.Run("ip", "-6", "route", "get", rig.Group.String())
			return strings.Contains(route, "mtu 1300")
		})
		r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Size: 1400, Count: 20})
		listener.ExpectOnce(0, 20)
	})
}

func TestOutputThatIsTooNarrowIsNamed(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		loadRules(r, n.Source, onHook("input", "icmpv6 type packet-too-big drop"))
		r3, listener := startTriangle(r, n)
		stream := r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Size: 1400})
		listener.Await(5)
		r.Must(n.R3.Sysctl("net/ipv6/conf/to-dst/mtu", "1300"))
		if step := awaitWhy(r, r3, rig.Group, rig.Any, "mtu_exceeded"); !strings.Contains(step.Detail, "to-dst, which is 1300") {
			t.Errorf("it does not name the link: %+v", step)
		}
		awaitLogged(r, r3, "data_too_big", "to-dst", "1300")
		r.Must(n.R3.Sysctl("net/ipv6/conf/to-dst/mtu", "1500"))
		expectRecovery(stream, listener)
		awaitWhy(r, r3, rig.Group, rig.Any, "")
	})
}

func TestDataThatWaitedIsDroppedAndItsSourceLearnt(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		const count = 10
		n := r.Line()
		r1, r2, _ := r.StartLine(n, "", rig.RPRole)
		listener := r.Listen(n.Receiver, rig.Group)
		r2.AwaitTree(rig.Any, rig.Group)
		r.Must(r1.Signal(syscall.SIGSTOP))
		stream := r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Count: count})
		r.Eventually("all is sent", func() bool { return stream.Sent() == count })
		time.Sleep(1200 * time.Millisecond) // the wait that is tested
		r.Must(r1.Signal(syscall.SIGCONT))
		r1.AwaitTree(n.Source.Addr(), rig.Group)
		if r1.AwaitCounter("kernel_upcalls_expired", count); listener.Received() > 0 || r1.Counter("pim_registers_sent") > 0 {
			t.Errorf("%d datagrams arrived, of %d Registers", listener.Received(), r1.Counter("pim_registers_sent"))
		}
		r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Count: count})
		listener.ExpectOnce(0, count)
	})
}

func TestDaemonInATimeNamespace(t *testing.T) {
	t.Parallel()
	var now unix.Timespec
	labtest.Must(t, unix.ClockGettime(unix.CLOCK_MONOTONIC, &now))
	for name, offset := range map[string]int64{"behind": -min(250, int64(now.Sec)), "ahead": 100_000} { //nolint:unconvert // 32 bits on some machines
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := rig.New(t, config.BPF)
			src, router, dst := r.Node("src"), r.Router("r"), r.Node("dst")
			r.Chain(src, router, dst)
			r.Must(router.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
			d := r.Start(router, rig.RPRole+"[restart]\nlapse = \"3s\"\n").Await()
			d.Stop()
			var err error
			d.Process, err = router.Start("unshare", "--time", fmt.Sprint("--monotonic=", offset), "--kill-child", rig.Binary(), "run", "--config", d.File)
			r.Must(err)
			d.Await()
			listener := r.Listen(dst, rig.Group)
			d.AwaitTree(rig.Any, rig.Group)
			r.Send(src, rig.Group)
			listener.ExpectOnce(0, 20)
			awaitWhy(r, d, rig.Group, rig.Any, "")
		})
	}
}
