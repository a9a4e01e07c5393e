package netns

import (
	"fmt"
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/test/labtest"
	"pimd/test/rig"
)

// The router r has a daemon for each VRF, both the RP at one address for one
// group. In each VRF:
//
//	src --- dr --- r --- dst
func TestOneDaemonForEachVRF(t *testing.T) {
	rig.BothPlanes(t, func(t *testing.T, r *rig.Rig) {
		router := r.Router("r")
		type tenant struct {
			name         string
			src, dr, dst *lab.Node
			daemon       *rig.Daemon
			listener     *rig.Listener
		}
		tenants := []*tenant{{name: "red"}, {name: "blue"}}
		for _, v := range tenants {
			v.src, v.dr, v.dst = r.Node("src"+v.name), r.Router("dr"+v.name), r.Node("dst"+v.name)
			r.Chain(v.src, v.dr, router, v.dst)
		}
		r.Must(r.Route(), router.Sysctl("net/ipv6/conf/all/keep_addr_on_down", "1"))
		for i, v := range tenants {
			if out, err := router.Run("ip", "link", "add", v.name, "up", "type", "vrf", "table", fmt.Sprint(10+i)); err != nil {
				labtest.Unable(t, "VRF devices", fmt.Errorf("%w: %s", err, out))
			}
			for _, port := range []*lab.Port{router.To(v.dr), router.To(v.dst)} {
				ip(r, router, "link", "set", port.Name, "master", v.name)
				ip(r, router, "address", "replace", port.LinkLocal.String()+"/64", "dev", port.Name, "nodad")
			}
			ip(r, router, "address", "add", rig.RP.String(), "dev", v.name, "nodad")
			ip(r, router, "-6", "route", "add", "default", "via", v.dr.To(router).LinkLocal.String(), "dev", router.To(v.dr).Name, "vrf", v.name)
			r.Must(v.dr.AddRoute(rig.RP.String()+"/128", router.To(v.dr)))

			dr := r.Start(v.dr, "").Await()
			v.daemon = r.Start(router, fmt.Sprintf("vrf = %q\n[[interface]]\nname = \"to-*\"\n%s", v.name, rig.RPRole)).Await()
			dr.AwaitNeighbor("to-r", router.To(v.dr).LinkLocal)
			v.daemon.AwaitNeighbor(router.To(v.dr).Name, v.dr.To(router).LinkLocal)
			v.listener = r.Listen(v.dst, rig.Group)
			v.daemon.AwaitTree(rig.Any, rig.Group)
		}
		for _, v := range tenants {
			r.SendWith(v.src, probe.SendOptions{Group: rig.Group, Count: 50})
		}
		for _, v := range tenants {
			v.listener.ExpectOnce(0, 50)
			v.daemon.AwaitRoute(v.src.Addr(), rig.Group, "native", func(r api.Route) bool { return r.SPT })
			if s := v.daemon.Status(); s.Interfaces != 2 || s.Routes != 2 || len(v.listener.Result().Sources) != 1 {
				t.Errorf("%s sees more than its own: %+v", v.name, s)
			}
		}

		red, blue := tenants[0], tenants[1]
		stream := r.SendWith(blue.src, probe.SendOptions{Group: rig.Group, Port: 6000})
		listener := r.ListenWith(blue.dst, probe.ListenOptions{Group: rig.Group, Port: 6000})
		listener.Await(1)
		first := stream.Sent()
		red.daemon.Stop()
		stream.Await(10)
		listener.ExpectOnce(first, stream.Sent())
	})
}
