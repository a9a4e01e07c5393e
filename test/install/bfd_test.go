package install

import (
	"fmt"
	"strings"
	"testing"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/api/client"
	"pimd/test/bird"
	"pimd/test/rig"
)

// The sandbox must allow BFD's sockets and the two files that it reads in /proc: without
// the one no session outlives an upgrade, and without the other none is taken over.
//
//	up --- r
func TestBFDUnderSystemd(t *testing.T) {
	const settings = "bfd = true\nbfd_multiplier = 20\n"
	m := newMachine(t)
	m.install(oldDeb)
	g := rig.New(t, config.IP6MR)
	up, node := g.Router("up"), g.Router("r")
	g.Link(up, node)
	g.Must(g.Err())
	u, neighbor := m.confine("pimd", node), g.Start(up, settings)
	m.write(config.DefaultFile, "[[interface]]\nname = \"to-*\"\n"+settings)
	await := func(role api.BFDRole) {
		g.Eventually(fmt.Sprint("BFD is up, ", role), func() bool {
			rows, _ := client.Collect(client.New(config.DefaultSocket).BFDSessions(t.Context(), api.Filter{}))
			return len(rows) == 1 && rows[0].Role == role && rows[0].State == api.BFDUp && rows[0].IsNeighbor
		})
	}
	u.systemctl("start")
	await(api.BFDOwn)
	old := u.pid()
	m.install(newDeb)
	u.awaitSuccessor(old)
	await(api.BFDOwn)
	if log := neighbor.Output(); strings.Contains(log, "bfd down") || strings.Contains(log, "neighbor down") {
		t.Errorf("the upgrade was noticed:\n%s", log)
	}

	port := node.To(up)
	other := bird.Start(t, node, fmt.Sprintf("protocol bfd { interface \"*\" { multiplier 20; }; neighbor %s dev %q; }", up.To(node).LinkLocal, port.Name))
	await(api.BFDFollowing)
	other.Kill()
	await(api.BFDOwn)
	if n := neighbor.Counter("bfd_failures"); n > 0 {
		t.Errorf("the neighbor counts %d failures", n)
	}
}
