package main

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"pimd/pim/wire"
	"pimd/test/must"
	"pimd/test/peer"
)

func latency(t *trial) { t.stand("").timeReports(ofKnownRP) }

func latencyNewRP(t *trial) { t.stand("").timeReports(ofNewRP) }

// timeReports times one report after another until its Join is upstream: from the
// kernel's time of its arrival, and from before the call that sends it.
func (s *stand) timeReports(nth func(int) peer.Entry) {
	tap := s.peer(s.node.To(s.down.Node))
	var fromWire, fromCall []time.Duration
	for _, e := range entries(s.size, nth) {
		joined, report := newTally(s.up, []peer.Entry{e}), s.reports(e)
		start := time.Now()
		s.must(s.down.Send(report...))
		time.Sleep(15 * time.Millisecond) // the router has the machine to itself
		s.await("the Join is upstream", poll, func() bool { return joined.update() == 1 })
		arrivals, end := tap.Heard().MLD, joined.joined[0].Time
		first, _ := slices.BinarySearchFunc(arrivals, start.Round(0), time.Time.Compare)
		fromWire, fromCall = append(fromWire, end.Sub(arrivals[first])), append(fromCall, end.Sub(start))
	}
	slices.Sort(fromWire)
	slices.Sort(fromCall)
	s.record(milliseconds(fromWire[s.size/2]), "median-ms")
	s.record(milliseconds(fromWire[s.size*99/100]), "p99-ms")
	s.record(milliseconds(fromCall[s.size/2]), "with-sender-ms")
}

// latencyFloor is latency with a relay in place of the router.
func latencyFloor(t *trial) {
	s := t.draw()
	self, err := os.Executable()
	t.must(err)
	cmd := exec.Command(self, "relay", s.node.To(s.up.Node).LinkLocal.String(), s.up.LinkLocal.String(), strconv.Itoa(t.size))
	cmd.Env = append(os.Environ(), "GOGC=off", "GODEBUG=asyncpreemptoff=1") // nothing interrupts its raw calls
	p, err := s.node.Command(cmd)
	t.must(err)
	s.daemon = &daemon{Process: p, t: t}
	t.await("the relay is ready", poll, func() bool { s.mustLive(); return p.Output() != "" })
	s.rest()
	s.timeReports(ofKnownRP)
}

// relay does the least that a router must: it sleeps in a read until the report that it
// expects has come, and sends a Join that it made beforehand. It keeps no state.
func relay(from, upstream netip.Addr, count int) error {
	up, err1 := net.InterfaceByName("to-up")
	down, err2 := net.InterfaceByName("to-down")
	reports, err3 := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0)
	joins, err4 := unix.Socket(unix.AF_INET6, unix.SOCK_RAW, wire.Protocol)
	if err := errors.Join(err1, err2, err3, err4); err != nil {
		return err
	}
	ipv6 := binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, unix.ETH_P_IPV6))
	if err := errors.Join(
		unix.Bind(reports, &unix.SockaddrLinklayer{Protocol: ipv6, Ifindex: down.Index}),
		unix.SetsockoptInt(joins, unix.IPPROTO_IPV6, unix.IPV6_MULTICAST_LOOP, 0),
		unix.Connect(joins, &unix.SockaddrInet6{Addr: wire.AllPIMRouters.As16(), ZoneId: uint32(up.Index)}),
	); err != nil {
		return err
	}
	fmt.Println("ready")
	buffer := make([]byte, 1500)
	for _, e := range entries(count, ofKnownRP) {
		sets := []wire.GroupSet{{Group: netip.PrefixFrom(e.Group, 128), Joins: []wire.Source{e.Source}}}
		join := must.Value((&wire.JoinPrune{Upstream: upstream, Holdtime: peer.Holdtime, Groups: sets}).Append(nil, from, wire.AllPIMRouters))
		var err error
		for n, group := 0, e.Group.AsSlice(); err == nil && !bytes.HasSuffix(buffer[:n], group); {
			n, err = rawCall(unix.SYS_READ, reports, buffer)
		}
		if err == nil {
			_, err = rawCall(unix.SYS_WRITE, joins, join)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// rawCall keeps Go's scheduler out of the way.
func rawCall(trap uintptr, fd int, data []byte) (int, error) {
	n, _, errno := unix.RawSyscall(trap, uintptr(fd), uintptr(unsafe.Pointer(&data[0])), uintptr(len(data)))
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func runRelay(args []string) error {
	if len(args) != 3 {
		return errors.New("relay is for the case LatencyFloor to start")
	}
	from, err1 := netip.ParseAddr(args[0])
	upstream, err2 := netip.ParseAddr(args[1])
	count, err3 := strconv.Atoi(args[2])
	if err := errors.Join(err1, err2, err3); err != nil {
		return err
	}
	return relay(from, upstream, count)
}
