// Package sixpe_test sends real packets through the built sixped. It needs root, a
// kernel with MPLS, and SIXPED_BIN; some tests also need PIMD_BIN or FRR_BIN.
package sixpe_test

import (
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"pimd/internal/tool/lab"
	"pimd/test/labtest"
)

var must = labtest.Must

// kernelMPLS says why the kernel cannot switch labels. It loads modules only in the guest.
var kernelMPLS = sync.OnceValue(func() error {
	if os.Getenv("PIMD_TEST_GUEST") == "1" {
		if out, err := exec.Command("modprobe", "-a", "mpls_router", "mpls_iptunnel").CombinedOutput(); err != nil {
			return fmt.Errorf("%w: %s", err, out)
		}
	}
	_, err := os.Stat("/proc/sys/net/mpls")
	return err
})

// network draws MPLS networks in a lab.
type network struct {
	*lab.Lab
	t testing.TB
}

func needMPLS(t testing.TB) {
	t.Helper()
	if err := kernelMPLS(); err != nil {
		labtest.Unable(t, "a kernel with MPLS (make test-guest has one)", err)
	}
}

func newNetwork(t *testing.T) network {
	t.Helper()
	needMPLS(t)
	t.Parallel()
	return network{labtest.New(t), t}
}

// router adds a label switching router with an address on lo.
func (n network) router(name, id string) *lab.Node {
	node := n.Router(name)
	must(n.t, n.Err())
	must(n.t,
		node.Sysctl("net/ipv4/ip_forward", "1"),
		node.Sysctl("net/ipv4/conf/all/rp_filter", "0"),
		node.Sysctl("net/ipv4/conf/default/rp_filter", "0"),
		node.Sysctl("net/mpls/platform_labels", "2000"),
		node.Sysctl("net/mpls/conf/lo/input", "1"),
		node.AddAddr("lo", id+"/32"),
	)
	return node
}

// connect links two routers for IPv4 and MPLS, as subnet.1 and subnet.2.
func (n network) connect(a, b *lab.Node, subnet string) {
	link := n.Link(a, b)
	must(n.t, n.Err())
	for i, port := range link.Ports {
		must(n.t,
			port.Node.DelAddr(port.Name, port.Addr.String()+"/64"),
			port.Node.AddAddr(port.Name, fmt.Sprintf("%s.%d/24", subnet, i+1)),
			port.Node.Sysctl("net/mpls/conf/"+port.Name+"/input", "1"),
		)
	}
}

func disableIPv6(t testing.TB, node *lab.Node) {
	must(t, node.Sysctl("net/ipv6/conf/all/disable_ipv6", "1"))
}

// attachIsland gives a PE a link with one host on it.
func (n network) attachIsland(p *pe, prefix string) {
	p.island = netip.MustParsePrefix(prefix)
	host := n.Node("h-" + p.Name)
	link := n.Link(p.Node, host)
	must(n.t, n.Err())
	p.address = p.island.Addr().Next()
	p.host = endpoint{host, p.address.Next()}
	for i, address := range []netip.Addr{p.address, p.host.address} {
		port := link.Ports[i]
		must(n.t, port.Node.DelAddr(port.Name, port.Addr.String()+"/64"), port.Node.AddAddr(port.Name, address.String()+"/64"))
	}
	must(n.t, host.AddRoute("::/0", link.Ports[0]))
}

// star is three islands around a core router that has IPv6 turned off.
// PE N is 198.51.100.N, with 2001:db8:N::/64 behind it and 10.0.N.0/24 to the core.
//
//	h-pe1 -- pe1 -- core -- pe2 -- h-pe2
//	                 |
//	                pe3 -- h-pe3
type star struct {
	core          *lab.Node
	pe1, pe2, pe3 *pe
	pes           []*pe
}

func (n network) star() star {
	s := star{core: n.router("core", "198.51.100.9")}
	for i := 1; i <= 3; i++ {
		p := n.pe(fmt.Sprintf("pe%d", i), fmt.Sprintf("198.51.100.%d", i))
		n.connect(p.Node, s.core, fmt.Sprintf("10.0.%d", i))
		n.attachIsland(p, fmt.Sprintf("2001:db8:%d::/64", i))
		s.pes = append(s.pes, p)
	}
	disableIPv6(n.t, s.core)
	s.pe1, s.pe2, s.pe3 = s.pes[0], s.pes[1], s.pes[2]
	return s
}

// staticLSPs makes 10N the label for PE N. The core pops it, but for pe3 swaps it
// for IPv4 Explicit Null.
func (s star) staticLSPs(t testing.TB) {
	ip(t, s.core, "route add 198.51.100.1 via 10.0.1.1", "route add 198.51.100.2 via 10.0.2.1", "route add 198.51.100.3 via 10.0.3.1")
	mpls(t, s.core, "route add 101 via inet 10.0.1.1", "route add 102 via inet 10.0.2.1", "route add 103 as 0 via inet 10.0.3.1")
	for i, p := range s.pes {
		var routes []string
		for j, other := range s.pes {
			if other != p {
				routes = append(routes, fmt.Sprintf("route add %s encap mpls 10%d via 10.0.%d.2", other.id, j+1, i+1))
			}
		}
		ip(t, p.Node, routes...)
	}
}

// mesh returns the [[peer]] tables for a full mesh.
func (s star) mesh(p *pe) (text string) {
	for _, other := range s.pes {
		if other != p {
			text += peer(other.id)
		}
	}
	return text
}

// awaitMesh waits until every PE has installed every other's island.
func (s star) awaitMesh(t testing.TB) {
	t.Helper()
	for _, p := range s.pes {
		for _, other := range s.pes {
			if other != p {
				p.awaitInstalled(t, other.island)
			}
		}
	}
}

func ip(t testing.TB, node *lab.Node, commands ...string) string {
	t.Helper()
	return batch(t, node, exec.Command("ip", "-batch", "-"), commands)
}

func mpls(t testing.TB, node *lab.Node, commands ...string) string {
	t.Helper()
	return batch(t, node, exec.Command("ip", "-M", "-batch", "-"), commands)
}

func batch(t testing.TB, node *lab.Node, cmd *exec.Cmd, commands []string) string {
	t.Helper()
	cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	process, err := node.Command(cmd)
	must(t, err)
	if err := process.Wait(); err != nil {
		t.Fatalf("%q on %s: %s", commands, node.Name, process.Output())
	}
	return process.Output()
}

// eventually asks less often than labtest's, since each question costs a daemon work.
func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	labtest.Eventually(t, what, func() bool {
		if done() {
			return true
		}
		time.Sleep(150 * time.Millisecond)
		return false
	})
}
