package mroute_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/test/must"
)

const daemonVariable = "PIMD_TEST_DAEMON"

// runDaemon is the test binary as a daemon. It inherits as many files as it has arguments.
func runDaemon(name string) {
	var inherited []*os.File
	for i := range os.Args[1:] {
		inherited = append(inherited, os.NewFile(uintptr(3+i), "stored"))
	}
	p, err := kinds[slices.IndexFunc(kinds, func(k kind) bool { return k.name == name })].open(inherited)
	if err == nil {
		err = errors.Join(p.AddInterface(mroute.Link{Index: a}), p.AddInterface(mroute.Link{Index: b}),
			p.Set(mroute.Entry{Flow: nthFlow(1), In: b}), p.Maintain())
	}
	fmt.Printf("%q\n", fmt.Sprint(err))
	_, _ = io.Copy(io.Discard, os.Stdin) // until it is killed, or the test is gone
	os.Exit(1)
}

// spawn runs a daemon as nobody, with the given capabilities, and returns its error.
func (r *rig) spawn(inherited []*os.File, capabilities ...uintptr) (failure string, kill func()) {
	const nobody = 65534
	command := exec.Command("/proc/self/exe", slices.Repeat([]string{"file"}, len(inherited))...)
	command.Env, command.ExtraFiles, command.Stderr = []string{daemonVariable + "=" + r.kind.name}, inherited, os.Stderr
	command.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}, AmbientCaps: capabilities}
	must.Value(command.StdinPipe())
	output := must.Value(command.StdoutPipe())
	check(r.t, command.Start())
	kill = func() { _, _ = command.Process.Kill(), command.Wait() } // both fail once it is dead
	r.t.Cleanup(kill)
	return strings.TrimSuffix(must.Value(bufio.NewReader(output).ReadString('\n')), "\"<nil>\"\n"), kill
}

func (k kind) capabilities() map[string]uintptr {
	needed := map[string]uintptr{"CAP_NET_ADMIN": unix.CAP_NET_ADMIN, "CAP_NET_RAW": unix.CAP_NET_RAW}
	if k.name == "bpf" {
		needed["CAP_BPF"] = unix.CAP_BPF
	}
	return needed
}

// allBut lists the capabilities that a plane needs, less one.
func (k kind) allBut(missing string) (capabilities []uintptr) {
	for name, capability := range k.capabilities() {
		if name != missing {
			capabilities = append(capabilities, capability)
		}
	}
	return capabilities
}

func TestRestartsWithFewPrivilegesLoseNothing(t *testing.T) {
	onEachPlane(t, 7, func(t *testing.T, r *rig) {
		entry := mroute.Entry{Flow: flow, In: a, Out: ifs{b, c, d, d + 1, d + 2, d + 3}}
		r.set(entry)
		stored := append(r.store(), must.Value(os.Open(os.DevNull)))
		s := r.stream()
		check(t, r.Detach())
		failure, kill := r.spawn(stored, r.kind.allBut("")...)
		if failure != "" {
			t.Fatal(failure)
		}
		s.flowOn()
		kill()
		s.flowOn()
		r.start(stored)
		r.expectEntries(entry, mroute.Entry{Flow: nthFlow(1), In: b})
		r.set(entry)
		check(t, r.Sweep(), r.Maintain())
		s.flowOn()
		sent, got := s.stop(), r.delivered()
		for _, out := range entry.Out {
			expectEachOnce(t, got[out], sent)
		}
		if stats := must.Value(r.Stats(flow)); int(stats.Packets) != len(sent) {
			t.Errorf("counted %d of %d", stats.Packets, len(sent))
		}
		r.expectUpcalls()
	})
}

func TestRestartWithoutSystemdAdoptsAndSweeps(t *testing.T) {
	onEachPlane(t, 3, func(t *testing.T, r *rig) {
		entry := mroute.Entry{Flow: flow, In: a, Out: ifs{b, c}, Punt: true}
		r.set(entry, mroute.Entry{Flow: nthFlow(1), In: a, AltIn: b})
		check(t, r.Detach(), r.Detach())
		if _, open := <-r.Upcalls(); open {
			t.Error("upcalls go on")
		}
		r.reopen(nil)
		r.expectEntries(entry, mroute.Entry{Flow: nthFlow(1), In: a})
		r.send(a, flow, 1)
		r.expect(delivery{b: {1}, c: {1}})

		check(t, r.AddInterface(r.links[0]), r.AddInterface(r.links[1]), r.Sweep())
		r.send(a, flow, 2)
		r.send(c, nthFlow(2), 3)
		r.send(b, nthFlow(1), 4)
		r.expect(delivery{b: {2}})
		r.expectUpcalls(punted(1), punted(2), mroute.Upcall{Kind: mroute.WrongInterface, Flow: nthFlow(1), In: b})
	})
}

// traces shows all that a plane might leave in the kernel.
func (r *rig) traces() string {
	var found []string
	for line := range strings.Lines(r.run("ip", "link show") + r.run("tc", "qdisc show")) {
		if strings.Contains(line, "ALLMULTI") || strings.Contains(line, "pim6reg") || strings.Contains(line, "clsact") {
			found = append(found, line)
		}
	}
	for _, file := range []string{"ip6_mr_vif", "ip6_mr_cache"} {
		content, _ := os.ReadFile("/proc/thread-self/net/" + file) // absent without ip6mr
		_, rows, _ := strings.Cut(string(content), "\n")
		found = append(found, rows)
	}
	return strings.Join(found, "")
}

func TestCloseAndPurgeLeaveNothing(t *testing.T) {
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		for name, stop := range map[string]func([]*os.File) error{
			"Close": func([]*os.File) error { return r.Close() },
			"Purge": func(stored []*os.File) error { return errors.Join(r.Detach(), r.kind.purge(stored)) },
		} {
			r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}, AltIn: b})
			stored := r.store()
			if r.traces() == "" {
				t.Error("the test cannot see the plane")
			}
			check(t, stop(stored))
			r.send(a, flow, 1)
			r.expect(delivery{})
			if left := r.traces(); left != "" {
				t.Errorf("%s left:\n%s", name, left)
			}
			r.start(stored)
			r.expectEntries()
			r.expectUpcalls()
		}
	})
}

func TestSecondDaemonTakesNothingOver(t *testing.T) {
	onEachPlane(t, 2, func(t *testing.T, r *rig) {
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}, Punt: true})
		for _, k := range kinds {
			if _, err := k.open(r.store()); k.available() == nil && !errors.Is(err, mroute.ErrInUse) {
				t.Errorf("opening %s: %v", k.name, err)
			}
			// The daemon itself purges the plane that it does not use.
			if err := k.purge(nil); errors.Is(err, mroute.ErrInUse) != (k.name == r.kind.name) || k.name != r.kind.name && err != nil {
				t.Errorf("purging %s: %v", k.name, err)
			}
		}
		r.send(a, flow, 1)
		r.expect(delivery{b: {1}})
		r.expectUpcalls(punted(1))
	})
}

func TestMissingPrivilegeIsNamed(t *testing.T) {
	onEachPlane(t, 0, func(t *testing.T, r *rig) {
		for missing := range r.kind.capabilities() {
			if failure, _ := r.spawn(nil, r.kind.allBut(missing)...); !strings.Contains(failure, "grant "+missing+`"`) {
				t.Errorf("without %s: %s", missing, failure)
			}
		}
	})
}

func TestInterfacesComeAndGo(t *testing.T) {
	onEachPlane(t, 3, func(t *testing.T, r *rig) {
		r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b, c}})
		check(t, r.RemoveInterface(b), r.RemoveInterface(b))
		r.send(a, flow, 1)
		r.send(b, nthFlow(1), 2)
		r.expect(delivery{c: {1}})
		r.expectUpcalls()

		r.run("ip", "link delete r103", "link set r101 address 02:00:00:00:00:99")
		check(t, r.Maintain(), r.RemoveInterface(c), r.AddInterface(r.links[1]))
		if err := r.AddInterface(r.links[2]); err == nil || !strings.Contains(err.Error(), "r103") {
			t.Errorf("adding an interface that is gone: %v", err)
		}
		r.set(mroute.Entry{Flow: flow, In: b, Out: ifs{a}})
		r.send(b, flow, 3)
		if frames := r.forwarded(); len(frames) != 1 || frames[0].from.String() != "02:00:00:00:00:99" {
			t.Errorf("forwarded %v", frames)
		}
	})
}
