package netns

import (
	"net/netip"
	"strings"
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/test/rig"
)

// The border stands for a router without PIM: the packets of the network behind it come out of its port.
//
//	border === dr ------ rp --- dst
//	        +- standby --+
func TestExternalSourcesAreRegistered(t *testing.T) {
	t.Parallel()
	const mesh, listed = "fd00:7::/64", "external_sources = [\"fd00:7::/64\"]\n"
	source := netip.MustParseAddr("fd00:7::5")
	for name, route := range map[string]func(r *rig.Rig, dr, rp *lab.Node, border *lab.Port){
		"routed": func(r *rig.Rig, dr, rp *lab.Node, border *lab.Port) {
			r.Must(dr.AddRoute(mesh, border), rp.AddRoute(mesh, dr.To(rp)))
		},
		"by a default route": func(r *rig.Rig, dr, rp *lab.Node, _ *lab.Port) {
			r.Must(dr.AddRoute("::/0", rp.To(dr)), rp.AddRoute(mesh, dr.To(rp)))
		},
		"without any route": func(*rig.Rig, *lab.Node, *lab.Node, *lab.Port) {},
	} {
		t.Run(name, func(t *testing.T) {
			rig.Planes(t, func(t *testing.T, r *rig.Rig) {
				border, dr, standby, rp, dst := r.Node("border"), r.Router("dr"), r.Router("standby"), r.Router("rp"), r.Node("dst")
				lan := r.LAN(border, dr, standby)
				r.Chain(dr, rp, dst)
				r.Link(standby, rp)
				r.Must(rp.AddAddr("lo", rig.RP.String()+"/128"), r.Route(), border.AddAddr(lan.Port(border).Name, source.String()+"/128"))
				route(r, dr, rp, lan.Port(border))
				onLAN := func(more string) string {
					return "[[interface]]\nname = \"to-rp\"\n[[interface]]\nname = \"to-lan*\"\n" + more
				}
				d, root := r.Start(dr, onLAN("dr_priority = 9\n")), r.Start(rp, rig.RPRole)
				r.Converge(d, root)
				listener := r.Listen(dst, rig.Group)
				root.AwaitTree(rig.Any, rig.Group)
				stream := r.SendWith(border, probe.SendOptions{Group: rig.Group, Source: source})

				for _, asked := range []netip.Addr{source, rig.Any} {
					step := awaitWhy(r, d, rig.Group, asked, "source_off_link")
					if !strings.Contains(step.Detail, "not on the link") || !strings.Contains(step.Advice, strings.TrimSpace(listed)) {
						t.Errorf("why says %+v", step)
					}
				}
				if n := listener.Received(); n > 0 {
					t.Errorf("%d packets came without the key", n)
				}

				d.Reload(onLAN("dr_priority = 9\n" + listed))
				expectRecovery(stream, listener)
				d.AwaitCounter("pim_external_sources", 1)
				if out, _ := d.Command("show", "interfaces"); !strings.Contains(out, mesh) {
					t.Errorf("show interfaces prints\n%s", out)
				}
				if out, _ := d.Command("why", rig.Group.String(), source.String()); !strings.Contains(out, "external_sources has the source") {
					t.Errorf("why prints\n%s", out)
				}

				// Only the DR registers, and a new stream loses nothing.
				other := r.Start(standby, onLAN(listed))
				r.Converge(d, root, other)
				fresh := r.Listen(dst, rig.Group.Next())
				root.AwaitTree(rig.Any, rig.Group.Next())
				stream.Stop()
				r.SendWith(border, probe.SendOptions{Group: rig.Group.Next(), Source: source, Count: 30})
				fresh.ExpectOnce(0, 30)
				if route := other.Route(source, rig.Group.Next()); route.Register != "" {
					t.Errorf("the standby has %+v", route)
				}

				d.Reload(onLAN("dr_priority = 9\n"))
				d.AwaitRoute(source, rig.Group, "not registering", func(r api.Route) bool { return r.Register == "" })
			})
		})
	}
}
