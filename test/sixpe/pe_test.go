package sixpe_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"pimd/internal/tool/lab"
	"pimd/sixpe"
	"pimd/test/labtest"
)

const (
	ownProtocol  = 66
	mainTable    = 254
	rpfTable     = 6
	multicastKey = "[multicast]\ntable = 6\n"
)

// pe is a router that can run sixped.
type pe struct {
	*lab.Node
	id           string
	island       netip.Prefix
	moreIslands  []string
	address      netip.Addr // in the island
	host         endpoint
	file, socket string
	daemon       *lab.Process
}

func (n network) pe(name, id string) *pe {
	dir := n.t.TempDir()
	p := &pe{Node: n.router(name, id), id: id, file: filepath.Join(dir, "sixped.toml"), socket: filepath.Join(dir, "s")}
	n.t.Cleanup(func() {
		if n.t.Failed() && p.daemon != nil {
			n.t.Logf("sixped on %s:\n%s", name, p.daemon.Output())
			var peers strings.Builder
			if sixpe.ShowPeers(context.Background(), &peers, p.socket, false) == nil {
				n.t.Log("\n" + peers.String())
			}
		}
	})
	return p
}

func program(t testing.TB, variable string) string {
	t.Helper()
	path := os.Getenv(variable)
	if path == "" {
		labtest.Unable(t, "a built daemon", errors.New(variable+" is not set"))
	}
	return path
}

// config is that of a PE in AS 65000 that advertises its island.
func (p *pe) config(more ...string) string {
	islands := strings.Join(append([]string{p.island.String()}, p.moreIslands...), "', '")
	return fmt.Sprintf("as = 65000\nrouter_id = %q\nislands = ['%s']\n", p.id, islands) + strings.Join(more, "\n")
}

func peer(address string, more ...string) string {
	return fmt.Sprintf("[[peer]]\naddress = %q\nas = 65000\n%s\n", address, strings.Join(more, "\n"))
}

// write adds a control socket, and a short wait between connections.
func (p *pe) write(t testing.TB, config string) {
	config = strings.ReplaceAll(config, "[[peer]]", "[[peer]]\nconnect_retry = '2s'\n")
	must(t, os.WriteFile(p.file, fmt.Appendf(nil, "control_socket = %q\n%s", p.socket, config), 0o600))
}

func (p *pe) start(t testing.TB, config string) {
	t.Helper()
	p.write(t, config)
	p.run(t)
}

func (p *pe) run(t testing.TB) {
	t.Helper()
	var err error
	p.daemon, err = p.Start(program(t, "SIXPED_BIN"), "run", "--config", p.file)
	must(t, err)
}

// reload waits for a line in the log that ends the reload.
func (p *pe) reload(t testing.TB, config, outcome string) {
	t.Helper()
	p.write(t, config)
	before := len(p.daemon.Output())
	must(t, p.daemon.Signal(syscall.SIGHUP))
	labtest.Eventually(t, p.Name+" to reload", func() bool { return strings.Contains(p.daemon.Output()[before:], "reloaded") })
	if log := p.daemon.Output()[before:]; !strings.Contains(log, outcome) {
		t.Fatalf("want %q in the log:\n%s", outcome, log)
	}
}

func (p *pe) reconfigure(t testing.TB, config string) {
	t.Helper()
	p.reload(t, config, "reloaded\n")
}

func (p *pe) stop(t testing.TB) {
	t.Helper()
	must(t, p.daemon.Signal(syscall.SIGTERM), p.daemon.Wait())
}

// restart ends the daemon with a signal, starts it, and waits until it and its peers are in step.
func (p *pe) restart(t testing.TB, signal syscall.Signal, peers ...*pe) {
	t.Helper()
	p.halt(t, signal)
	for _, peer := range peers {
		peer.awaitPeer(t, p.id, "restarting", func(r peerRow) bool { return r.Stale > 0 })
	}
	p.run(t)
	p.awaitLog(t, "restart complete")
	for _, peer := range peers {
		peer.awaitPeer(t, p.id, "back", func(r peerRow) bool { return r.State == "established" && r.Stale == 0 })
	}
}

func (p *pe) halt(t testing.TB, signal syscall.Signal) {
	t.Helper()
	must(t, p.daemon.Signal(signal))
	if err := p.daemon.Wait(); signal != syscall.SIGKILL {
		must(t, err)
	}
}

func (p *pe) awaitLog(t testing.TB, text string) {
	t.Helper()
	labtest.Eventually(t, p.Name+" to log "+text, func() bool { return strings.Contains(p.daemon.Output(), text) })
}

type routeRow struct {
	Prefix    netip.Prefix `json:"prefix"`
	NextHop   string       `json:"next_hop"`
	BGPLabels []uint32     `json:"bgp_labels"`
	Installed bool         `json:"installed"`
	Stale     bool         `json:"stale"`
	Labels    []uint32     `json:"labels"`
	Tunnel    string       `json:"tunnel"`
	Reason    string       `json:"reason"`
}

type peerRow struct {
	Address  string `json:"address"`
	State    string `json:"state"`
	Accepted int    `json:"accepted"`
	Stale    int    `json:"stale"`
	BFD      string `json:"bfd"`
	Reason   string `json:"reason"`
}

// show returns nothing while the daemon is starting.
func show[R any](t testing.TB, p *pe, ask func(context.Context, io.Writer, string, bool) error) (rows []R) {
	t.Helper()
	select {
	case <-p.daemon.Done():
		t.Fatalf("sixped on %s has ended", p.Name)
	default:
	}
	var out bytes.Buffer
	if ask(t.Context(), &out, p.socket, true) == nil {
		must(t, json.Unmarshal(out.Bytes(), &rows))
	}
	return rows
}

func (p *pe) routes(t testing.TB, prefix netip.Prefix) []routeRow {
	t.Helper()
	return slices.DeleteFunc(show[routeRow](t, p, sixpe.ShowRoutes), func(r routeRow) bool { return r.Prefix != prefix })
}

func (p *pe) peer(t testing.TB, address string) peerRow {
	t.Helper()
	for _, row := range show[peerRow](t, p, sixpe.ShowPeers) {
		if row.Address == address {
			return row
		}
	}
	return peerRow{}
}

func (p *pe) awaitPeer(t testing.TB, address, what string, match func(peerRow) bool) {
	t.Helper()
	eventually(t, fmt.Sprintf("%s on %s: %s", address, p.Name, what), func() bool { return match(p.peer(t, address)) })
}

// awaitVia waits until just these next hops share a prefix's traffic.
func (p *pe) awaitVia(t testing.TB, prefix netip.Prefix, nextHops ...string) {
	t.Helper()
	eventually(t, fmt.Sprintf("%s on %s by %v", prefix, p.Name, nextHops), func() bool {
		var got []string
		for _, row := range p.routes(t, prefix) {
			if row.Installed {
				got = append(got, row.NextHop)
			}
		}
		return slices.Equal(got, nextHops)
	})
}

func (p *pe) awaitRoute(t testing.TB, prefix netip.Prefix, what string, match func(routeRow) bool) (found routeRow) {
	t.Helper()
	eventually(t, fmt.Sprintf("%s on %s: %s", prefix, p.Name, what), func() bool {
		return slices.ContainsFunc(p.routes(t, prefix), func(r routeRow) bool { found = r; return match(r) })
	})
	return found
}

func (p *pe) awaitInstalled(t testing.TB, prefix netip.Prefix) routeRow {
	t.Helper()
	return p.awaitRoute(t, prefix, "installed", func(r routeRow) bool { return r.Installed && !r.Stale })
}

func (p *pe) awaitLabels(t testing.TB, prefix netip.Prefix, labels ...uint32) {
	t.Helper()
	p.awaitRoute(t, prefix, fmt.Sprint(labels), func(r routeRow) bool { return r.Installed && slices.Equal(r.Labels, labels) })
}

func (p *pe) awaitRefused(t testing.TB, prefix netip.Prefix, reason string) {
	t.Helper()
	p.awaitRoute(t, prefix, reason, func(r routeRow) bool { return !r.Installed && strings.Contains(r.Reason, reason) })
	if slices.Contains(p.inKernel(t, mainTable), prefix.String()) {
		t.Errorf("%s is refused on %s, yet in the kernel", prefix, p.Name)
	}
}

func (p *pe) awaitWithdrawn(t testing.TB, prefix netip.Prefix) {
	t.Helper()
	eventually(t, fmt.Sprintf("%s to leave %s", prefix, p.Name), func() bool {
		return len(p.routes(t, prefix)) == 0 && !slices.Contains(p.inKernel(t, mainTable), prefix.String())
	})
}

// inKernel returns the prefixes of sixped's routes in a table.
func (p *pe) inKernel(t testing.TB, table int) (prefixes []string) {
	t.Helper()
	filter := &netlink.Route{Table: table, Protocol: ownProtocol}
	routes, err := p.Netlink.RouteListFiltered(netlink.FAMILY_V6, filter, netlink.RT_FILTER_TABLE|netlink.RT_FILTER_PROTOCOL)
	must(t, err)
	for _, route := range routes {
		prefixes = append(prefixes, route.Dst.String())
	}
	slices.Sort(prefixes)
	return prefixes
}

func (p *pe) hasLink(name string) bool {
	_, err := p.Netlink.LinkByName(name)
	return err == nil
}
