package layer

import (
	"fmt"
	"net/netip"
	"strings"

	"pimd/pim/wire"
)

// String describes the message in one line.
func (p *PIM) String() string {
	var l line
	if _, err := wire.TypeOf(p.whole); err != nil {
		return err.Error()
	}
	l.WriteString(p.Type.String())
	l.addIf(p.Err != nil, "[%v]", p.Err)
	switch m := p.Message.(type) {
	case *wire.Hello:
		l.hello(m)
	case *wire.Register:
		l.add("%s", flow(m.Source, m.Group))
		l.addIf(m.Null, "null")
		l.addIf(!m.Null, "%d bytes", len(m.Packet))
	case *wire.RegisterStop:
		l.add("%s", flow(m.Source, m.Group))
	case *wire.Assert:
		l.add("%s", flow(m.Source, m.Group))
		l.addIf(m.RPT, "rpt")
		l.add("preference %d metric %d", m.Preference, m.Metric)
	case *wire.JoinPrune:
		l.joinPrune(m)
	case *wire.Bootstrap:
		l.bootstrap(m)
	case *wire.CandidateRP:
		l.add("rp %v priority %d holdtime %ds", m.RP, m.Priority, m.Holdtime)
		for _, g := range m.Groups {
			l.groupRange(g)
		}
	}
	return l.String()
}

// line gathers phrases, with a space before each.
type line struct{ strings.Builder }

func (l *line) add(format string, args ...any) { fmt.Fprintf(l, " "+format, args...) }

func (l *line) addIf(present bool, format string, args ...any) {
	if present {
		l.add(format, args...)
	}
}

func flow(source, group netip.Addr) string {
	if !source.IsValid() {
		return fmt.Sprintf("(*, %v)", group)
	}
	return fmt.Sprintf("(%v, %v)", source, group)
}

func (l *line) hello(m *wire.Hello) {
	l.addIf(m.HasHoldtime, "holdtime %ds", m.Holdtime)
	l.addIf(m.HasDRPriority, "dr-priority %d", m.DRPriority)
	l.addIf(m.HasGenerationID, "generation-id %#08x", m.GenerationID)
	l.addIf(m.HasLANPruneDelay, "propagation %v override %v", m.LANPruneDelay.Propagation, m.LANPruneDelay.Override)
	l.addIf(m.LANPruneDelay.Tracking, "tracking")
	l.addIf(len(m.Addresses) > 0, "addresses %v", m.Addresses)
	l.addIf(len(m.Unknown) > 0, "unknown-options %d", len(m.Unknown))
}

func (l *line) joinPrune(m *wire.JoinPrune) {
	l.add("upstream %v holdtime %ds", m.Upstream, m.Holdtime)
	for _, set := range m.Groups {
		l.groupRange(wire.GroupRange{Prefix: set.Group, Bidir: set.Bidir})
		l.sources("join", set.Joins)
		l.sources("prune", set.Prunes)
	}
}

func (l *line) sources(verb string, sources []wire.Source) {
	l.addIf(len(sources) > 0, "%s", verb)
	for _, s := range sources {
		switch {
		case s.Wildcard && s.RPT:
			l.add("*(rp %v)", s.Addr)
		case s.Wildcard:
			l.add("%v(wildcard without rpt)", s.Addr)
		case s.RPT:
			l.add("%v(rpt)", s.Addr)
		default:
			l.add("%v", s.Addr)
		}
	}
}

func (l *line) bootstrap(m *wire.Bootstrap) {
	l.add("bsr %v priority %d hash-mask %d tag %#04x", m.BSR, m.Priority, m.HashMaskLength, m.FragmentTag)
	l.addIf(m.NoForward, "no-forward")
	for _, g := range m.Ranges {
		l.groupRange(g.GroupRange)
		l.addIf(g.RPCount == 0, "no RPs")
		l.addIf(len(g.RPs) < int(g.RPCount), "%d of %d RPs", len(g.RPs), g.RPCount)
		for _, rp := range g.RPs {
			l.add("rp %v priority %d holdtime %ds", rp.Addr, rp.Priority, rp.Holdtime)
		}
	}
}

func (l *line) groupRange(g wire.GroupRange) {
	l.WriteByte(';')
	l.addIf(g.Prefix.IsSingleIP(), "%v", g.Prefix.Addr())
	l.addIf(!g.Prefix.IsSingleIP(), "%v", g.Prefix)
	l.addIf(g.Bidir, "bidir")
	l.addIf(g.AdminScope, "admin-scope")
}
