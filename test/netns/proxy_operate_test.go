package netns

import (
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"pimd/config"
	"pimd/internal/api/client"
	"pimd/internal/tool/lab"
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
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := newEdge(r)
		inner, far := r.Router("inner"), r.Node("far")
		r.Chain(n.proxy, inner, far)
		r.Must(r.Route())
		r.Start(n.provider, providing("")).Await()
		below := r.Start(inner, staticRP(rig.RP, "ff0e::/16"))
		r.Converge(r.Start(n.proxy, asProxy), below)
		expectTrace := func(group netip.Addr, code string) {
			r.Eventually(fmt.Sprintf("the trace of %s ends at the proxy with %q", group, code), func() bool {
				trace, err := below.Client.Trace(r.T.Context(), group, rig.Any)
				r.Must(err)
				return len(trace.Hops) == 2 && trace.Verdict.Code == code
			})
		}
		for _, group := range []netip.Addr{ordinary, ssm} {
			listener := n.listen(far, group)
			expectTrace(group, "source_silent")
			r.Send(n.src, group)
			listener.Await(5)
			expectTrace(group, "")
		}
	})
}

func TestWhyOfASenderBelowAProxy(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newEdge(r)
		provider, proxy := r.Start(n.provider, providing("")).Await(), r.Start(n.proxy, asProxy).Await()
		listener := r.Listen(n.src, ordinary)
		r.Send(n.dst, ordinary)
		awaitWhy(r, proxy, ordinary, n.dst.Addr(), "")
		if out, _ := proxy.Command("why", ordinary.String()); !strings.Contains(out, "wanted by the upstream interface to-provider") {
			t.Errorf("the proxy says:\n%s", out)
		}
		// A listener who joins after the first packet may get the stream without Joins.
		r.Eventually("the provider names external_sources", func() bool {
			steps, err := client.Collect(provider.Client.Why(t.Context(), ordinary, n.dst.Addr()))
			r.Must(err)
			last := steps[len(steps)-1]
			return strings.Contains(last.Advice, "external_sources") && (last.Code == "source_off_link" || listener.Received() > 0)
		})
		provider.Reload(providing(fmt.Sprintf("external_sources = [%q]", netip.PrefixFrom(n.dst.Addr(), 128))))
		listener.Await(5)
		awaitWhy(r, provider, ordinary, n.dst.Addr(), "")
	})
}

func TestWhyOfAProxyThatLosesItsUpstream(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := newEdge(r)
		r.Start(n.provider, providing("")).Await()
		proxy := r.Start(n.proxy, asProxy).Await()
		r.Send(n.src, ordinary)
		r.Listen(n.dst, ordinary).Await(5)
		r.Must(n.provider.To(n.proxy).Down())
		awaitWhy(r, proxy, ordinary, rig.Any, "mld_proxy_down")
	})
}
