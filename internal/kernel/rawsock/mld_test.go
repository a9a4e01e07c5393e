package rawsock

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/internal/kernel/sock"
	"pimd/internal/tool/lab"
	"pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/capture"
	"pimd/test/labtest"
	"pimd/test/must"
)

// media join r and h, and name the interface on each.
var media = map[string]func(t *testing.T, r, h *lab.Node) (onR, onH string){
	"veth": func(*testing.T, *lab.Node, *lab.Node) (string, string) { return "to-b", "to-a" },
	"bridge": func(t *testing.T, r, _ *lab.Node) (string, string) {
		return enslave(t, r, "bridges", "bridge mcast_snooping 0"), "to-a"
	},
	"bond": func(t *testing.T, r, _ *lab.Node) (string, string) {
		return enslave(t, r, "bonding", "bond mode active-backup"), "to-a"
	},
	"tun": func(t *testing.T, r, h *lab.Node) (string, string) {
		a, b := tun(t, r), tun(t, h)
		go io.Copy(struct{ io.Writer }{a}, struct{ io.Reader }{b}) //nolint:errcheck // ends with the test
		go io.Copy(struct{ io.Writer }{b}, struct{ io.Reader }{a}) //nolint:errcheck // likewise
		return "dev0", "dev0"
	},
	"sit": tunnel("sit"),
	"gre": tunnel("gre"),
}

func bringUp(t *testing.T, n *lab.Node) {
	run(t, n, "", "ip link set dev0 addrgenmode none", "ip link set dev0 up")
	labtest.Must(t, n.AddAddr("dev0", n.Ports[0].LinkLocal.String()+"/64"))
}

func enslave(t *testing.T, n *lab.Node, feature, kind string) string {
	run(t, n, feature, "ip link add dev0 type "+kind, "ip link set to-b down", "ip link set to-b master dev0", "ip link set to-b up")
	bringUp(t, n)
	labtest.Eventually(t, "carrier", func() bool {
		link, err := n.Netlink.LinkByName("dev0")
		return err == nil && link.Attrs().OperState == netlink.OperUp
	})
	return "dev0"
}

func tun(t *testing.T, n *lab.Node) *os.File {
	device := &netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: "dev0"}, Mode: netlink.TUNTAP_MODE_TUN, Queues: 1, Flags: netlink.TUNTAP_NO_PI}
	if err := n.Do(func() error { return netlink.LinkAdd(device) }); err != nil {
		labtest.Unable(t, "tun devices", err)
	}
	t.Cleanup(func() { device.Fds[0].Close() })
	bringUp(t, n)
	return device.Fds[0]
}

func tunnel(kind string) func(*testing.T, *lab.Node, *lab.Node) (string, string) {
	return func(t *testing.T, r, h *lab.Node) (string, string) {
		for i, n := range []*lab.Node{r, h} {
			run(t, n, kind+" tunnels",
				fmt.Sprintf("ip link add dev0 type %s local 192.0.2.%d remote 192.0.2.%d ttl 64", kind, 1+i, 2-i),
				fmt.Sprintf("ip address add 192.0.2.%d/24 dev %s", 1+i, n.Ports[0].Name))
			bringUp(t, n)
		}
		return "dev0", "dev0"
	}
}

// settings change router r before it opens its sockets.
var settings = map[string]func(t *testing.T, r *lab.Node, ifname string) Options{
	"plain": func(*testing.T, *lab.Node, string) Options { return Options{} },
	"ip6mr": func(t *testing.T, r *lab.Node, ifname string) Options {
		const mrt6Init, mrt6AddMIF = 200, 202
		link, err := r.Netlink.LinkByName(ifname)
		labtest.Must(t, err)
		mif := append(native.AppendUint16([]byte{0, 0, 0, 1}, uint16(link.Attrs().Index)), 0, 0, 0, 0, 0, 0)
		addMIF := func(fd int) error { return unix.SetsockoptString(fd, unix.IPPROTO_IPV6, mrt6AddMIF, string(mif)) }
		if err := r.Do(func() error {
			s, err := sock.Open(unix.AF_INET6, unix.SOCK_RAW, unix.IPPROTO_ICMPV6, enable(mrt6Init), addMIF)
			t.Cleanup(s.Close)
			return err
		}); err != nil {
			labtest.Unable(t, "ip6mr", err)
		}
		return Options{}
	},
	"vrf": func(t *testing.T, r *lab.Node, ifname string) Options {
		run(t, r, "VRF devices", "ip link add red type vrf table 10", "ip link set red up", "ip link set "+ifname+" master red")
		labtest.Must(t, r.AddAddr(ifname, "fe80::1/64"))
		return Options{VRF: "red"}
	},
}

func TestEveryMediumDeliversOnce(t *testing.T) {
	for medium, connect := range media {
		for setting, prepare := range settings {
			t.Run(medium+"/"+setting, func(t *testing.T) {
				t.Parallel()
				m, n := nodes(t)
				onR, onH := connect(t, m, n)
				r, h := open(t, m, onR, prepare(t, m, onR)), open(t, n, onH, Options{})
				if link := r.link; onR != "to-b" { // a port must stay silent even if it is joined
					link.Index = mroute.IfIndex(m.Ports[0].Index)
					labtest.Must(t, r.Join(link, true, true))
				}
				exchange(r, h)
				fromTheWire(r, h)
				fromThisHost(r, setting == "vrf")
			})
		}
	}
}

func fromTheWire(r, h *end) {
	group := addr("ff7e:740:2001:db8:beef:feed:0:1234")
	report := &wire.Report{Records: []wire.Record{{Type: wire.ToExclude, Group: group}}}
	r.send(r.SendMLD, r.query(group))
	for _, p := range []mroute.Packet{
		h.query(group),
		must.Value(wire.Packet(h.link.Index, report, h.linkLocal, groups[allMLDv2Routers])),
		must.Value(wire.Packet(h.link.Index, &wire.ReportV1{Group: group}, h.linkLocal, group)),
		must.Value(wire.Packet(h.link.Index, &wire.Done{Group: group}, h.linkLocal, groups[allRouters])),
		h.query(group), // a double of any before it would take its place
	} {
		h.send(h.SendMLD, p)
		p.IfIndex, p.TrafficClass = r.link.Index, networkControl
		if got := takeIf(r.t, r.mld, 1, about(group)); !reflect.DeepEqual(got, []mroute.Packet{p}) {
			r.t.Fatalf("got  %+v\nwant %+v", got, p)
		}
	}
}

// fromThisHost has an application on the router join, answer a query, and leave.
func fromThisHost(r *end, inVRF bool) {
	conf := "net/ipv6/conf/" + r.link.Name
	tap := capture.Start(r.t, r.node, r.link.Name)
	for _, version := range []string{"2", "1"} {
		labtest.Must(r.t, r.node.Sysctl(conf+"/force_mld_version", version))
		group := addr("ff0e::" + version)
		var heard []mroute.Packet
		await := func(what string, test func(mroute.Packet) bool) {
			r.t.Logf("MLDv%s: %s", version, what)
			for !slices.ContainsFunc(heard, test) {
				heard = append(heard, takeIf(r.t, r.mld, 1, about(group))...)
			}
			for _, p := range heard {
				if p.IfIndex != r.link.Index || p.Src != r.linkLocal || p.HopLimit != 1 || !p.RouterAlert || p.Payload[0] == typeQuery {
					r.t.Fatalf("MLDv%s, %s: heard %+v", version, what, p)
				}
			}
		}
		says := func(v1 uint8, v2 wire.RecordType) func(mroute.Packet) bool {
			return func(p mroute.Packet) bool {
				at := bytes.Index(p.Payload, group.AsSlice())
				return p.Payload[0] == v1 || p.Payload[0] == typeReportV2 && p.Payload[at-4] == uint8(v2)
			}
		}
		application := r.listen(group)
		await("joining", says(typeReportV1, wire.ToExclude))
		r.send(r.SendMLD, r.query(group))
		if !inVRF { // where Linux sends no answer; the count below shows that none was missed
			await("answering", says(typeReportV1, wire.IsExclude))
		}
		awaitEach := func(types ...uint8) {
			counts := func(p mroute.Packet) bool { return about(group)(p) && slices.Contains(types, p.Payload[0]) }
			labtest.Eventually(r.t, "as many reports heard as sent", func() bool {
				select {
				case batch := <-r.mld:
					heard = append(heard, slices.DeleteFunc(batch, func(p mroute.Packet) bool { return !about(group)(p) })...)
				default:
				}
				return count(heard, counts) == count(sent(tap), counts)
			})
		}
		awaitEach(reportTypes...)
		application.Close()
		await("leaving", says(typeDone, wire.ToInclude))
		// Linux may send one more MLDv1 Report after its Done. That goes to the group
		// that it has left, and so is not looped back.
		awaitEach(typeDone, typeReportV2)
	}
}

func sent(c *capture.Capture) (packets []mroute.Packet) {
	for _, raw := range c.Packets() {
		if p, err := wire.Unwrap(raw.Data); err == nil && raw.Outgoing {
			packets = append(packets, p)
		}
	}
	return packets
}

func count(packets []mroute.Packet, counts func(mroute.Packet) bool) (n int) {
	for _, p := range packets {
		if counts(p) {
			n++
		}
	}
	return n
}

func TestRegistersStayInTheirVRF(t *testing.T) {
	m, n := nodes(t)
	options := settings["vrf"](t, m, "to-b")
	labtest.Must(t, m.AddAddr("to-b", "2001:db8:1::1/64"))
	a, b := open(t, m, "to-b", options), open(t, n, "to-a", Options{})
	register(a, b)
	register(b, a)
}

func TestOddPacketsOnTheWire(t *testing.T) {
	m, _ := nodes(t)
	device := tun(t, m)
	r := open(t, m, "dev0", Options{})
	group := addr("ff0e::1")
	p := must.Value(wire.Packet(0, &wire.ReportV1{Group: group}, addr("fe80::2"), group))
	usual := must.Value(wire.Wrap(nil, p))
	withOptions := slices.Insert(slices.Clone(usual), 48, unix.IPPROTO_ICMPV6, 0, 1, 4, 0, 0, 0, 0)
	withOptions[40], withOptions[5] = unix.IPPROTO_DSTOPTS, withOptions[5]+8
	echo := slices.Clone(usual)
	echo[48] = 128
	p.RouterAlert = false
	for _, packet := range [][]byte{usual[:60], echo, withOptions, must.Value(wire.Wrap(nil, p))} {
		_, err := device.Write(packet)
		labtest.Must(t, err)
	}
	got := takeIf(t, r.mld, 2, about(group))
	if len(got) != 2 || !got[0].RouterAlert || got[1].RouterAlert || r.Dropped() != (Dropped{Malformed: 1}) {
		t.Errorf("got %+v, dropped %+v", got, r.Dropped())
	}
}

func TestReportsForAHundredThousandGroupsFit(t *testing.T) {
	h, r := pair(t)
	const count = 100_000
	group := addr("ff0e::1")
	report := must.Value(wire.Packet(h.link.Index, &wire.ReportV1{Group: group}, h.linkLocal, group))
	h.send(h.SendMLD, slices.Repeat([]mroute.Packet{report}, count)...)
	if d := r.Dropped(); d.MLD != 0 {
		t.Fatalf("dropped %+v", d)
	}
	takeIf(t, r.mld, count, about(group))
}
