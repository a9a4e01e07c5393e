package mroute_test

import (
	"bytes"
	"encoding/binary"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/mroute/internal/sys"
	"pimd/mroute/internal/upcall"
	"pimd/test/must"
)

// Packets as the kernel hands them over: batched, reassembled, tagged and unfinished.

// sendSegments sends datagrams 0 to 4 in one system call.
func (r *rig) sendSegments(size int) {
	check(r.t, unix.SetsockoptInt(r.sender, unix.IPPROTO_UDP, unix.UDP_SEGMENT, size))
	check(r.t, sendFrom(r.sender, r.far[a], flow, dataPort,
		slices.Concat(payload(0, size), payload(1, size), payload(2, size), payload(3, size), payload(4, 4))))
	check(r.t, unix.SetsockoptInt(r.sender, unix.IPPROTO_UDP, unix.UDP_SEGMENT, 0))
}

// forEachKind has the flow come up from link a as a miss, as a punt and on an AltIn.
func (r *rig) forEachKind(try func(mroute.UpcallKind)) {
	try(mroute.Miss)
	r.set(mroute.Entry{Flow: flow, In: a, Punt: true})
	try(mroute.Punted)
	r.set(mroute.Entry{Flow: flow, In: b, AltIn: a})
	try(mroute.OnAltIn)
	check(r.t, r.Delete(flow))
}

// await returns the next upcalls, which must be so many and of one kind.
func (r *rig) await(kind mroute.UpcallKind, count int) (upcalls []mroute.Upcall) {
	r.t.Helper()
	eventually(r.t, "upcalls", func() bool {
		upcalls = append(upcalls, slices.DeleteFunc(r.upcalls(), func(u mroute.Upcall) bool { return u.Kind == mroute.WrongInterface })...)
		return len(upcalls) >= count
	})
	if len(upcalls) != count || slices.ContainsFunc(upcalls, func(u mroute.Upcall) bool { return u.Kind != kind }) {
		r.t.Fatalf("want %d of kind %d, got %.2000s", count, kind, describe(upcalls))
	}
	return upcalls
}

func (r *rig) expectSegments(kind mroute.UpcallKind, size int) {
	r.t.Helper()
	upcalls := r.await(kind, 5)
	for n, u := range upcalls[:4] {
		if len(u.Packet) != headers+size || numberOf(u.Packet) != n || upcall.BadSum(u.Packet) {
			r.t.Errorf("datagram %d of kind %d is %x", n, kind, u.Packet)
		}
	}
	if last := upcalls[4].Packet; !bytes.Equal(last, packetOf(flow, 4)) {
		r.t.Errorf("the last datagram of kind %d is %x", kind, last)
	}
}

func TestSegmentedSendArrivesAsItsDatagrams(t *testing.T) {
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		r.restartWithout(unix.CAP_PERFMON)         // as under systemd
		for _, size := range []int{1200, 100, 4} { // more than the MTU together, and less
			r.forEachKind(func(kind mroute.UpcallKind) {
				r.sendSegments(size)
				r.expectSegments(kind, size)
			})
		}
		// One datagram that looks just like the batch before it.
		check(t, sendFrom(r.sender, r.far[a], flow, dataPort, slices.Concat(payload(0, 4), payload(1, 4), payload(2, 4), payload(3, 4), payload(4, 4))))
		r.await(mroute.Miss, 1)

		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}})
		var heard func() []int
		r.inWorld(func() { heard = r.listen(r.far[b]) })
		r.sendSegments(1200)
		if got := heard(); !slices.Equal(got, upTo(5)) {
			t.Errorf("heard %v", got)
		}
	})
}

// setFeatures is `ethtool -K`, by the names that `ethtool -k` shows.
func (r *rig) setFeatures(link string, on bool, names ...string) {
	const stringSetFeatures, nameLength, most = 4, 32, 128
	ethtool := func(request []byte) {
		call := struct {
			name [unix.IFNAMSIZ]byte
			data *byte
			_    [16]byte
		}{data: &request[0]}
		copy(call.name[:], link)
		fd := r.socket(unix.AF_INET6, unix.SOCK_DGRAM, 0)
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&call))); errno != 0 {
			r.t.Fatal(errno)
		}
	}
	list := struct {
		command, set, count uint32
		names               [most][nameLength]byte
	}{command: unix.ETHTOOL_GSTRINGS, set: stringSetFeatures}
	ethtool(sys.Bytes(&list))
	change := struct {
		command, count uint32
		blocks         [most / 32]struct{ valid, wanted uint32 }
	}{command: unix.ETHTOOL_SFEATURES, count: (list.count + 31) / 32}
	for i, name := range list.names[:list.count] {
		if block := &change.blocks[i/32]; slices.Contains(names, unix.ByteSliceToString(name[:])) {
			if block.valid |= 1 << (i % 32); on {
				block.wanted = block.valid
			}
		}
	}
	ethtool(sys.Bytes(&change))
}

// The sender's link splits the send, and the router's joins it again.
func TestGROBatchArrivesAsItsDatagrams(t *testing.T) {
	for _, feature := range []string{"rx-udp-gro-forwarding", "rx-gro-list"} {
		t.Run(feature, func(t *testing.T) {
			onEachPlane(t, 2, func(t *testing.T, r *rig) {
				r.setFeatures("r101", true, "rx-gro", feature)
				r.inWorld(func() { r.setFeatures("w101", false, "tx-udp-segmentation", "tx-gso-list") })
				r.forEachKind(func(kind mroute.UpcallKind) {
					r.sendSegments(200)
					r.expectSegments(kind, 200)
				})
				r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}})
				var heard func() []int
				r.inWorld(func() { heard = r.listen(r.far[b]) })
				r.sendSegments(200)
				if got, batches := heard(), must.Value(r.Stats(flow)).Packets; !slices.Equal(got, upTo(5)) || batches >= 5 {
					t.Errorf("heard %v, which came in %d batches", got, batches)
				}
			})
		})
	}
}

// restartWithout opens the plane anew, on a thread that lacks CAP_SYS_ADMIN and another capability.
func (r *rig) restartWithout(capability int) {
	header, held := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
	check(r.t, r.Close(), unix.Capget(&header, &held[0]))
	fewer := held
	for _, c := range []int{unix.CAP_SYS_ADMIN, capability} {
		fewer[c/32].Effective &^= 1 << (c % 32)
	}
	check(r.t, unix.Capset(&header, &fewer[0]))
	defer func() { check(r.t, unix.Capset(&header, &held[0])) }()
	r.start(nil)
}

func TestIP6MRReportsABatchThatItCannotSplit(t *testing.T) {
	r := newRig(t, ip6mrKind, 2)
	r.restartWithout(unix.CAP_BPF)
	r.forEachKind(func(kind mroute.UpcallKind) {
		r.sendSegments(1200)
		if u := r.await(kind, 1)[0]; u.Flow != flow || u.Packet != nil || !u.Dropped {
			t.Errorf("came up as %+v", u)
		}
		r.expectDrop(mroute.Drop{Cause: mroute.Unsplit, Flow: flow, IfIndex: a, Packets: 1})
	})
}

func (r *rig) nft(rules string) {
	r.t.Helper()
	command := exec.Command("nft", "-f", "-")
	command.Stdin = strings.NewReader(rules)
	if output, err := command.CombinedOutput(); err != nil {
		r.t.Fatalf("nft: %v: %s", err, output)
	}
}

const conntrack = "table ip6 t { chain c { type filter hook input priority 0; ct state new accept; }; }"

func TestReassembledPacketComesUpAsItsFragments(t *testing.T) {
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		r.nft(conntrack)
		var heard func() []int
		r.inWorld(func() { heard = r.listen(r.far[b]) })
		for mtu, count := range map[int]int{1500: 3, 1280: 4} { // the sender may know of a narrower link
			r.option(r.sender, unix.IPV6_MTU, mtu)
			r.forEachKind(func(kind mroute.UpcallKind) {
				check(t, sendFrom(r.sender, r.far[a], flow, dataPort, payload(7, 4000)))
				for _, u := range r.await(kind, count) {
					if check(t, r.Send(u.Packet, ifs{b}, nil)); len(u.Packet) > mtu {
						t.Errorf("%d bytes of kind %d", len(u.Packet), kind)
					}
				}
				if got := heard(); !slices.Equal(got, []int{7}) {
					t.Errorf("of kind %d, heard %v", kind, got)
				}
			})
		}
	})
}

// Conntrack holds the first fragment while the entry changes.
func TestSwitchoverThatBeginsBetweenTwoFragmentsLosesNeither(t *testing.T) {
	onEachPlane(t, 3, func(t *testing.T, r *rig) {
		r.nft(conntrack)
		var heard func() []int
		r.inWorld(func() { heard = r.listen(r.far[c]) })
		for n, forwarding := range []bool{false, true} {
			check(t, r.Delete(flow), sendFrom(r.sender, r.far[a], flow, dataPort, payload(n, 4000)))
			fragments := r.await(mroute.Miss, 3)
			if forwarding {
				r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{c}})
			}
			r.inject(a, sys.EtherTypeIPv6, fragments[0].Packet)
			check(t, r.fence())
			r.set(mroute.Entry{Flow: flow, In: b, Punt: true, AltIn: a})
			r.inject(a, sys.EtherTypeIPv6, fragments[1].Packet)
			r.inject(a, sys.EtherTypeIPv6, fragments[2].Packet)
			for _, u := range r.upcalls() {
				check(t, r.Send(u.Packet, ifs{c}, nil))
			}
			if got := heard(); !slices.Equal(got, []int{n}) {
				t.Errorf("forwarding before: %t; heard %v", forwarding, got)
			}
		}
	})
}

func TestPriorityTagIsTakenOff(t *testing.T) {
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		var everything int
		r.inWorld(func() {
			everything = r.socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0)
			check(t, unix.SetsockoptInt(everything, unix.SOL_PACKET, unix.PACKET_AUXDATA, 1),
				unix.Bind(everything, &unix.SockaddrLinklayer{Protocol: sys.EtherType(unix.ETH_P_ALL), Ifindex: r.far[b]}))
		})
		heard := r.listen(int(a))
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}, Punt: true})
		for n, tag := range []uint16{unix.ETH_P_8021Q, unix.ETH_P_8021AD} {
			r.inject(a, sys.EtherType(tag), append([]byte{5 << 5, 0, 0x86, 0xdd}, packetOf(flow, n)...))
		}
		r.expect(delivery{b: {0, 1}})
		r.expectUpcalls(punted(0), punted(1))
		if got := heard(); !slices.Equal(got, []int{0, 1}) {
			t.Errorf("heard %v", got)
		}
		for control := make([]byte, 64); ; {
			if _, _, _, _, err := unix.Recvmsg(everything, nil, control, unix.MSG_DONTWAIT); err != nil {
				break
			} else if binary.NativeEndian.Uint32(control[unix.CmsgLen(0):])&unix.TP_STATUS_VLAN_VALID != 0 {
				t.Error("a frame left with a tag")
			}
		}
	})
}

func TestMLDRouterAlertIsNeverForwarded(t *testing.T) {
	onEachPlane(t, 2, func(_ *testing.T, r *rig) {
		r.set(mroute.Entry{Flow: flow, In: a, Punt: true})
		withAlert := func(value byte) []byte {
			packet := slices.Insert(packetOf(flow, 1), 40, unix.IPPROTO_UDP, 0, 5, 2, 0, value, 1, 0)
			packet[5], packet[6] = packet[5]+8, unix.IPPROTO_HOPOPTS
			return packet
		}
		r.inject(a, sys.EtherTypeIPv6, withAlert(0))
		r.inject(a, sys.EtherTypeIPv6, withAlert(1))
		r.expectUpcalls(mroute.Upcall{Kind: mroute.Punted, Flow: flow, Packet: withAlert(1)})
	})
}

// A VXLAN device floods to a group, and leaves the inner checksum to the card.
func TestChecksumInsideVXLANIsFinished(t *testing.T) {
	onEachPlane(t, 1, func(t *testing.T, r *rig) {
		const overlay = 900
		r.inWorld(func() {
			r.run("ip", "address add 2001:db8::1/64 dev w101",
				"link add over index 900 up type vxlan id 7 dev w101 local 2001:db8::1 group ff0e::1234:5678 dstport 4789 ttl 9")
			r.awaitAddress(overlay)
		})
		check(t, sendFrom(r.sender, overlay, nthFlow(1), dataPort, payload(1, 4)))
		const inner = headers + 8 + 14
		carriesIt := func(u mroute.Upcall) bool {
			return len(u.Packet) == inner+headers+4 && upcall.FlowOf(u.Packet[inner:]) == nthFlow(1)
		}
		upcalls := r.collect(carriesIt)
		if packet := upcalls[slices.IndexFunc(upcalls, carriesIt)].Packet; upcall.BadSum(packet) || !bytes.Equal(packet[inner:], packetOf(nthFlow(1), 1)) {
			t.Errorf("came up as %x", packet)
		}
	})
}
