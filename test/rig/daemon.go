package rig

import (
	"context"
	"fmt"
	"iter"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"pimd/internal/api"
	"pimd/internal/api/client"
	"pimd/internal/tool/lab"
	"pimd/test/labtest"
)

// Daemon is a pimd on a node, through any number of restarts.
type Daemon struct {
	*lab.Process
	Node         *lab.Node
	Client       *client.Client
	File, Socket string
	rig          *Rig
	earlier      string // the log of the processes before this one
}

// Start runs pimd without waiting for it. See Configure for the config.
func (r *Rig) Start(node *lab.Node, config string) *Daemon {
	r.T.Helper()
	dir := labtest.ShortDir(r.T)
	d := &Daemon{Node: node, File: filepath.Join(dir, "pimd.toml"), Socket: filepath.Join(dir, "pimd.sock"), rig: r}
	d.Client = client.New(d.Socket)
	r.T.Cleanup(d.postMortem)
	d.Configure(config)
	d.Launch()
	return d
}

// Configure writes the config file. The rig sets the plane and the socket.
// Unless config has an [[interface]], it continues one that matches all of the lab's.
func (d *Daemon) Configure(config string) {
	d.rig.T.Helper()
	if !strings.Contains(config, "[[interface]]") {
		config = "[[interface]]\nname = \"to-*\"\n" + config
	}
	config = fmt.Sprintf("dataplane = %q\ncontrol_socket = %q\n%s\n", d.rig.Plane, d.Socket, config)
	d.rig.Must(os.WriteFile(d.File, []byte(config), 0o600))
}

// Reload applies another config, which must be valid.
func (d *Daemon) Reload(config string) {
	d.rig.T.Helper()
	d.Configure(config)
	_, err := d.Client.Reload(d.rig.T.Context())
	d.rig.Must(err)
}

// Launch starts a new process, after the last has ended.
func (d *Daemon) Launch() {
	d.rig.T.Helper()
	if d.Process != nil {
		d.earlier += d.Output()
	}
	p, err := d.Node.Start(program, "run", "--config", d.File)
	d.rig.Must(err)
	d.Process = p
}

// Stop sends SIGTERM, and expects a clean exit.
func (d *Daemon) Stop() {
	d.rig.T.Helper()
	d.rig.Must(d.Signal(syscall.SIGTERM), d.Wait())
}

// Await waits until the daemon answers.
func (d *Daemon) Await() *Daemon {
	d.rig.T.Helper()
	d.rig.Eventually(d.Node.Name+" answers", func() bool {
		select {
		case <-d.Done():
			d.rig.T.Fatalf("%s ended: %v", d.Node.Name, d.Wait())
		default:
		}
		_, err := d.Client.Status(d.rig.T.Context())
		return err == nil
	})
	// The tests beside this one are busy making networks and starting programs. In an emulator that
	// would keep the daemon waiting until its data expires. It fails only without CAP_SYS_NICE.
	_ = syscall.Setpriority(syscall.PRIO_PGRP, d.Pid(), -10)
	return d
}

// AwaitNeighbor waits for a PIM neighbor.
func (d *Daemon) AwaitNeighbor(ifname string, addr netip.Addr) {
	d.rig.T.Helper()
	d.rig.Eventually(fmt.Sprintf("%s has the neighbor %s on %s", d.Node.Name, addr, ifname), func() bool {
		return slices.ContainsFunc(Rows(d, d.Client.Neighbors), func(n api.Neighbor) bool { return n.Interface == ifname && n.Address == addr })
	})
}

// Rows reads a whole listing, as in Rows(d, d.Client.Groups).
func Rows[Row any](d *Daemon, list func(context.Context, api.Filter) iter.Seq2[Row, error]) []Row {
	d.rig.T.Helper()
	rows, err := client.Collect(list(d.rig.T.Context(), api.Filter{}))
	d.rig.Must(err)
	return rows
}

// Status sums up the daemon.
func (d *Daemon) Status() api.Status {
	d.rig.T.Helper()
	status, err := d.Client.Status(d.rig.T.Context())
	d.rig.Must(err)
	return status
}

// Any is the source of a (*,G).
var Any netip.Addr

// Route returns one route, or the zero Route.
func (d *Daemon) Route(source, group netip.Addr) api.Route {
	d.rig.T.Helper()
	for route, err := range d.Client.Routes(d.rig.T.Context(), api.Filter{Group: netip.PrefixFrom(group, 128)}) {
		if d.rig.Must(err); route.Source == source {
			return route
		}
	}
	return api.Route{}
}

// AwaitRoute waits until a route is as described.
func (d *Daemon) AwaitRoute(source, group netip.Addr, what string, is func(api.Route) bool) {
	d.rig.T.Helper()
	d.rig.Eventually(fmt.Sprintf("%s has (%s, %s) %s", d.Node.Name, source, group, what), func() bool { return is(d.Route(source, group)) })
}

// AwaitTree waits until a route has an outgoing interface.
func (d *Daemon) AwaitTree(source, group netip.Addr) {
	d.rig.T.Helper()
	d.AwaitRoute(source, group, "with an output", func(r api.Route) bool { return len(r.Outgoing) > 0 })
}

// Counter returns the value of a counter, which must exist.
func (d *Daemon) Counter(name string) uint64 {
	d.rig.T.Helper()
	for _, c := range Rows(d, d.Client.Counters) {
		if c.Name == name {
			return c.Value
		}
	}
	d.rig.T.Fatalf("there is no counter %s", name)
	return 0
}

// AwaitCounter waits until a counter has reached a value.
func (d *Daemon) AwaitCounter(name string, atLeast uint64) {
	d.rig.T.Helper()
	d.rig.Eventually(fmt.Sprintf("%s counts %d %s", d.Node.Name, atLeast, name), func() bool { return d.Counter(name) >= atLeast })
}

// Command runs a pimd command against this daemon, as an operator would.
func (d *Daemon) Command(args ...string) (string, error) {
	return d.Node.Run(program, append(args, "--socket", d.Socket)...)
}

// postMortem fails a test whose daemon crashed, and shows the state of a failed one.
func (d *Daemon) postMortem() {
	t := d.rig.T
	if d.Process == nil {
		return
	}
	log := d.earlier + d.Output()
	if strings.Contains(log, "panic:") || strings.Contains(log, "fatal error:") || strings.Contains(log, "DATA RACE") {
		t.Errorf("%s crashed", d.Node.Name)
	}
	if t.Failed() {
		routes, _ := d.Command("show", "routes")
		counters, _ := d.Command("show", "counters")
		t.Logf("--- %s\n%.8000s\n%.4000s\n%s", d.Node.Name, log, routes, counters)
	}
}
