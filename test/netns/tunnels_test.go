package netns

import (
	"fmt"
	"testing"

	"pimd/internal/tool/lab"
	"pimd/test/labtest"
	"pimd/test/rig"
)

// Multicast takes a tunnel from r2 to r3, by routes that have no gateway.
func TestPointToPointLinks(t *testing.T) {
	t.Parallel()
	for kind, dig := range map[string]func(*rig.Rig, rig.Line){
		"tun": func(r *rig.Rig, n rig.Line) { joinByTun(r, n.R2, n.R3) },
		"sit": func(r *rig.Rig, n rig.Line) { digOverIPv4(r, n, "sit") },
		"gre": func(r *rig.Rig, n rig.Line) { digOverIPv4(r, n, "gre") },
	} {
		t.Run(kind, func(t *testing.T) {
			rig.BothPlanes(t, func(_ *testing.T, r *rig.Rig) {
				n := r.Line()
				dig(r, n)
				for i, node := range []*lab.Node{n.R2, n.R3} {
					ip(r, node, "link", "set", "tunnel", "up", "multicast", "on")
					r.Must(node.AddAddr("tunnel", fmt.Sprintf("fe80::a%d/64", i)))
				}
				ip(r, n.R3, "-6", "route", "add", rig.RP.String(), "dev", "tunnel", "metric", "1")
				ip(r, n.R3, "-6", "route", "add", n.Source.Addr().String(), "dev", "tunnel", "metric", "1")
				daemons, stream, listener := flowing(r, n, "[[interface]]\nname = \"t*\"\n")
				daemons[2].AwaitRoute(n.Source.Addr(), rig.Group, "from the tunnel", arrivesOn("tunnel"))
				listener.Await(10)
				listener.ExpectOnce(0, stream.Stop())
			})
		})
	}
}

func digOverIPv4(r *rig.Rig, n rig.Line, kind string) {
	ends := []*lab.Port{n.R2.To(n.R3), n.R3.To(n.R2)}
	for i, end := range ends {
		local, remote := fmt.Sprintf("192.0.2.%d", 1+i), fmt.Sprintf("192.0.2.%d", 2-i)
		ip(r, end.Node, "address", "add", local+"/24", "dev", end.Name)
		if out, err := end.Node.Run("ip", "link", "add", "tunnel", "type", kind, "local", local, "remote", remote, "ttl", "64"); err != nil {
			labtest.Unable(r.T, kind+" tunnels", fmt.Errorf("%w: %s", err, out))
		}
	}
}
