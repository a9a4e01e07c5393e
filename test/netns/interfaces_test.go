package netns

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/mroute/ip6mr"
	"pimd/test/labtest"
	"pimd/test/rig"
)

// star draws a router with a source and more links, the last of which lead to a host each.
func star(r *rig.Rig, links, toHosts int) (src, router *lab.Node, hosts []*lab.Node) {
	src, router = r.Node("src"), r.Router("r")
	r.Link(src, router)
	r.Must(r.Route(), router.AddAddr("lo", rig.RP.String()+"/128"))
	spare := r.Node("x")
	for range links - toHosts {
		r.Link(router, spare)
	}
	for i := range toHosts {
		hosts = append(hosts, r.Node(fmt.Sprint("h", i)))
		r.Link(router, hosts[i])
	}
	r.Must(r.Err())
	return src, router, hosts
}

func TestAThousandInterfacesOnBPF(t *testing.T) {
	links, listening := labtest.Sized(999, 39), labtest.Sized(256, 36)
	r := rig.New(t, config.BPF)
	src, router, hosts := star(r, links, listening)
	d := r.Start(router, briskMLD+rig.RPRole).Await()
	r.Eventually("every interface is up", func() bool { return d.Status().Interfaces == links+1 })
	var listeners []*rig.Listener
	for _, host := range hosts {
		listeners = append(listeners, r.Listen(host, rig.Group))
	}
	d.AwaitRoute(rig.Any, rig.Group, "with every output", func(r api.Route) bool { return len(r.Outgoing) == listening })
	bystander := r.Tap(router.Ports[1])

	stream := r.SendWith(src, probe.SendOptions{Group: rig.Group, Rate: 20})
	listeners[0].Await(10)
	d.Kill()
	d.Launch()
	r.Eventually("every listener is learnt again", func() bool { return d.Await().Status().Groups == listening })
	stream.Await(10)
	sent := stream.Stop()
	for _, l := range listeners {
		l.ExpectOnce(0, sent)
	}
	if n := bystander.Data(rig.Group); n != 0 {
		t.Errorf("%d datagrams where nobody listens", n)
	}
	if lines := strings.Count(d.Output(), "\n"); lines > 120 {
		t.Errorf("the log has %d lines", lines)
	}
}

func TestOneInterfaceMoreThanIP6MRHolds(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		src, router, hosts := star(r, ip6mr.MaxInterfaces, 1)
		if r.Plane == config.BPF {
			r.Plane = config.Auto
		}
		d := r.Start(router, briskMLD+rig.RPRole).Await()
		// Interfaces are taken in the order of their index.
		name, listener := router.To(hosts[0]).Name, r.Listen(hosts[0], rig.Group)

		if r.Plane == config.IP6MR {
			awaitState(r, d, name, api.InterfaceRefused)
			if !slices.ContainsFunc(strings.Split(d.Output(), "\n"), func(line string) bool {
				return strings.Contains(line, name) && strings.Contains(line, "ip6mr holds 31")
			}) {
				t.Errorf("the log does not name %s:\n%s", name, d.Output())
			}
			r.Must(r.Unlink(router.Ports[1].Net))
		} else if plane := d.Status().Dataplane; plane != "bpf" {
			t.Errorf("auto takes %s", plane)
		}
		awaitState(r, d, name, api.InterfaceUp)
		d.AwaitTree(rig.Any, rig.Group)
		r.SendWith(src, probe.SendOptions{Group: rig.Group, Count: 20})
		listener.ExpectOnce(0, 20)
	})
}
