package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"pimd/internal/api"
	"pimd/internal/api/client"
	"pimd/internal/tool/lab"
	"pimd/test/frr"
)

// daemon is the PIM process of a router.
type daemon struct {
	*lab.Process
	t      *trial
	client *client.Client // pimd's alone
}

// start routes on all of a node's ports. config is for pimd, and continues its [[interface]].
func (t *trial) start(node *lab.Node, config string) *daemon {
	if t.router == pim6d {
		return t.startFRR(node)
	}
	dir, err := os.MkdirTemp("", "bench")
	t.must(err)
	t.cleanups = append(t.cleanups, func() { os.RemoveAll(dir) })
	file, socket := filepath.Join(dir, "pimd.toml"), filepath.Join(dir, "pimd.sock")
	config = fmt.Sprintf("dataplane = %q\ncontrol_socket = %q\n[[interface]]\nname = \"to-*\"\n%s\n", t.router, socket, config)
	t.must(os.WriteFile(file, []byte(config), 0o600))
	p, err := node.Start(*program, "run", "--config", file)
	t.must(err)
	return &daemon{p, t, client.New(socket)}
}

func (t *trial) startFRR(node *lab.Node) *daemon {
	config := "interface lo\n ipv6 pim\n" // or it is no RP
	for _, port := range node.Ports {
		config += fmt.Sprintf("interface %s\n ipv6 pim\n ipv6 mld\n", port.Name)
	}
	router, err := frr.Launch(node, config+"router pim6\n embedded-rp\n embedded-rp limit 20000\n", "pim6d")
	t.must(err)
	t.cleanups = append(t.cleanups, router.Close)
	return &daemon{Process: router.Process("pim6d"), t: t}
}

func (d *daemon) mustLive() {
	select {
	case <-d.Done():
		d.t.must(fmt.Errorf("the daemon ended: %w\n%s", d.Wait(), d.Output()))
	default:
	}
}

func (d *daemon) awaitStatus(what string, is func(api.Status) bool) {
	d.t.await(what, 20*time.Millisecond, func() bool {
		d.mustLive()
		status, err := d.client.Status(context.Background())
		return err == nil && is(status)
	})
}

// cpu is the time of all threads so far, in the kernel too.
func (d *daemon) cpu() time.Duration {
	const schedulerClock = 2 // as clock_getcpuclockid(3) does it
	d.mustLive()
	return d.t.clock(int32(^d.Pid()<<3 | schedulerClock))
}

func (t *trial) clock(id int32) time.Duration {
	var now unix.Timespec
	t.must(unix.ClockGettime(id, &now))
	return time.Duration(now.Nano())
}

// resident is the process's memory in MiB.
func (d *daemon) resident() float64 {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", d.Pid()))
	d.t.must(err)
	_, rest, _ := strings.Cut(string(status), "VmRSS:")
	var kib float64
	_, err = fmt.Sscan(rest, &kib)
	d.t.must(err)
	return kib / 1024
}

// resting reports whether the process has next to nothing to do.
func (d *daemon) resting() bool {
	const period = 200 * time.Millisecond
	before := d.cpu()
	time.Sleep(period)
	return d.cpu()-before < period/20
}

func (d *daemon) rest() { d.t.await("the daemon rests", 0, d.resting) }

// cost records what work costs the process.
func (d *daemon) cost(work func()) {
	memory, cpu, start := d.resident(), d.cpu(), time.Now()
	work()
	d.t.record(milliseconds(d.cpu()-cpu), "cpu-ms")
	d.t.record(time.Since(start).Seconds(), "wall-s")
	added := d.resident() - memory
	d.t.record(added, "added-MiB")
	d.t.record(added*(1<<20)/float64(d.t.size), "bytes-each")
	d.t.record(memory, "idle-MiB")
}
