package mroute_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/mroute"
	"pimd/test/must"
)

// The bpf plane among other users of tc.

const tcNext, tcPass = -1, 0

func (r *rig) program(verdict int32) *ebpf.Program {
	program := must.Value(ebpf.NewProgram(&ebpf.ProgramSpec{
		Name: "monitor", Type: ebpf.SchedCLS, Instructions: asm.Instructions{asm.Mov.Imm(asm.R0, verdict), asm.Return()},
	}))
	r.t.Cleanup(func() { program.Close() })
	return program
}

func TestBPFNamesWhoHidesPackets(t *testing.T) {
	for name, attach := range map[string]func(*rig, mroute.IfIndex, *ebpf.Program){
		"the tcx program with id": func(r *rig, index mroute.IfIndex, program *ebpf.Program) {
			l := must.Value(link.AttachTCX(link.TCXOptions{Interface: int(index), Program: program, Attach: ebpf.AttachTCXIngress}))
			r.t.Cleanup(func() { l.Close() })
		},
		"the bpf filter with priority 5": func(r *rig, index mroute.IfIndex, program *ebpf.Program) {
			check(r.t, netlink.FilterAdd(&netlink.BpfFilter{
				FilterAttrs: netlink.FilterAttrs{LinkIndex: int(index), Parent: netlink.HANDLE_MIN_INGRESS, Priority: 5, Protocol: unix.ETH_P_ALL},
				Fd:          program.FD(), Name: "monitor", DirectAction: true,
			}))
		},
	} {
		if strings.Contains(name, "tcx") && !hasTCX() {
			continue // nobody can hide packets that way
		}
		t.Run(strings.Fields(name)[1], func(t *testing.T) {
			r := newRig(t, bpfKind, 3)
			attach(r, a, r.program(tcNext))
			attach(r, b, r.program(tcPass))
			check(t, r.Maintain())
			r.set(mroute.Entry{Flow: nthFlow(1), In: a, Out: ifs{c}, Local: ifs{c}}, mroute.Entry{Flow: flow, In: b, Out: ifs{c}})
			drops := r.dropsWhile(func() {
				r.send(a, nthFlow(1), 1)
				r.send(b, flow, 2)
				r.expect(delivery{c: {1}})
			})
			if d := drops[0]; len(drops) != 1 || d.Cause != mroute.Hidden || d.Flow != flow || d.IfIndex != b || d.Packets == 0 ||
				!strings.HasPrefix(d.By, name) || !strings.HasSuffix(d.By, "(monitor)") {
				t.Errorf("dropped %+v", drops)
			}
		})
	}
}

// hasTCX holds from Linux 6.6.
func hasTCX() bool {
	const loopback = 1
	_, err := link.QueryPrograms(link.QueryOptions{Target: loopback, Attach: ebpf.AttachTCXIngress})
	return err == nil
}

func TestBPFForwardsInSharedBlocks(t *testing.T) {
	r := newRig(t, bpfKind, 4)
	check(t, r.Close())
	for _, l := range r.links {
		r.run("tc", fmt.Sprintf("qdisc add dev %s ingress_block 7 egress_block 8 clsact", l.Name))
	}
	r.start(nil)
	entry := mroute.Entry{Flow: flow, In: a, Out: ifs{b, c}}
	r.set(entry)
	check(t, r.Detach())
	r.reopen(nil)
	check(t, r.AddInterface(r.links[0]), r.AddInterface(r.links[1]), r.AddInterface(r.links[2]), r.Sweep(), r.RemoveInterface(c))
	r.expectEntries(entry)
	heard := r.listen(int(d))
	r.send(a, flow, 1)
	r.send(d, nthFlow(1), 2)
	check(t, sendFrom(r.udp(0), int(a), flow, dataPort, payload(3, 4)), sendFrom(r.udp(0), int(d), flow, dataPort, payload(4, 4)))
	r.expect(delivery{a: {3}, b: {1, 3}, d: {4}})
	if r.expectUpcalls(); len(heard()) != 1 {
		t.Error("a packet on an interface that is not ours was not heard once")
	}

	check(t, r.Maintain())
	r.run("tc", "filter delete block 7")
	check(t, r.Maintain())
	r.send(a, flow, 5)
	r.expect(delivery{b: {5}})
	check(t, r.Close())
	if left := r.run("tc", "filter show block 7", "filter show block 8"); left != "" {
		t.Errorf("left:\n%s", left)
	}
}

// An interface has one place for either qdisc. This is how the manual says to take it, and what SQM scripts do.
func TestBPFMovesToAnIngressQdisc(t *testing.T) {
	r := newRig(t, bpfKind, 2)
	r.set(mroute.Entry{Flow: flow, In: a, Out: ifs{b}})
	r.run("tc", "qdisc delete dev r101 clsact", "qdisc add dev r101 ingress")
	check(t, r.Maintain())
	r.send(a, flow, 1)
	r.expect(delivery{b: {1}})
	if check(t, r.Close()); !strings.Contains(r.run("tc", "qdisc show dev r101"), "ingress") {
		t.Error("someone else's qdisc is gone")
	}
}
