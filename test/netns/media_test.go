package netns

import (
	"crypto/ecdh"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/test/labtest"
	"pimd/test/must"
	"pimd/test/rig"
)

// medium is a row of the table in docs/links.md.
type medium struct {
	name  string
	guest bool    // only the guest's kernel is sure to have it
	link  overlay // nil for the lab's own veths
	host  func(*rig.Rig, *lab.Node)
}

// overlay makes a device of the given name at both ends of a veth.
type overlay func(r *rig.Rig, ends []*lab.Port, device string)

var media = []medium{
	{name: "veth"},
	{name: "bridge", link: over("add DEV type bridge", "set PORT master DEV")},
	{name: "bond", guest: true, link: over("add DEV type bond mode active-backup", "set PORT down", "set PORT master DEV")},
	{name: "bridge over a bond", guest: true, link: over("add DEVb type bond", "add DEV type bridge", "set PORT down", "set PORT master DEVb", "set DEVb master DEV up")},
	{name: "VLAN", guest: true, link: over("add DEV link PORT type vlan id 10")},
	{name: "VLAN in a VLAN (802.1ad)", guest: true, link: over("add DEVs link PORT up type vlan proto 802.1ad id 10", "add DEV link DEVs type vlan id 20")},
	{name: "VLAN on a bridge", guest: true, link: over("add DEVb up type bridge", "set PORT master DEVb", "add DEV link DEVb type vlan id 10")},
	{name: "macvlan", link: over("add DEV link PORT type macvlan mode bridge")},
	{name: "ipvlan in mode l2", guest: true, link: over("add DEV link PORT type ipvlan mode l2")},
	{name: "VXLAN", link: over("add DEV type vxlan id ID local NEAR6 remote FAR6 dstport 4789 dev PORT")},
	{name: "Geneve", guest: true, link: over("add DEV mtu 1400 type geneve id ID remote FAR6")},
	{name: "gretap", guest: true, link: over("add DEV type gretap local NEAR4 remote FAR4 ttl 64")},
	{name: "GRE", guest: true, link: over("add DEV type gre local NEAR4 remote FAR4 ttl 64")},
	{name: "ip6gre", guest: true, link: over("add DEV type ip6gre local NEAR6 remote FAR6")},
	{name: "sit", guest: true, link: over("add DEV type sit local NEAR4 remote FAR4 ttl 64")},
	{name: "ip6tnl", guest: true, link: over("add DEV type ip6tnl mode ip6ip6 local NEAR6 remote FAR6")},
	{name: "tun", link: overTuntap(netlink.TUNTAP_MODE_TUN)},
	{name: "tap", link: overTuntap(netlink.TUNTAP_MODE_TAP)},
	{name: "WireGuard", guest: true, link: overWireGuard},

	{name: "MTU 1280", link: withMTU(1280)},
	{name: "MTU 9000", link: withMTU(9000)},
	{name: "duplicate address detection", link: over("add DEV link PORT type macvlan"), host: func(r *rig.Rig, n *lab.Node) {
		r.Must(n.Sysctl("net/ipv6/conf/default/accept_dad", "1"))
	}},
	{name: "connection tracking", host: func(r *rig.Rig, n *lab.Node) { nftRule(r, n, "input", "ct state established accept") }},
	{name: "strict reverse path filter", host: func(r *rig.Rig, n *lab.Node) { nftRule(r, n, "prerouting", "fib saddr . iif oif missing drop") }},
}

// over runs `ip link` commands at each end.
func over(commands ...string) overlay {
	return func(r *rig.Rig, ends []*lab.Port, device string) {
		ipv4 := func(p *lab.Port) string { return fmt.Sprintf("10.0.%d.%d", p.Addr.As16()[5], p.Addr.As16()[15]) }
		for i, near := range ends {
			far := ends[1-i]
			words := strings.NewReplacer("DEV", device, "PORT", near.Name, "ID", fmt.Sprint(near.Addr.As16()[5]),
				"NEAR4", ipv4(near), "FAR4", ipv4(far), "NEAR6", near.Addr.String(), "FAR6", far.Addr.String())
			runIP(r, near.Node, "-4", []string{words.Replace("address add NEAR4/24 dev PORT\nlink " + strings.Join(commands, "\nlink "))})
		}
	}
}

func withMTU(mtu int) overlay {
	return func(r *rig.Rig, ends []*lab.Port, device string) {
		r.Must(ends[0].Net.SetMTU(mtu))
		over("add DEV link PORT type macvlan")(r, ends, device)
	}
}

// overTuntap carries the packets as a VPN would.
func overTuntap(mode netlink.TuntapMode) overlay {
	return func(r *rig.Rig, ends []*lab.Port, device string) {
		joinTuntaps(r, mode, device, ends[0].Node, ends[1].Node)
	}
}

func joinByTun(r *rig.Rig, a, b *lab.Node) { joinTuntaps(r, netlink.TUNTAP_MODE_TUN, "tunnel", a, b) }

func joinTuntaps(r *rig.Rig, mode netlink.TuntapMode, device string, a, b *lab.Node) {
	var ends []*os.File
	for _, node := range []*lab.Node{a, b} {
		tun := &netlink.Tuntap{LinkAttrs: netlink.NewLinkAttrs(), Mode: mode, Flags: netlink.TUNTAP_NO_PI, Queues: 1}
		tun.Name = device
		r.Must(node.Do(func() error { return netlink.LinkAdd(tun) }))
		r.T.Cleanup(func() { tun.Fds[0].Close() })
		ends = append(ends, tun.Fds[0])
	}
	for i := range ends {
		go func(from io.Reader, to io.Writer) {
			packet := make([]byte, 2048)
			for n, err := from.Read(packet); err == nil; n, err = from.Read(packet) {
				_, _ = to.Write(packet[:n]) // it fails while that end is down
			}
		}(ends[i], ends[1-i])
	}
}

// overWireGuard leaves the devices as wg-quick does, without a link-local address.
func overWireGuard(r *rig.Rig, ends []*lab.Port, device string) {
	over("add DEV type wireguard")(r, ends, device)
	keys := []*ecdh.PrivateKey{must.Value(ecdh.X25519().GenerateKey(rand.Reader)), must.Value(ecdh.X25519().GenerateKey(rand.Reader))}
	port := 51820 + uint16(ends[0].Addr.As16()[5])
	for i, end := range ends {
		file := filepath.Join(r.T.TempDir(), "key")
		r.Must(os.WriteFile(file, []byte(base64.StdEncoding.EncodeToString(keys[i].Bytes())), 0o600))
		if _, err := end.Node.Run("wg", "set", device, "listen-port", fmt.Sprint(port), "private-key", file,
			"peer", base64.StdEncoding.EncodeToString(keys[1-i].PublicKey().Bytes()),
			"endpoint", netip.AddrPortFrom(ends[1-i].Addr, port).String(), "allowed-ips", "::/0"); err != nil {
			labtest.Unable(r.T, "wireguard-tools", err)
		}
	}
}

// draw makes src --- dr --- rp --- dst of the medium. On link N the ends are
// fd00:N::1 and fd00:N::2, and the result names their devices.
func (m medium) draw(r *rig.Rig) (nodes []*lab.Node, devices [3][2]string) {
	nodes = []*lab.Node{r.Node("src"), r.Router("dr"), r.Router("rp"), r.Node("dst")}
	r.Chain(nodes...)
	r.Must(r.Route(), nodes[2].AddAddr("lo", rig.RP.String()+"/128"))
	if m.host != nil {
		m.host(r, nodes[1])
		m.host(r, nodes[2])
	}
	for n := range devices {
		ends := nodes[n].To(nodes[n+1]).Net.Ports
		devices[n] = [2]string{ends[0].Name, ends[1].Name}
		if m.link != nil {
			devices[n] = [2]string{fmt.Sprint("x", n), fmt.Sprint("x", n)}
			m.link(r, ends, devices[n][0])
		}
		for i, end := range ends {
			link := must.Value(end.Node.Netlink.LinkByName(devices[n][i]))
			r.Must(end.Node.Netlink.LinkSetUp(link), end.Node.AddAddr(devices[n][i], fmt.Sprintf("fd00:%d::%d/64", n, 1+i)))
			if link.Type() == "wireguard" {
				r.Must(end.Node.AddAddr(devices[n][i], fmt.Sprintf("fe80::%d/64", 1+i)))
			}
		}
		for i, end := range ends {
			awaitLinkLocal(r, end.Node, devices[n][i])
		}
	}
	ipBatch(r, nodes[1], "route add default via fd00:1::2 metric 1")
	ipBatch(r, nodes[2], "route add default via fd00:1::1 metric 1")
	return nodes, devices
}

func awaitLinkLocal(r *rig.Rig, node *lab.Node, device string) {
	r.Eventually(device+" of "+node.Name+" runs", func() bool {
		link := must.Value(node.Netlink.LinkByName(device))
		addrs, _ := node.Netlink.AddrList(link, netlink.FAMILY_V6)
		return link.Attrs().RawFlags&unix.IFF_RUNNING != 0 &&
			slices.ContainsFunc(addrs, func(a netlink.Addr) bool { return a.IP.IsLinkLocalUnicast() && a.Flags&unix.IFA_F_TENTATIVE == 0 })
	})
}

// Each medium carries the source's packets, Registers and Joins, and the listener's reports.
// A glob takes in whatever lies below it.
func TestThreeStreamsOverEveryMedium(t *testing.T) {
	t.Parallel()
	for _, m := range media {
		t.Run(m.name, func(t *testing.T) {
			planes := rig.Planes
			if m.guest {
				planes = rig.BothPlanes
			}
			planes(t, func(_ *testing.T, r *rig.Rig) { threeStreams(r, m) })
		})
	}
}

func threeStreams(r *rig.Rig, m medium) {
	const count, rate = 12, 20
	nodes, devices := m.draw(r)
	config := "[[interface]]\nname = 'x0'\n[[interface]]\nname = 'x1'\n[[interface]]\nname = 'x2'\n" + everyInterface
	dr, rp := r.Start(nodes[1], config).Await(), r.Start(nodes[2], config+rig.RPRole).Await()
	for i, d := range []*rig.Daemon{dr, rp} {
		r.Eventually(d.Node.Name+" has its neighbor", func() bool {
			return slices.ContainsFunc(rig.Rows(d, d.Client.Neighbors), func(n api.Neighbor) bool { return n.Interface == devices[1][i] })
		})
	}
	source := netip.MustParseAddr("fd00:0::1")
	for _, s := range []struct {
		group, source netip.Addr
		size          int
	}{{group: rig.Group}, {group: netip.MustParseAddr("ff3e::8000:1"), source: source}, {group: rig.Group.Next(), size: 4000}} {
		listener := r.ListenWith(nodes[3], probe.ListenOptions{Group: s.group, Source: s.source, Interface: devices[2][1]})
		if rp.AwaitTree(s.source, s.group); s.source.IsValid() {
			dr.AwaitTree(s.source, s.group)
		}
		r.SendWith(nodes[0], probe.SendOptions{Group: s.group, Source: source, Interface: devices[0][0], Size: s.size, Count: count, Rate: rate})
		listener.ExpectOnce(0, count)
		more := r.SendWith(nodes[0], probe.SendOptions{Group: s.group, Source: source, Interface: devices[0][0], Size: s.size})
		rp.AwaitRoute(source, s.group, "natively", arrivesOn(devices[1][1]))
		more.Stop()
	}
}

func TestTheManualListsTheMediaThatAreTested(t *testing.T) {
	manual := string(must.Value(os.ReadFile("../../docs/links.md")))
	_, section, _ := strings.Cut(manual, "## Tested links\n")
	section, _, _ = strings.Cut(section, "\n## ")
	var listed, tested []string
	for _, row := range regexp.MustCompile(`(?m)^\| \w[^|]* \| (.*) \|$`).FindAllStringSubmatch(section, -1)[1:] {
		listed = append(listed, strings.Split(row[1], ", ")...)
	}
	for _, m := range media {
		tested = append(tested, m.name)
	}
	if !slices.Equal(listed, tested) {
		t.Errorf("listed %q\ntested %q", listed, tested)
	}
}
