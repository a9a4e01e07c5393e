package sixpe_test

import (
	"fmt"
	"net/netip"
	"syscall"
	"testing"

	"github.com/google/gopacket/layers"

	"pimd/internal/api"
	"pimd/internal/tool/probe"
	"pimd/test/rig"
)

const pimdConfig = `
[[interface]]
name = "6pe*"

[[interface]]
name = "to-h-*"

[rpf]
table = 6
`

// The source is behind pe1, the RP is pe2, and the listener is behind pe3.
// The stream then outlasts a restart of sixped at either end.
func TestEmbeddedRPAcrossThreeIslands(t *testing.T) {
	needMPLS(t)
	program(t, "PIMD_BIN")
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		s := network{r.Lab, t}.star()
		s.staticLSPs(t)
		must(t, s.pe2.AddAddr("lo", rig.RP.String()+"/128"))
		// The RP is reached by a default route, which covers the other PEs' own islands too.
		s.pe2.moreIslands = []string{"::/0"}
		var pimds []*rig.Daemon
		for _, p := range s.pes {
			config := pimdConfig
			if p == s.pe2 {
				config += rig.RPRole
			}
			pimds = append(pimds, r.Start(p.Node, config))
			p.start(t, p.config(s.mesh(p), multicastKey))
		}
		s.awaitMesh(t)
		s.pe1.awaitInstalled(t, netip.MustParsePrefix("::/0"))
		for i, pimd := range pimds {
			for j := range pimds {
				if i != j {
					pimd.Await().AwaitNeighbor(fmt.Sprintf("6pec633640%d", j+1), netip.MustParseAddr(fmt.Sprintf("fe80::c633:640%d", j+1)))
				}
			}
		}
		first, rp, last, source := pimds[0], pimds[1], pimds[2], s.pe1.host.address

		listener := r.Listen(s.pe3.host.Node, rig.Group)
		rp.AwaitTree(rig.Any, rig.Group)
		registers, native := captureLabels(t, s.core.To(s.pe1.Node)), captureLabels(t, s.pe3.To(s.core))
		const largest = 1476 // what a tunnel carries
		stream := r.SendWith(s.pe1.host.Node, probe.SendOptions{Group: rig.Group, Rate: 20, Size: largest - udpOverhead})
		first.AwaitRoute(source, rig.Group, "no longer registering", func(r api.Route) bool { return r.Register == "prune" })
		last.AwaitRoute(source, rig.Group, "on the source's tree", func(r api.Route) bool { return r.SPT })
		stream.Await(40)
		registers.want(t, rig.RP, layers.LayerTypeIPv6, 102, 2)
		native.want(t, rig.Group, layers.LayerTypeIPv4, 0)

		s.pe1.restart(t, syscall.SIGUSR2, s.pe2, s.pe3)
		s.pe3.restart(t, syscall.SIGKILL, s.pe1, s.pe2)
		stream.Await(10)
		listener.ExpectOnce(0, stream.Stop())
	})
}
