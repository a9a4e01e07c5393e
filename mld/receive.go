package mld

import (
	"net/netip"
	"slices"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
)

// Receive handles one MLD message. It keeps no reference to the Payload.
//
// The router's own Reports count like any host's, and its own Queries are
// passed over, so both may be looped back.
func (r *Router) Receive(p mroute.Packet) {
	about := report.About{IfIndex: p.IfIndex, Peer: p.Src}
	l := r.links[p.IfIndex]
	r.sender = p.Src
	defer func() { r.sender = netip.Addr{} }()
	if l != nil && l.discover(r.now, p) {
		return
	}
	if l != nil && l.host != nil {
		l.host.receive(r.now, p)
		return
	}
	if l == nil || !l.settings.MLD {
		r.rec.Count(interfaceOff, about)
		return
	}
	m, dropped := r.validate(p)
	if dropped != nil {
		r.rec.Count(dropped, about)
		return
	}
	l.receive(r.now, m)
}

// validate makes the checks of 7.4 and 7.6. It returns the message, or the
// reason to drop it.
func (r *Router) validate(p mroute.Packet) (wire.Message, *report.Counter) {
	m, err := r.decoder.Decode(p.Payload)
	switch {
	case err != nil:
		return nil, malformed
	case !wire.ChecksumOK(p.Payload, p.Src, p.Dst):
		return nil, badChecksum
	case p.Src.IsUnspecified() && reportsOnlyLinkScope(m):
		return nil, dadReports
	case p.Src.IsUnspecified(): // 5.2.14, and RFC 3590 section 4
		return nil, unspecifiedSender
	case !linkLocal.Contains(p.Src):
		return nil, badSender
	case p.HopLimit != 1:
		return nil, badHopLimit
	case !p.RouterAlert:
		return nil, noRouterAlert
	}
	return m, nil
}

// reportsOnlyLinkScope tells the reports that Duplicate Address Detection
// causes on every link from those whose loss an operator would want to hear of.
func reportsOnlyLinkScope(m wire.Message) bool {
	switch m := m.(type) {
	case *wire.Report:
		return !slices.ContainsFunc(m.Records, func(r wire.Record) bool { return mroute.RoutableGroup(r.Group) })
	case *wire.ReportV1:
		return !mroute.RoutableGroup(m.Group)
	case *wire.Done:
		return !mroute.RoutableGroup(m.Group)
	}
	return false
}

func (l *link) receive(now timer.Time, m wire.Message) {
	switch m := m.(type) {
	case *wire.Query:
		l.receiveQuery(now, m)
		return
	case *wire.Report:
		for _, record := range m.Records {
			l.receiveRecord(now, record)
		}
	case *wire.ReportV1:
		l.receiveReportV1(now, m.Group)
	case *wire.Done:
		l.receiveDone(now, m.Group)
	}
	l.count(reportsReceived, mroute.Flow{})
}

func (l *link) receiveQuery(now timer.Time, q *wire.Query) {
	flow, general := mroute.Flow{Group: q.Group}, !q.Group.IsValid()
	if l.owns(l.router.sender) {
		return
	}
	if general && len(q.Sources) > 0 || !general && !multicast.Contains(q.Group) { // 5.1.13
		l.count(malformed, flow)
		return
	}
	l.count(queriesReceived, flow)
	if q.V1 != l.version1() { // 8.3.1
		l.count(versionMismatch, flow)
	}
	l.elect(now, l.router.sender, q)
	if g := l.group(q.Group); g != nil && !q.Suppress {
		g.hearQuery(now, q)
		g.settle()
	}
}

// receiveRecord handles one record of an MLDv2 Report.
func (l *link) receiveRecord(now timer.Time, record wire.Record) {
	flow := mroute.Flow{Group: record.Group}
	if !record.Type.Known() { // 5.2.13
		l.count(unknownRecord, flow)
		return
	}
	if !l.admitGroup(record.Group) {
		return
	}
	if excludes(record.Type) && l.router.isSSM(record.Group) { // RFC 4604 section 3.1
		l.count(ssmNeedsSource, flow)
		return
	}
	l.update(now, record, fromV2Host)
}

// update applies a record for an admitted group to the link's state.
func (l *link) update(now timer.Time, record wire.Record, from origin) {
	record.Sources = l.admitSources(record)
	g := l.group(record.Group)
	if g == nil {
		if !listens(record) {
			return
		}
		if l.full() {
			l.count(groupLimit, mroute.Flow{Group: record.Group})
			return
		}
		g = l.addGroup(now, record.Group)
	}
	if g.translate(now, &record, from) && g.afford(now, &record) {
		g.transition(now, record, from)
		g.trackV1Hosts(now, record, from)
		g.trackLocal(now, record, from)
	}
	g.settle()
}

func excludes(t wire.RecordType) bool { return t == wire.IsExclude || t == wire.ToExclude }

// listens reports whether a record shows that its sender wants any traffic.
func listens(record wire.Record) bool {
	return excludes(record.Type) || record.Type != wire.Block && len(record.Sources) > 0
}
