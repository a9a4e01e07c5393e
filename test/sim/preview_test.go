package sim

import (
	"reflect"
	"testing"

	mldwire "pimd/internal/mld/wire"
	"pimd/internal/router"
	"pimd/internal/topo"
)

// answer is the step for an MLD message that comes alone. The daemon sends a
// previewed Join before that step, so the step must bear the preview out.
func (r *node) answer(packet topo.Packet) {
	join, foreseen := r.core.Preview(r.net.now, packet)
	out := r.step(func(core *router.Router) { core.ReceiveMLD(packet) })
	if !foreseen {
		return
	}
	r.net.previews++
	if !reflect.DeepEqual(out.PIM, []topo.Packet{join}) || len(out.Changes) > 0 {
		r.net.fault("%s previewed %v, but its step sent %v and changed %v", r.name, join, out.PIM, out.Changes)
	}
}

// FuzzPreviews is FuzzEvents with many groups to an RP, since only a further group is previewed.
func FuzzPreviews(f *testing.F) {
	fuzzScripts(f, func(t *testing.T, script []byte) { zap(t, script) })
}

func TestTheFuzzerMeetsPreviews(t *testing.T) {
	const scripts = 20
	previews := 0
	for seed := range byte(scripts) {
		previews += zap(t, randomScript(seed))
	}
	if t.Logf("%d previews", previews); previews < scripts {
		t.Error("too few previews were checked")
	}
}

// zap has hosts join groups between the script's other events. It returns the number of previews.
func zap(t *testing.T, script []byte) int {
	z := newFuzzer(t, script)
	for _, r := range z.nodes {
		r.busy = 0
	}
	z.play(t, func() {
		z.act()
		p, group := choose(z, z.ports...), embeddedGroup(address(1, 0x2001, 0xdb8, choose(z, z.nodes...).id+1), int(z.next()%8))
		group = choose(z, group, group, group, z.anyGroup())
		report := &mldwire.Report{Records: []mldwire.Record{{Type: mldwire.ToExclude, Group: group}}}
		msg := choose[mldwire.Message](z, report, &mldwire.ReportV1{Group: group})
		p.node.receiveMLD(mldwire.Packet(p.index, msg, z.router(), group))
	})
	return z.previews
}
