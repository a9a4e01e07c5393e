package netns

import (
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/api/client"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	mld "pimd/mld/wire"
	"pimd/test/labtest"
	"pimd/test/rig"
)

func TestProxyThroughReloadsAndRestarts(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := newEdge(r)
		const plain, quickly = "[[interface]]\nname = \"to-*\"\n", "query_response_interval = \"500ms\"\n"
		provider, proxy := r.Start(n.provider, providing("immediate_leave = true")).Await(), r.Start(n.proxy, plain+quickly).Await()
		listener := r.Listen(n.dst, ordinary)
		awaitMembership(r, proxy, "to-dst", ordinary, "exclude []")
		proxy.Reload(asProxy + quickly)
		awaitWhy(r, proxy, ordinary, n.src.Addr(), "source_silent")
		stream := r.Send(n.src, ordinary)
		expectRecovery(stream, listener)
		awaitWhy(r, proxy, ordinary, n.src.Addr(), "")

		r.Must(proxy.Signal(syscall.SIGUSR2), proxy.Wait())
		proxy.Launch()
		awaitMembership(r, proxy.Await(), "to-provider", ordinary, "exclude []")
		if rows := rig.Rows(provider, provider.Client.Groups); len(rows) != 1 || rows[0].Uptime < proxy.Status().Uptime {
			r.T.Errorf("the restart has broken the membership: %+v", rows)
		}
		expectRecovery(stream, listener)

		uplink := n.provider.To(n.proxy)
		r.Must(uplink.Down())
		awaitMembership(r, proxy, "to-provider", ordinary, "")
		r.Must(uplink.Up(), r.Route())
		expectRecovery(stream, listener)

		proxy.Reload(plain + quickly)
		awaitMembership(r, provider, "to-proxy", ordinary, "")
		proxy.Reload(asProxy + quickly)
		expectRecovery(stream, listener)
		proxy.Stop()
		awaitMembership(r, provider, "to-proxy", ordinary, "")
	})
}

// The daemon gets a /run of its own, for the default socket, and an empty /etc.
func TestProxyNeedsNoFile(t *testing.T) {
	t.Parallel()
	r := rig.New(t, config.Auto)
	n, run := newEdge(r), labtest.ShortDir(t)
	provider := r.Start(n.provider, providing("immediate_leave = true")).Await()
	cmd := exec.Command("sh", "-ec", `mount --bind "$0" /run; mount -t tmpfs none /etc; exec "$@"`,
		run, rig.Binary(), "run", "--upstream", "to-provider", "-i", "to-dst")
	cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNS}
	proxy, err := n.proxy.Command(cmd)
	r.Must(err)
	t.Cleanup(func() { t.Log(proxy.Output()) })
	socket := client.New(filepath.Join(run, strings.TrimPrefix(config.DefaultSocket, "/run")))
	r.Eventually("the proxy answers", func() bool { _, err := socket.Status(t.Context()); return err == nil })
	n.carry(provider, n.dst, rig.Group, ordinary, ssm)

	_, err = socket.Reload(t.Context())
	r.Must(err)
	n.carry(provider, n.dst, ordinary.Next())
}

// The new process has yet to hear its hosts when another of the provider's customers leaves the groups.
func TestProxyRestartLosesNothing(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := edge{r, r.Node("src"), r.Router("provider"), r.Router("proxy"), r.Node("dst")}
		customer, lower, far := r.Node("customer"), r.Router("lower"), r.Node("far")
		r.Link(n.src, n.provider)
		wan := r.LAN(n.provider, n.proxy, customer)
		r.Link(n.proxy, n.dst)
		r.Chain(n.proxy, lower, far)
		r.Must(r.Err(), n.provider.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
		provider := r.Start(n.provider, providing("last_listener_query_interval = \"500ms\"")).Await()
		settings := strings.Replace(asProxy, "to-provider", "to-lan1", 1)
		proxy := r.Start(n.proxy, settings+"query_interval = \"2h\"\nquery_response_interval = \"1h\"\n").Await()
		r.Start(lower, strings.Replace(asProxy, "to-provider", "to-proxy", 1)).Await()
		var channels []*channel
		for i, group := range []netip.Addr{rig.Group, ordinary, ssm} {
			channels = append(channels, tune(r, n.src, n.dst, group, uint16(6000+i)))
		}
		for i, sender := range []*lab.Node{n.dst, far} {
			channels = append(channels, tune(r, sender, customer, netip.MustParseAddr("ff08::1"), uint16(6010+i)))
		}

		end(r, proxy, syscall.SIGUSR2)
		proxy.Launch()
		if proxy.Await(); r.Plane == config.IP6MR { // without systemd, nobody holds its socket
			for _, c := range channels {
				c.resume()
			}
		}
		other, queries := speakOn(r, wan.Port(customer)), provider.Counter("mld_queries_sent")
		r.Must(other.Send(other.Reports(mld.ToInclude, rig.Group, ordinary, ssm)...))
		provider.AwaitCounter("mld_queries_sent", queries+3)
		channels[0].Await(2 * rig.Rate)
		for _, c := range channels {
			c.expectWhole()
		}
	})
}

func TestTraceEndsAtAProxy(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newEdge(r)
		inner, far := r.Router("inner"), r.Node("far")
		r.Chain(n.proxy, inner, far)
		r.Must(r.Route())
		provider, proxy, below := r.Start(n.provider, providing("")).Await(), r.Start(n.proxy, asProxy), r.Start(inner, staticRP(rig.RP, "ff0e::/16"))
		r.Converge(proxy, below)
		lower, farther := r.Router("lower"), r.Node("farther")
		r.Chain(n.proxy, lower, farther)
		r.Must(r.Route())
		second := r.Start(lower, strings.Replace(asProxy, "to-provider", "to-proxy", 1)).Await()
		show := func(d *rig.Daemon, args ...string) {
			out, err := d.Command(args...)
			t.Logf("%s %v: %v\n%s", d.Node.Name, args, err, out)
		}
		for _, group := range []netip.Addr{ordinary, ssm} {
			l := n.listen(far, group)
			n.listen(farther, group)
			time.Sleep(time.Second)
			show(below, "trace", group.String())
			r.Send(n.src, group)
			l.Await(5)
			show(below, "trace", group.String())
			show(proxy, "trace", group.String())
			show(second, "trace", group.String())
			show(proxy, "why", group.String())
		}
		up := netip.MustParseAddr("ff0e::77")
		r.Listen(n.src, up)
		r.Send(n.dst, up).Await(20)
		show(provider, "trace", up.String())
		show(proxy, "why", up.String())
		show(proxy, "show", "interfaces")
		show(proxy, "show", "routes")
		show(proxy, "show", "groups")
		show(proxy, "show", "rp")
		show(proxy, "show", "rpf", n.src.Addr().String())
		_, _, _ = fmt.Sprint(), api.Route{}, probe.DefaultPort
	})
}
