package netns

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"pimd/config"
	"pimd/mroute/ip6mr"
	"pimd/pim/wire"
	"pimd/test/labtest"
	"pimd/test/rig"
)

func TestStopSaysGoodbyeAndLeavesNothing(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		clean := r.Kernel(n.R3)
		_, r2, r3 := r.StartLine(n, "", rig.RPRole)
		r.Send(n.Source, rig.Group)
		r.Listen(n.Receiver, rig.Group).Await(5)
		if r.Kernel(n.R3) == clean {
			t.Fatal("the test cannot see what the daemon puts in the kernel")
		}
		upstream := r.Tap(n.R2.To(n.R3))

		r3.Stop()
		if left := r.Kernel(n.R3); left != clean {
			t.Errorf("the kernel holds\n%s\nand held\n%s", left, clean)
		}
		if _, err := os.Stat(r3.Socket); !os.IsNotExist(err) {
			t.Errorf("the control socket is left: %v", err)
		}
		r.Eventually("r2 forgets r3 and its Joins", func() bool {
			return r2.Status().Neighbors == 1 && len(r2.Route(n.Source.Addr(), rig.Group).Outgoing) == 0
		})
		goodbyes := 0
		for _, hello := range rig.Messages[wire.Hello](upstream, wire.TypeHello) {
			if hello.Holdtime == 0 {
				goodbyes++
			}
		}
		if goodbyes != 1 {
			t.Errorf("%d Hellos with a holdtime of zero", goodbyes)
		}
	})
}

func TestShowPrintsTablesAndJSON(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := r.Line()
		_, _, r3 := r.StartLine(n, "", rig.RPRole)
		if out, err := r3.Command("show", "routes", "--json"); err != nil || strings.TrimSpace(out) != "[]" {
			t.Errorf("no routes are %q, %v", out, err)
		}
		r.Send(n.Source, rig.Group)
		r.Listen(n.Receiver, rig.Group).Await(5)
		for what, want := range map[string]string{
			"interfaces": "to-dst", "neighbors": n.R2.To(n.R3).LinkLocal.String(), "groups": rig.Group.String(),
			"routes": n.Source.Addr().String(), "rp": rig.RP.String(), "counters": "pim_hellos_sent",
		} {
			table, err := r3.Command("show", what)
			r.Must(err)
			text, err := r3.Command("show", what, "--json")
			var rows []map[string]json.RawMessage
			r.Must(err, json.Unmarshal([]byte(text), &rows))
			if !strings.Contains(table, want) || !strings.Contains(text, want) {
				t.Errorf("show %s lacks %s:\n%s\n%s", what, want, table, text)
			}
		}
	})
}

func TestRunNamesWhatIsMissing(t *testing.T) {
	t.Parallel()
	r := rig.New(t, config.Auto)
	node := r.Router("r")
	r.Chain(node, r.Node("host"))
	r.Must(r.Route())
	dir := labtest.ShortDir(t)
	r.Must(os.Chmod(dir, 0o777))
	program, err := os.ReadFile(rig.Binary())
	r.Must(err, os.WriteFile(filepath.Join(dir, "pimd"), program, 0o755))

	refuses := func(plane string, as *syscall.SysProcAttr, want ...string) {
		t.Helper()
		file := filepath.Join(dir, "pimd.toml")
		r.Must(os.WriteFile(file, []byte("dataplane = '"+plane+"'\ncontrol_socket = '"+dir+"/sock'\n"), 0o644))
		cmd := exec.Command(filepath.Join(dir, "pimd"), "run", "--config", file, "-i", "to-host")
		cmd.SysProcAttr = as
		p, err := node.Command(cmd)
		r.Must(err)
		if p.Wait() == nil {
			t.Error("it exits with zero")
		}
		for _, word := range want {
			if !strings.Contains(p.Output(), word) {
				t.Errorf("%s is not named in %q", word, p.Output())
			}
		}
	}
	nobody := func(caps ...uintptr) *syscall.SysProcAttr {
		return &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: 65534, Gid: 65534}, AmbientCaps: caps}
	}
	const netAdmin, netRaw = 12, 13
	refuses("bpf", nobody(), "CAP_NET_RAW")
	refuses("bpf", nobody(netRaw, netAdmin), "CAP_BPF")
	if ip6mr.Available() == nil {
		refuses("ip6mr", nobody(netRaw), "CAP_NET_ADMIN")
	} else {
		refuses("ip6mr", nil, "CONFIG_IPV6_MROUTE", "bpf")
	}
}

// demoIn runs the demo with a temporary folder of its own, from a node that stands for the host.
func demoIn(r *rig.Rig, dir string) *exec.Cmd {
	cmd := exec.Command(rig.Binary(), "demo", "--dataplane", string(r.Plane))
	cmd.Dir, cmd.Env = dir, []string{"TMPDIR=" + dir}
	return cmd
}

func TestDemo(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		dir := labtest.ShortDir(t)
		host := r.Node("host")
		clean := r.Kernel(host)

		p, err := host.Command(demoIn(r, dir))
		r.Must(err)
		if err := p.Wait(); err != nil || !strings.Contains(p.Output(), "sent 100, received 100, lost 0, duplicates 0") {
			t.Errorf("%v:\n%s", err, p.Output())
		}

		p, err = host.Command(demoIn(r, dir))
		r.Must(err)
		labtest.Eventually(t, "the demo is under way", func() bool { return strings.Contains(p.Output(), "joins") })
		if r.Must(p.Signal(os.Interrupt)); p.Wait() == nil {
			t.Error("an interrupted demo exits with zero")
		}

		if left, _ := os.ReadDir(dir); len(left) > 0 || r.Kernel(host) != clean {
			t.Errorf("it leaves %v and\n%s", left, r.Kernel(host))
		}
		commands, _ := filepath.Glob("/proc/[0-9]*/cmdline")
		for _, file := range commands {
			if line, _ := os.ReadFile(file); strings.Contains(string(line), dir+"/") {
				t.Errorf("it leaves the process %q", line)
			}
		}
	})
}
