package netns

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/test/rig"
)

func candidateBSR(node *lab.Node, more string) string {
	return fmt.Sprintf("[bsr]\ncandidate = %q\ninterval = \"1s\"\n%s", node.Addr(), more)
}

func candidateRP(addr netip.Addr, groups string, priority int) string {
	return fmt.Sprintf("[rp]\nenabled = true\naddresses = [%q]\nadvertise = [%q]\nadvertise_priority = %d\nadvertise_interval = \"1s\"\n",
		addr, groups, priority)
}

func awaitBSR(r *rig.Rig, d *rig.Daemon, scope int, bsr *lab.Node) {
	r.T.Helper()
	r.Eventually(d.Node.Name+" knows "+bsr.Name+" as the BSR", func() bool {
		return slices.ContainsFunc(rig.Rows(d, d.Client.BSRs), func(b api.BSR) bool { return b.Scope == scope && b.Address == bsr.Addr() })
	})
}

func hasRP(rp netip.Addr) func(api.Route) bool {
	return func(r api.Route) bool { return r.RP == rp }
}

func TestBSRMappingMovesLiveTreesButNoEmbeddedOne(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		r1 := r.Start(n.R1, sharedTreeOnly+candidateBSR(n.R1, ""))
		r2, r3 := r.Start(n.R2, candidateRP(rig.RP, "ff00::/8", 100)), r.Start(n.R3, sharedTreeOnly)
		r.Converge(r1, r2, r3)
		stream, listener := r.Send(n.Source, ordinary), r.Listen(n.Receiver, ordinary)
		r.Listen(n.Receiver, rig.Group)
		r3.AwaitRoute(rig.Any, ordinary, "with r2 as its RP", hasRP(rig.RP))
		expectRecovery(stream, listener)

		r1.Reload(sharedTreeOnly + candidateBSR(n.R1, "") + candidateRP(n.R1.Addr(), "ff00::/8", 1))
		r3.AwaitRoute(rig.Any, ordinary, "with r1 as its RP", hasRP(n.R1.Addr()))
		r1.AwaitTree(rig.Any, ordinary)
		expectRecovery(stream, listener)
		if rp := r3.Route(rig.Any, rig.Group).RP; rp != rig.RP {
			t.Errorf("the embedded group went to %s", rp)
		}

		// A second candidate appears, and wins.
		r3.Reload(sharedTreeOnly + candidateBSR(n.R3, "priority = 200\n"))
		awaitBSR(r, r1, 0, n.R3)
		r.Eventually("the RPs advertise to it", func() bool { return r3.Counter("bsr_advertisements_received") >= 4 })
		expectRecovery(stream, listener)
	})
}

func TestBootstrapsStopAtBordersAndScopeBoundaries(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		edge := func(setting string) string {
			return "[[interface]]\nname = \"to-r1\"\n[[interface]]\nname = \"to-r3\"\n" + setting + "\n"
		}
		r1 := r.Start(n.R1, candidateBSR(n.R1, "scopes = [5]\n"))
		r2, r3 := r.Start(n.R2, edge("bsr_border = true")), r.Start(n.R3, "")
		r.Converge(r1, r2, r3)
		awaitBSR(r, r2, 0, n.R1)
		awaitBSR(r, r2, 5, n.R1)
		r2.AwaitCounter("bsr_bootstraps_received", 4)
		if got := r3.Counter("bsr_bootstraps_received"); got != 0 {
			t.Errorf("%d Bootstrap messages crossed the border", got)
		}

		r2.Reload(edge("boundary_scope = 5"))
		awaitBSR(r, r3, 0, n.R1)
		r3.AwaitCounter("bsr_bootstraps_received", 3)
		if zones := rig.Rows(r3, r3.Client.BSRs); len(zones) != 1 {
			t.Errorf("beyond the boundary there are %+v", zones)
		}
	})
}
