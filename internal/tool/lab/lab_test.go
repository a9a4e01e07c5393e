package lab_test

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"

	"pimd/internal/tool/lab"
	"pimd/test/capture"
	"pimd/test/labtest"
)

var must = labtest.Must

// deliver sends one datagram, with no second try.
func deliver(t *testing.T, from, to *lab.Node, addr netip.Addr, text string) {
	t.Helper()
	var in, out *net.UDPConn
	must(t, to.Do(func() (err error) { in, err = net.ListenUDP("udp6", nil); return err }))
	defer in.Close()
	must(t, from.Do(func() (err error) { out, err = net.ListenUDP("udp6", nil); return err }))
	defer out.Close()
	_, err := out.WriteToUDPAddrPort([]byte(text), netip.AddrPortFrom(addr, in.LocalAddr().(*net.UDPAddr).AddrPort().Port()))
	must(t, err, in.SetDeadline(time.Now().Add(labtest.Patience)))
	got := make([]byte, 100)
	if n, err := in.Read(got); string(got[:n]) != text {
		t.Fatalf("received %q, %v; want %q", got[:n], err, text)
	}
}

func saw(c *capture.Capture, text string) bool {
	return slices.ContainsFunc(c.Packets(), func(p capture.Packet) bool { return bytes.HasSuffix(p.Data, []byte(text)) })
}

// src - r1 ------ r3 = LAN = dst, other
// .       \- r2 -/
func TestRoutesFollowTheTopology(t *testing.T) {
	l := labtest.New(t)
	src, r1, r2, r3, dst := l.Node("src"), l.Router("r1"), l.Router("r2"), l.Router("r3"), l.Node("dst")
	l.Chain(src, r1, r2, r3)
	direct := l.Link(r1, r3)
	labtest.LAN(t, l, "lan1", l.Node("other"), dst, r3)
	must(t, l.Err(), dst.AddAddr("lo", "2001:db8:beef::7/128"), l.Route())
	if p := dst.To(r3); p.Name != "to-lan1" || p.Addr.String() != "2001:db8:5::5" || p.LinkLocal.String() != "fe80::5" {
		t.Errorf("port is %+v", p)
	}
	detour := capture.Start(t, r2, "to-r3")
	byHand := &netlink.Route{Dst: lab.IPNet(netip.MustParsePrefix("2001:db8:beef::7/128")), Priority: 1024}

	for _, step := range []struct {
		name   string
		change func() error
		detour bool
	}{
		{"shortest", func() error { return nil }, false},
		{"link down", direct.Port(r3).Down, true},
		{"link up", direct.Port(r3).Up, false},
		{"by hand", func() error { return r1.AddRoute("2001:db8:beef::7/128", r2.To(r1)) }, true},
		{"undone", func() error { return r1.Netlink.RouteDel(byHand) }, false},
		{"costly", func() error { direct.Cost = 3; return nil }, true},
	} {
		must(t, step.change(), l.Route())
		deliver(t, src, dst, netip.MustParseAddr("2001:db8:beef::7"), step.name)
		deliver(t, dst, src, src.Addr(), "reply")
		if got := saw(detour, step.name); got != step.detour {
			t.Errorf("%s: took the detour = %v", step.name, got)
		}
	}
}

func TestDrawingKeepsTheFirstError(t *testing.T) {
	l := labtest.New(t)
	l.Link(l.Node("a"), l.Node("far-too-long-a-name"))
	l.Link(l.Node("b"), l.Node("c"))
	if err := l.Route(); err == nil || !strings.Contains(err.Error(), "far-too-long") {
		t.Errorf("Route returned %v", err)
	}
}

func TestTcpdumpReadsACapture(t *testing.T) {
	l := labtest.New(t)
	if _, err := exec.LookPath("tcpdump"); err != nil {
		labtest.Unable(t, "tcpdump", err)
	}
	a, b := l.Node("a"), l.Node("b")
	l.Link(a, b)
	must(t, l.Route())
	c := capture.Start(t, b, "to-a")
	before := time.Now()
	deliver(t, a, b, b.Addr(), "hello")
	c.Close()
	i := slices.IndexFunc(c.Packets(), func(p capture.Packet) bool { return bytes.HasSuffix(p.Data, []byte("hello")) })
	if p := c.Packets()[i]; p.Outgoing || !bytes.Equal(p.From, a.To(b).MAC) || p.Time.Before(before) || p.Time.After(time.Now()) {
		t.Errorf("captured %+v", p)
	}
	var file bytes.Buffer
	must(t, capture.WritePcap(&file, c.Packets()))
	cmd := exec.Command("tcpdump", "-nqr", "-", "udp")
	cmd.Stdin = &file
	if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), "UDP, length 5") {
		t.Errorf("tcpdump: %v: %s", err, out)
	}
}

func TestProcessesRunInTheNodeAndEndWithTheLab(t *testing.T) {
	l := labtest.New(t)
	a := l.Node("a")
	l.Link(a, l.Node("b"))
	must(t, l.Route())
	if out, err := a.Run("cat", "/proc/net/dev"); err != nil || !strings.Contains(out, "to-b") {
		t.Errorf("cat: %v: %s", err, out)
	}
	if _, err := a.Start("/no/such/program"); err == nil {
		t.Error("started a program that does not exist")
	}
	p, err := a.Start("sleep", "600")
	must(t, err)
	l.Close()
	if err := p.Wait(); err == nil || !strings.Contains(err.Error(), "killed") {
		t.Errorf("the process ended with %v", err)
	}
}

func TestAProcessHasStoppedWhenSignalReturns(t *testing.T) {
	p, err := labtest.New(t).Node("a").Start("sh", "-c", "while :; do :; done")
	must(t, err)
	for range 200 {
		must(t, p.Signal(syscall.SIGSTOP))
		stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.Pid()))
		if must(t, err, p.Signal(syscall.SIGCONT)); !strings.Contains(string(stat), ") T ") {
			t.Fatalf("it runs on: %s", stat)
		}
	}
}

func TestProcessesEndWithAKilledOwner(t *testing.T) {
	l := labtest.New(t)
	if os.Getenv("LAB_OWNER") != "" {
		p, err := l.Node("inner").Start("sleep", "600")
		must(t, err)
		fmt.Println(p.Pid())
		must(t, syscall.Kill(os.Getpid(), syscall.SIGKILL))
	}
	owner := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
	owner.Env = append(os.Environ(), "LAB_OWNER=1")
	out, _ := owner.Output()
	var pid int
	_, err := fmt.Sscan(string(out), &pid)
	must(t, err)
	labtest.Eventually(t, "the orphan's end", func() bool {
		_, err := os.Readlink(fmt.Sprintf("/proc/%d/ns/net", pid)) // a zombie has none
		return err != nil
	})
}

func BenchmarkThousandLinks(b *testing.B) {
	for b.Loop() {
		l := labtest.New(b)
		r, h := l.Router("r"), l.Node("h")
		for range 1000 {
			l.Link(r, h)
		}
		must(b, l.Route())
		l.Close()
	}
}

// A port's two addresses share a solicited-node group.
func TestRemovingANewAddressLeavesTheOtherReachable(t *testing.T) {
	l := labtest.New(t)
	a, b := l.Node("a"), l.Node("b")
	const links = 30
	for range links {
		port := l.Link(a, b).Port(b)
		must(t, l.Err())
		must(t, b.DelAddr(port.Name, port.Addr.String()+"/64"))
	}
	must(t, l.Route())
	groups, err := b.Run("cat", "/proc/net/igmp6")
	must(t, err)
	if joined := strings.Count(groups, "ff0200000000000000000001ff"); joined != links {
		t.Errorf("%d of %d ports hear solicitations", joined, links)
	}
}
