package netns

import (
	"fmt"
	"testing"

	"github.com/vishvananda/netlink"

	"pimd/config"
	"pimd/mroute/ip6mr"
)

func TestAutoGoesByTheLinksInUse(t *testing.T) {
	r := ip6mrRig(t)
	r.Plane = config.Auto
	src, router, dst := r.Node("src"), r.Router("r"), r.Node("dst")
	r.Chain(src, router, dst)
	r.Must(r.Route())
	for n := range ip6mr.MaxInterfaces/2 + 1 {
		r.Must(router.Netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: fmt.Sprint("to-a", n)}, PeerName: fmt.Sprint("to-b", n)}))
	}
	ip(r, router, "link", "add", "to-high", "index", "70000", "type", "veth", "peer", "name", "far")
	loadRules(r, router, onHook("forward", "ct state invalid drop"))
	d := r.Start(router, "").Await()
	if plane := d.Status().Dataplane; plane != string(config.IP6MR) {
		t.Errorf("with the other links down, it takes %s", plane)
	}
	d.Stop()

	ip(r, router, "link", "set", "far", "up")
	ip(r, router, "link", "set", "to-high", "up")
	r.Eventually("the link has carrier", func() bool {
		link, err := router.Netlink.LinkByName("to-high")
		return err == nil && link.Attrs().OperState == netlink.OperUp
	})
	d.Launch()
	awaitLogged(r, d, "WARN", "bypass the firewall", "inet test forward", "to-high has the index 70000")
	tune(r, src, dst, ssm, 6000)
}
