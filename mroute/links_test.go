package mroute_test

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/test/must"
)

func TestTunDevice(t *testing.T) {
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		tun := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "tun0"}, Mode: netlink.TUNTAP_MODE_TUN, Flags: netlink.TUNTAP_NO_PI, Queues: 1}
		check(t, netlink.LinkAdd(tun))
		defer tun.Fds[0].Close()
		index := mroute.IfIndex(tun.Index)
		check(t, netlink.LinkSetUp(tun), r.AddInterface(mroute.Link{Index: index, MTU: 1500}))
		r.awaitAddress(index)

		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{index}})
		r.send(a, flow, 1)
		check(t, r.fence(), r.Send(packetOf(flow, 2), ifs{index}, nil))
		first := packetOf(flow, 1)
		first[7]--
		for want := [][]byte{first, packetOf(flow, 2)}; len(want) > 0; {
			packet := make([]byte, 1500)
			check(t, tun.Fds[0].SetReadDeadline(time.Now().Add(patience)))
			if packet = packet[:must.Value(tun.Fds[0].Read(packet))]; packet[6] != unix.IPPROTO_UDP {
				continue
			} else if !bytes.Equal(packet, want[0]) {
				t.Fatalf("read %x, want %x", packet, want[0])
			}
			want = want[1:]
		}

		heard := r.listen(int(index))
		r.set(mroute.Entry{Flow: flow, In: index, Out: ifs{a, b}, Punt: true})
		must.Value(tun.Fds[0].Write(packetOf(flow, 3)))
		r.expect(delivery{a: {3}, b: {3}})
		r.expectUpcalls(punted(3))
		if got := heard(); !slices.Equal(got, []int{3}) {
			t.Errorf("heard %v", got)
		}
	})
}

func TestTunnelsAndVLANs(t *testing.T) {
	for name, create := range map[string]string{
		"sit":    "type sit local 192.0.2.SELF remote 192.0.2.OTHER ttl 9",
		"gre":    "type gre local 192.0.2.SELF remote 192.0.2.OTHER ttl 9 key 5",
		"ip6gre": "type ip6gre local 2001:db8:7::SELF remote 2001:db8:7::OTHER",
		"vlan":   "link PARENT type vlan id 7",
	} {
		t.Run(name, func(t *testing.T) {
			onEachPlane(t, 2, func(t *testing.T, r *rig) { testOverlay(t, r, create) })
		})
	}
}

// testOverlay passes packets both ways between link a and a device on top of link b.
func testOverlay(t *testing.T, r *rig, create string) {
	const overlay = 900
	build := func(parent string, self, other int) {
		words := strings.NewReplacer("SELF", fmt.Sprint(self), "OTHER", fmt.Sprint(other), "PARENT", parent, "INDEX", fmt.Sprint(overlay))
		output, err := try("ip", words.Replace("address add 192.0.2.SELF/24 dev PARENT\naddress add 2001:db8:7::SELF/64 dev PARENT\n"+
			"link add over index INDEX "+create+"\nlink set over up multicast on"))
		if strings.Contains(output, "Unknown device type") && r.kind.name == "bpf" && ip6mrKind.available() != nil {
			t.Skip("this kernel has no such device") // a full kernel, which has ip6mr, must have it
		}
		check(t, err)
		r.awaitAddress(overlay)
	}
	build("r102", 1, 2)
	r.inWorld(func() { build("w102", 2, 1) })
	r.far[overlay], r.near[overlay] = overlay, overlay
	check(t, r.AddInterface(mroute.Link{Index: overlay}))
	await := func(want delivery) { // the first packet waits for address resolution
		t.Helper()
		got := delivery{}
		eventually(t, "packets", func() bool {
			for on, numbers := range r.delivered() {
				got[on] = append(got[on], numbers...)
			}
			return len(got) >= len(want)
		})
		if !maps.EqualFunc(got, want, slices.Equal) {
			t.Errorf("forwarded %v, want %v", got, want)
		}
	}

	r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{overlay}})
	r.send(a, flow, 1)
	await(delivery{overlay: {1}})
	check(t, r.Send(packetOf(flow, 2), ifs{overlay}, nil))
	await(delivery{overlay: {2}})

	heard := r.listen(overlay)
	r.set(mroute.Entry{Flow: flow, In: overlay, Out: ifs{a}, Punt: true})
	r.send(overlay, flow, 3)
	await(delivery{a: {3}})
	r.expectUpcalls(punted(3))
	check(t, sendFrom(r.udp(0), overlay, flow, dataPort, payload(4, 4)))
	await(delivery{a: {4}, overlay: {4}})
	if got := heard(); !slices.Equal(got, []int{3, 4}) {
		t.Errorf("heard %v", got)
	}
}
