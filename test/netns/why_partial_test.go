package netns

import (
	"strings"
	"syscall"
	"testing"

	"pimd/internal/api"
	"pimd/internal/api/client"
	"pimd/internal/tool/probe"
	"pimd/pim/wire"
	"pimd/test/rig"
)

// This file has faults that leave a part of the stream, or of its listeners, served.

func TestWhyNamesALANThatIsLeftOut(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		src, node, served, other := r.Node("src"), r.Router("r"), r.Node("served"), r.Node("other")
		r.Chain(src, node, served)
		r.Link(node, other)
		r.Must(r.Err(), node.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
		rest := listed("to-src", "") + listed("to-served", "") + rig.RPRole
		d := r.Start(node, listed("to-other", "mld_sources = []")+rest).Await()
		r.Listen(other, rig.Group)
		r.Send(src, rig.Group)
		r.Listen(served, rig.Group).Await(3)
		expect := func(code, words string) {
			r.Eventually("why and trace say "+words, func() bool {
				trace, err := d.Client.Trace(r.T.Context(), rig.Group, rig.Any)
				r.Must(err)
				return trace.Verdict.Code == code && strings.Contains(trace.Verdict.Detail, words) &&
					strings.Contains(awaitWhy(r, d, rig.Group, rig.Any, code).Detail, words)
			})
		}
		expect("source_refused", "to-other")
		d.Reload(listed("to-other", "mld = false") + rest)
		expect("", "to-other are not heard: MLD is off")
		d.Reload(rest)
		expect("", "to-other are not heard: it has no [[interface]]")
		d.Reload(listed("to-other", "") + rest)
		rogue := speakOn(r, other.Ports[0])
		r.Must(rogue.Send(rogue.PIM(&wire.Hello{Holdtime: 105, HasHoldtime: true, DRPriority: 9, HasDRPriority: true})))
		expect("", "is the DR on to-other")
	})
}

func TestWhyFindsAQueueThatDropsMostPackets(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		src, node, dst := r.Node("src"), r.Router("r"), r.Node("dst")
		r.Chain(src, node, dst)
		r.Must(r.Err(), node.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
		d := r.Start(node, rig.RPRole).Await()
		r.SendWith(src, probe.SendOptions{Group: rig.Group, Size: 1000})
		r.Listen(dst, rig.Group).Await(3)
		if out, err := node.Run("tc", strings.Fields("qdisc add dev to-dst root tbf rate 100kbit burst 2k limit 2k")...); err != nil {
			t.Fatal(err, out)
		}
		r.Eventually("why names the share", func() bool {
			return strings.Contains(awaitWhy(r, d, rig.Group, rig.Any, "dropped_on_output").Detail, "% do not leave on to-dst")
		})
	})
}

func TestWhyFindsTheKernelOfADeadDR(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		src, root, dr, standby, dst := r.Node("src"), r.Router("root"), r.Router("dr"), r.Router("standby"), r.Node("dst")
		r.Chain(src, root, dr)
		r.Link(root, standby)
		r.LAN(dr, standby, dst)
		r.Must(r.Err(), root.AddAddr("lo", rig.RP.String()+"/128"), r.Route())
		first, second := r.Start(dr, ladderTimers+"dr_priority = 9"), r.Start(standby, ladderTimers)
		r.Converge(r.Start(root, rig.RPRole), first, second)
		r.Send(src, rig.Group)
		r.Listen(dst, rig.Group).Await(3)
		first.AwaitRoute(src.Addr(), rig.Group, "on the source's tree", func(r api.Route) bool { return r.SPT })
		r.Must(first.Signal(syscall.SIGSTOP))
		awaitWhy(r, second, rig.Group, rig.Any, "second_forwarder")
		r.Must(first.Signal(syscall.SIGCONT))
		r.Eventually("the Assert settles it", func() bool {
			trace, err := second.Client.Trace(r.T.Context(), rig.Group, rig.Any)
			r.Must(err)
			return trace.Verdict.Code != "second_forwarder"
		})
	})
}

func TestWhyFindsNoFaultWhileTheSourcesTreeIsAwaited(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newDiamond(r, "")
		n.short.Reload("join_groups = []\n")
		listener := r.Listen(n.dst, rig.Group)
		r.Send(n.src, rig.Group)
		listener.Await(3)
		steps, err := client.Collect(n.last.Client.Why(t.Context(), rig.Group, n.src.Addr()))
		r.Must(err)
		if last := steps[len(steps)-1]; !last.OK {
			t.Errorf("the stream arrives, and the walk ends with %+v", last)
		}
	})
}
