package mroute_test

import (
	"encoding/binary"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"pimd/mroute"
)

// frame is a packet that the router sent.
type frame struct {
	on     mroute.IfIndex
	from   net.HardwareAddr
	packet []byte
}

// captured returns all that has reached the world since the last call.
func (r *rig) captured() (frames []frame) {
	check(r.t, r.fence())
	for buffer := make([]byte, 1<<16); ; {
		n, from, err := unix.Recvfrom(r.capture, buffer, unix.MSG_DONTWAIT)
		if err != nil {
			return frames
		}
		link := from.(*unix.SockaddrLinklayer)
		frames = append(frames, frame{r.near[link.Ifindex], link.Addr[:6], slices.Clone(buffer[:n])})
	}
}

// forwarded is captured, for data alone.
func (r *rig) forwarded() []frame {
	return slices.DeleteFunc(r.captured(), func(f frame) bool {
		return f.packet[6] != unix.IPPROTO_UDP || binary.BigEndian.Uint16(f.packet[42:]) != dataPort
	})
}

// delivery is the numbers that left by each link.
type delivery map[mroute.IfIndex][]int

func (r *rig) delivered() delivery {
	got := delivery{}
	for _, f := range r.forwarded() {
		got[f.on] = append(got[f.on], numberOf(f.packet))
	}
	return got
}

func (r *rig) expect(want delivery) {
	r.t.Helper()
	if got := r.delivered(); !maps.EqualFunc(got, want, slices.Equal) {
		r.t.Errorf("forwarded %v, want %v", got, want)
	}
}

// listen joins flow's group in the current namespace, and returns a way to get
// the numbers heard since the last call.
func (r *rig) listen(ifindex int) func() []int {
	return r.listenWith(r.socket(unix.AF_INET6, unix.SOCK_DGRAM, 0), ifindex)
}

func (r *rig) listenWith(fd, ifindex int) func() []int {
	check(r.t, unix.Bind(fd, &unix.SockaddrInet6{Port: dataPort}))
	r.join(fd, ifindex)
	return func() (numbers []int) {
		check(r.t, r.fence())
		for buffer := make([]byte, 1<<16); ; {
			if _, _, err := unix.Recvfrom(fd, buffer[headers:], unix.MSG_DONTWAIT); err != nil {
				return numbers
			}
			numbers = append(numbers, numberOf(buffer))
		}
	}
}

func (r *rig) join(fd, ifindex int) {
	check(r.t, unix.SetsockoptIPv6Mreq(fd, unix.IPPROTO_IPV6, unix.IPV6_JOIN_GROUP, &unix.IPv6Mreq{Multiaddr: flow.Group.As16(), Interface: uint32(ifindex)}))
}

// collect gathers upcalls until one satisfies last, and those of its batch.
func (r *rig) collect(last func(mroute.Upcall) bool) (upcalls []mroute.Upcall) {
	r.t.Helper()
	for timeout := time.After(patience); ; {
		select {
		case batch := <-r.Upcalls():
			upcalls = append(upcalls, batch...)
			if slices.ContainsFunc(batch, last) {
				return upcalls
			}
		case <-timeout:
			r.t.Fatalf("gave up waiting after %d upcalls, with %d lost", len(upcalls), r.Lost())
		}
	}
}

// upcalls returns those since the last call. It finds their end by the miss of a new flow.
func (r *rig) upcalls() []mroute.Upcall {
	r.t.Helper()
	return r.upcallsOn(a)
}

func (r *rig) upcallsOn(link mroute.IfIndex) []mroute.Upcall {
	r.t.Helper()
	r.fences++
	marker := mroute.Flow{Source: netip.MustParseAddr("2001:db8::fe"), Group: nthFlow(r.fences).Group}
	isMarker := func(u mroute.Upcall) bool { return u.Flow == marker }
	check(r.t, r.fence())
	r.send(link, marker, 0)
	return slices.DeleteFunc(r.collect(isMarker), isMarker)
}

func (r *rig) expectUpcalls(want ...mroute.Upcall) {
	r.t.Helper()
	got := r.upcalls()
	if !slices.EqualFunc(got, want, func(x, y mroute.Upcall) bool {
		return x.Kind == y.Kind && x.Flow == y.Flow && x.In == y.In && slices.Equal(x.Packet, y.Packet)
	}) {
		r.t.Errorf("upcalls:\n got %s\nwant %s", describe(got), describe(want))
	}
}

func describe(upcalls []mroute.Upcall) (lines []string) {
	for _, u := range upcalls {
		lines = append(lines, fmt.Sprintf("kind %d of %v on %d: %x;", u.Kind, u.Flow, u.In, u.Packet))
	}
	return lines
}

func punted(n int) mroute.Upcall {
	return mroute.Upcall{Kind: mroute.Punted, Flow: flow, Packet: packetOf(flow, n)}
}
