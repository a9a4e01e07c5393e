package mld

import (
	"net/netip"

	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
)

// origin says what kind of message a record stands for.
type origin uint8

const (
	fromV2Host origin = iota
	fromV1Host
	fromSSMMap // an MLDv1 message for an SSM group, with the configured sources
)

// version1 reports whether the link is configured for MLDv1 routers (8.3.1).
func (l *link) version1() bool { return l.settings.MLDVersion == 1 }

// receiveReportV1 and receiveDone are Table 10.
func (l *link) receiveReportV1(now timer.Time, group netip.Addr) {
	l.receiveV1(now, group, wire.IsExclude, wire.IsInclude)
}

func (l *link) receiveDone(now timer.Time, group netip.Addr) {
	l.receiveV1(now, group, wire.ToInclude, wire.Block)
}

func (l *link) receiveV1(now timer.Time, group netip.Addr, plain, mapped wire.RecordType) {
	if !l.admitGroup(group) {
		return
	}
	if !l.settings.MLDv1Hosts { // 8.3.1
		l.count(v1Refused, mroute.Flow{Group: group})
	} else if !l.router.isSSM(group) {
		l.update(now, wire.Record{Type: plain, Group: group}, fromV1Host)
	} else if sources := l.mappedSources(group); len(sources) > 0 {
		l.update(now, wire.Record{Type: mapped, Group: group, Sources: sources}, fromSSMMap)
	} else { // RFC 4604 sections 3.5 and 3.7
		l.count(ssmNeedsSource, mroute.Flow{Group: group})
	}
}

// mappedSources returns the sources of the first SSM map that covers an SSM group.
func (l *link) mappedSources(group netip.Addr) []netip.Addr {
	for _, m := range l.settings.SSMMaps {
		if m.Groups.Allows(group) && l.router.isSSM(group) {
			return m.Sources
		}
	}
	return nil
}

// hasV1Hosts reports whether the Multicast Address Compatibility Mode is MLDv1.
func (g *group) hasV1Hosts(now timer.Time) bool { return now < g.olderHost }

// trackV1Hosts enters that mode for an MLDv1 Report, unless it was refused.
func (g *group) trackV1Hosts(now timer.Time, record wire.Record, from origin) {
	if from == fromV1Host && record.Type == wire.IsExclude && g.excluding() {
		g.olderHost = now.Add(g.link.olderVersionHostPresentInterval())
	}
}

// translate applies the compatibility mode to a record (8.3.2), and reports
// whether it is to be acted on.
func (g *group) translate(now timer.Time, record *wire.Record, from origin) bool {
	v1, done := g.hasV1Hosts(now), from == fromV1Host && record.Type == wire.ToInclude
	switch {
	case v1 && record.Type == wire.Block, !v1 && done && !g.link.version1():
		g.link.count(mixedVersions, g.flow())
		return false
	case v1 && record.Type == wire.ToExclude:
		record.Sources = nil
	}
	return true
}
