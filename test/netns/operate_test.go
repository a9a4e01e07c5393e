package netns

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/test/rig"
)

func TestReloadDisturbsNoOtherStream(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		daemons, stream, listener := flowing(r, n, "")
		const changed = "dr_priority = 7\nhello_interval = \"5s\"\njoin_interval = \"10s\"\nquery_interval = \"20s\"\n" +
			"boundary_scope = 5\njoin_groups = [\"ff7e::/16\"]\nmld_groups = [\"ff7e::/16\"]\n" +
			"[[static_rp]]\naddress = \"2001:db8::1\"\n[limits]\nroutes = 1\n[rpf]\ntable = 6\n[log]\nlevel = \"debug\"\n"
		for i, d := range daemons {
			role := map[int]string{1: rig.RPRole}[i]
			d.Reload(changed + role)
			stream.Await(5)
			d.Configure(role)
			r.Must(d.Signal(syscall.SIGHUP))
			r.Eventually("SIGHUP reloads", func() bool { return strings.Count(d.Output(), "reloaded") == 2 })
		}

		r2 := daemons[1]
		r2.Configure("dr_priorty = 1\n")
		if out, err := r2.Command("reload"); err == nil || !strings.Contains(out, "pimd.toml:5") || !strings.Contains(out, "dr_priority") {
			t.Errorf("a bad file gives %v: %s", err, out)
		}
		r2.Configure("[log]\nformat = \"json\"\n")
		if out, err := r2.Command("reload"); err == nil || !strings.Contains(out, "log.format needs a restart") {
			t.Errorf("a key that needs a restart gives %v: %s", err, out)
		}
		awaitWhy(r, r2, rig.Group, rig.Any, "")
		stream.Await(10)
		listener.ExpectOnce(0, stream.Stop())
	})
}

func TestWatchMetricsAndLogs(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		const endpoint = "[::1]:9761"
		_, r2, _ := r.StartLine(n, "", rig.RPRole+"[metrics]\nlisten = \""+endpoint+"\"\n[log]\nformat = \"json\"\n")
		watch, err := n.R2.Start(rig.Binary(), "watch", "--socket", r2.Socket, "--group", rig.Group.String())
		r.Must(err)
		r.Eventually("the watch begins", func() bool { return strings.Contains(watch.Output(), "watching") })
		_, err = r2.Command("log-level", "debug")
		r.Must(err)
		r.SendWith(n.Source, probe.SendOptions{Group: rig.Group, Size: 1000})
		r.Listen(n.Receiver, rig.Group).Await(5)
		r.Eventually("the watch shows the switch", func() bool { return strings.Contains(watch.Output(), "shortest_path") })
		r2.AwaitRoute(n.Source.Addr(), rig.Group, "with rates", func(r api.Route) bool {
			return r.PacketRate > 0 && r.BitRate > 8000*r.PacketRate && r.Packets > 0
		})

		for path, want := range map[string]string{"/healthz": "ok", "/metrics": "pim_registers_received"} {
			if body := get(r, n.R2, "http://"+endpoint+path); !strings.Contains(body, want) {
				t.Errorf("%s:\n%s", path, body)
			}
		}

		for line := range strings.Lines(r2.Output()) {
			if !json.Valid([]byte(line)) {
				t.Errorf("not JSON: %s", line)
			}
		}
		if !strings.Contains(r2.Output(), "register received") {
			t.Error("the log level did not change")
		}
		if info, err := os.Stat(r2.Socket); err != nil || info.Mode().Perm()&0o077 != 0 {
			t.Errorf("the control socket is %v, %v", info.Mode(), err)
		}
	})
}

// get fetches a page from within a node.
func get(r *rig.Rig, node *lab.Node, url string) string {
	r.T.Helper()
	web := http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(_ context.Context, network, addr string) (c net.Conn, err error) {
		err = node.Do(func() error { c, err = net.Dial(network, addr); return err })
		return c, err
	}}}
	response, err := web.Get(url)
	r.Must(err)
	body, err := io.ReadAll(response.Body)
	if r.Must(err, response.Body.Close()); response.StatusCode != http.StatusOK {
		r.T.Fatalf("%s: %s\n%s", url, response.Status, body)
	}
	return string(body)
}
