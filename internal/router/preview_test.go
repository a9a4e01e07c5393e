package router

import (
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"pimd/internal/api"
	mldwire "pimd/internal/mld/wire"
	"pimd/internal/pim/wire"
	"pimd/internal/topo"
)

// Two groups of one embedded RP.
var knownGroup, newGroup = addr("ff7e:140:2001:db8:aaaa::1"), addr("ff7e:140:2001:db8:aaaa::2")

// previewRig is a router that has joined knownGroup. config continues the table of down.
func previewRig(t *testing.T, config string) *rig {
	g := newRig(t, bothLinks+config)
	g.listen(mldwire.ToExclude, knownGroup)
	g.wait(time.Second)
	g.sent = nil
	return g
}

func TestPreviewIsWhatTheStepSends(t *testing.T) {
	const static = "[[static_rp]]\naddress = \"2001:db8:aaaa::1\"\ngroups = [\"ff05::/16\"]\n"
	for name, report := range map[string]topo.Packet{
		"a change":             reportOf(mldwire.ToExclude, newGroup),
		"an answer to a Query": reportOf(mldwire.IsExclude, newGroup),
		"MLDv1":                fromHost(&mldwire.ReportV1{Group: newGroup}),
		"a static RP":          reportOf(mldwire.ToExclude, addr("ff05::2")),
	} {
		t.Run(name, func(t *testing.T) {
			g := previewRig(t, static)
			equal(t, "allocations", testing.AllocsPerRun(10, func() { g.r.Preview(g.now, report) }), 0)
			join, ok := g.r.Preview(g.now, report)
			equal(t, "foreseen", ok, true)

			g.step(func() { g.r.ReceiveMLD(report) })
			if !reflect.DeepEqual(g.sent, []topo.Packet{join}) {
				t.Errorf("previewed %v, but sent %v", join, g.sent)
			}

			twin := previewRig(t, static) // which previews nothing
			twin.step(func() { twin.r.ReceiveMLD(report) })
			for _, r := range []*rig{g, twin} {
				r.receive(hello(up, addr("fe80::3"))) // the answer's delay is random
			}
			equal(t, "next timer", g.r.Next(), twin.r.Next())
			equal(t, "state", g.r.Status(), twin.r.Status())
			equal(t, "same counters", reflect.DeepEqual(g.r.Counters(api.Filter{}), twin.r.Counters(api.Filter{})), true)
		})
	}
}

func TestNoPreviewUnlessTheStepIsSureToSendJustThatJoin(t *testing.T) {
	plain := reportOf(mldwire.ToExclude, newGroup)
	changed := func(change func(*topo.Packet)) topo.Packet {
		p := reportOf(mldwire.ToExclude, newGroup)
		change(&p)
		return p
	}
	two := &mldwire.Report{Records: []mldwire.Record{{Type: mldwire.ToExclude, Group: newGroup}, {Type: mldwire.ToInclude, Group: newGroup}}}
	for name, c := range map[string]struct {
		config string
		before func(*rig)
		report topo.Packet
		joins  bool // the step does send one
	}{
		"a wrong checksum":     {report: changed(func(p *topo.Packet) { p.Payload[2]++ })},
		"a wrong hop limit":    {report: changed(func(p *topo.Packet) { p.HopLimit = 2 })},
		"an unknown interface": {report: changed(func(p *topo.Packet) { p.IfIndex = 99 })},
		"no record":            {report: fromHost(&mldwire.Report{})},
		"a leave":              {report: reportOf(mldwire.ToInclude, newGroup)},
		"a Done":               {report: fromHost(&mldwire.Done{Group: newGroup})},
		"a group of the link":  {report: reportOf(mldwire.ToExclude, addr("ff72:140:2001:db8:aaaa::2"))},
		"an SSM group":         {report: reportOf(mldwire.ToExclude, group)},
		"a group without RP":   {report: reportOf(mldwire.ToExclude, addr("ff05::2"))},
		"a joined group":       {report: reportOf(mldwire.ToExclude, knownGroup)},

		"MLD is off":       {config: "mld = false\nstatic_joins = [{group = \"" + knownGroup.String() + "\"}]\n", report: plain},
		"MLDv1 is refused": {config: "mldv1_hosts = false\n", report: fromHost(&mldwire.ReportV1{Group: newGroup})},
		"a group filter":   {config: "mld_groups = [\"" + knownGroup.String() + "/128\"]\n", report: plain},
		"a boundary":       {config: "boundary_scope = 5\n", report: reportOf(mldwire.ToExclude, addr("ff75:140:2001:db8:aaaa::2"))},
		"the group limit":  {config: "[limits]\ngroups_per_interface = 1\n", report: plain},
		"the route limit":  {config: "[limits]\nroutes = 1\n", report: plain},
		"the link's limit": {config: "[limits]\nroutes_per_interface = 1\n", report: plain},
		"the RP limit": {
			config: "[limits]\nembedded_rps = 1\n", report: reportOf(mldwire.ToExclude, addr("ff7e:140:2001:db8:bbbb::1")),
			before: func(g *rig) { g.listen(mldwire.Allow, group, addr("2001:db8:bbbb::1")) }, // the way is known
		},

		"another router is the DR": {report: plain, before: func(g *rig) { g.receive(hello(down, addr("fe80::200"))) }},
		"no upstream neighbor": {report: plain, before: func(g *rig) {
			g.receive(packet(up, upstream, wire.AllPIMRouters, &wire.Hello{HasHoldtime: true}))
		}},
		"the RP's address is ours": {report: plain, before: func(g *rig) {
			g.setLink(topo.Link{Index: 1, Name: "lo", Up: true, Loopback: true, Addrs: []netip.Prefix{prefix("2001:db8:aaaa::1/128")}})
		}},

		"a new RP":           {joins: true, report: reportOf(mldwire.ToExclude, addr("ff7e:140:2001:db8:bbbb::1"))},
		"an excluded source": {joins: true, report: reportOf(mldwire.ToExclude, newGroup, source)},
		"two records":        {joins: true, report: fromHost(two)},
		"a Hello is owed":    {joins: true, report: plain, before: func(g *rig) { g.receive(hello(up, addr("fe80::3"))) }},
		"a timer is due":     {joins: true, report: plain, before: func(g *rig) { g.now = g.r.Next() }},
	} {
		t.Run(name, func(t *testing.T) {
			g := previewRig(t, c.config)
			if c.before != nil {
				c.before(g)
			}
			g.sent = nil
			_, ok := g.r.Preview(g.now, c.report)
			equal(t, "foreseen", ok, false)
			g.step(func() { g.r.ReceiveMLD(c.report) })
			equal(t, "the step joins", slices.Contains(g.take(), wire.TypeJoinPrune), c.joins)
		})
	}
}
