package install

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/api/client"
	"pimd/internal/tool/lab"
	"pimd/test/rig"
)

// Two more embedded RPs, and their groups.
const (
	upRP, upGroup     = "2001:db8:a::1", "ff7e:130:2001:db8:a::1"
	downRP, downGroup = "2001:db8:b::1", "ff7e:130:2001:db8:b::1"
	otherDownGroup    = "ff7e:130:2001:db8:b::2"
)

// flow is a stream in which the unit's router has one role.
type flow struct {
	role     string
	group    netip.Addr
	from, to *lab.Node
	stream   *rig.Stream
	listener *rig.Listener
}

// router is a unit that has all four roles at once. up, r and down are each an RP.
//
//	src --- up --- r --- down --- dst
//	              / \
//	       near-src  near-dst
type router struct {
	unit
	rig          *rig.Rig
	node         *lab.Node
	client       *client.Client
	file, socket string
	flows        []*flow
}

func rpRole(address string) string {
	return fmt.Sprintf("[rp]\nenabled = true\naddresses = [%q]\n", address)
}

// startRouter starts pimd.service, or pimd@INSTANCE.service, and its streams.
func (m machine) startRouter(instance string, plane config.Dataplane) *router {
	m.Helper()
	g := rig.New(m.T, plane)
	src, up, node, down, dst := g.Node("src"), g.Router("up"), g.Router("r"), g.Router("down"), g.Node("dst")
	nearSrc, nearDst := g.Node("near-src"), g.Node("near-dst")
	g.Chain(src, up, node, down, dst)
	g.Chain(nearSrc, node, nearDst)
	g.Must(g.Err())
	g.Must(up.AddAddr("lo", upRP+"/128"), node.AddAddr("lo", rig.RP.String()+"/128"), down.AddAddr("lo", downRP+"/128"), g.Route())

	r := &router{rig: g, node: node, file: config.DefaultFile, socket: config.DefaultSocket, flows: []*flow{
		{role: "first hop", group: netip.MustParseAddr(downGroup), from: nearSrc, to: dst},
		{role: "RP", group: rig.Group, from: src, to: dst},
		{role: "transit", group: netip.MustParseAddr(otherDownGroup), from: src, to: dst},
		{role: "last hop", group: netip.MustParseAddr(upGroup), from: src, to: nearDst},
	}}
	name := "pimd"
	if instance != "" {
		name, r.file, r.socket = "pimd@"+instance, "/etc/pimd/"+instance+".toml", "/run/pimd-"+instance+"/pimd.sock"
	}
	r.unit, r.client = m.confine(name, node), client.New(r.socket)
	neighbors := []*rig.Daemon{g.Start(up, rpRole(upRP)), g.Start(down, rpRole(downRP))}
	r.configure("")
	r.systemctl("start")
	for _, d := range neighbors {
		d.Await().AwaitNeighbor(d.Node.To(node).Name, node.To(d.Node).LinkLocal)
	}
	for _, f := range r.flows {
		f.listener, f.stream = g.Listen(f.to, f.group), g.Send(f.from, f.group)
	}
	return r
}

// configure writes the config file, whose last table more continues.
func (r *router) configure(more string) {
	r.Helper()
	r.write(r.file, fmt.Sprintf("dataplane = %q\ncontrol_socket = %q\n%s"+
		"[[interface]]\nname = \"to-*\"\nquery_response_interval = \"1s\"\n%s", r.rig.Plane, r.socket, rig.RPRole, more))
}

func (r *router) status() api.Status {
	r.Helper()
	status, err := r.client.Status(r.Context())
	r.rig.Must(err)
	return status
}

// awaitTrees waits until the process has itself learnt why it forwards each
// flow, and does so on the source's tree.
func (r *router) awaitTrees() {
	r.Helper()
	for _, f := range r.flows {
		r.rig.Eventually(r.name+" has the tree on which it is "+f.role, func() bool {
			routes, err := client.Collect(r.client.Routes(r.Context(), api.Filter{Group: netip.PrefixFrom(f.group, 128)}))
			r.rig.Must(err)
			return slices.ContainsFunc(routes, func(r api.Route) bool { return len(r.Downstream) > 0 }) &&
				slices.ContainsFunc(routes, func(r api.Route) bool {
					return r.Installed && r.SPT && len(r.Outgoing) > 0 && r.Register != "join"
				})
		})
	}
}

// establish waits until every stream arrives.
func (r *router) establish() {
	r.Helper()
	r.awaitTrees()
	for _, f := range r.flows {
		f.listener.Await(10)
	}
}

// losesNothing demands each datagram exactly once, from before an event until the trees are back.
func losesNothing(event string, cause func(), routers ...*router) {
	first := map[*flow]uint64{}
	for _, r := range routers {
		for _, f := range r.flows {
			first[f] = f.stream.Sent()
		}
	}
	cause()
	for _, r := range routers {
		r.awaitTrees()
		r.flows[0].stream.Await(rig.Rate / 2)
		for _, f := range r.flows {
			end := f.stream.Sent()
			f.listener.Await(5)
			seen := f.listener.Seen(rig.Any)
			repeated := slices.DeleteFunc(seen.Repeated(), func(n uint64) bool { return n < first[f] })
			if lost := seen.Missing(first[f], end); len(lost)+len(repeated) > 0 {
				r.Errorf("%s of %s as %s on %s: lost %v and repeated %v of %d to %d", event, r.name, f.role, r.rig.Plane, lost, repeated, first[f], end)
			}
		}
	}
}

// awaitSilence waits until a second of each stream goes by undelivered.
func (r *router) awaitSilence() {
	r.Helper()
	received := func() (n uint64) {
		for _, f := range r.flows {
			n += f.listener.Received()
		}
		return n
	}
	r.rig.Eventually(r.name+" forwards no more", func() bool {
		before := received()
		r.flows[0].stream.Await(rig.Rate)
		return received() == before
	})
}

// inKernel returns what either plane has in the router's namespace.
func (r *router) inKernel() string {
	r.Helper()
	out, err := r.node.Run("sh", "-ec", `
		tail -qn +2 /proc/net/ip6_mr_cache /proc/net/ip6_mr_vif
		{ tc qdisc show; ip link show; } 2>&1 | grep -E 'clsact|ALLMULTI|pim6reg' || true
		grep -v '^0$' /proc/sys/net/ipv6/conf/all/mc_forwarding || true`)
	r.rig.Must(err)
	return strings.TrimSpace(out)
}

func (r *router) expectClean() {
	r.Helper()
	if left := r.inKernel(); left != "" {
		r.Errorf("%s left in the kernel:\n%s", r.name, left)
	}
	r.expect("NFileDescriptorStore", "0")
}
