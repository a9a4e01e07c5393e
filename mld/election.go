package mld

import (
	"bytes"
	"cmp"
	"net/netip"
	"time"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
)

// election is the Querier election (7.6.2). A Querier uses only the first two
// fields, and a Non-Querier only the rest.
type election struct {
	nextQuery   timer.Time
	startupLeft int // Startup Query Intervals still to come

	other             netip.Addr // the Querier
	otherHeard        timer.Time
	otherPresent      timer.Time // the Other-Querier-Present Timer
	adoptedRobustness int
	adoptedInterval   time.Duration
}

func (e *election) isQuerier() bool { return e.nextQuery.Running() }

// lower orders routers by interface ID.
func lower(a, b netip.Addr) bool {
	x, y := a.As16(), b.As16()
	return cmp.Or(bytes.Compare(x[8:], y[8:]), a.Compare(b)) < 0
}

func (l *link) outrankedBy(router netip.Addr) bool {
	return router.IsValid() && lower(router, l.Address)
}

func (l *link) startQuerying(now timer.Time) { l.becomeQuerier(now, l.settings.Robustness-1) }

func (l *link) becomeQuerier(now timer.Time, startupLeft int) {
	l.election = election{startupLeft: startupLeft}
	l.router.rec.Notice(eventQuerier, report.About{IfIndex: l.Index, Peer: l.Address})
	l.queryPeriodically(now)
}

// queryPeriodically sends a General Query and sets the time of the next.
func (l *link) queryPeriodically(now timer.Time) {
	l.sendGeneralQuery()
	l.nextQuery = now.Add(l.queryInterval())
	if l.startupLeft > 0 {
		l.startupLeft--
		l.nextQuery = now.Add(l.startupQueryInterval())
	}
}

func (l *link) expireElection(now timer.Time) {
	switch {
	case l.otherPresent.Due(now):
		l.becomeQuerier(now, 0)
	case l.nextQuery.Due(now):
		l.queryPeriodically(now)
	}
}

// elect takes note of another router's Query.
func (l *link) elect(now timer.Time, from netip.Addr, q *wire.Query) {
	if !l.settings.MLD || !l.outrankedBy(from) {
		// A second proxy forwards beside us until it hears our Query (RFC 4605 section 3).
		if l.isQuerier() && !q.Group.IsValid() && len(l.router.hosts) > 0 {
			l.nextQuery = min(l.nextQuery, now.Add(time.Second))
			l.schedule()
		}
		return
	}
	// A third router that has just started does not displace a Querier that is on time.
	overdue := now.Sub(l.otherHeard) > l.queryInterval()
	if from != l.other && (l.isQuerier() || lower(from, l.other) || overdue) {
		l.election = election{other: from}
		l.router.rec.Notice(eventQuerier, l.about(mroute.Flow{}))
	}
	if from == l.other {
		// 5.1.8 and 5.1.9. Zero, as in an MLDv1 Query, leaves the configured values.
		l.otherHeard, l.adoptedRobustness, l.adoptedInterval = now, q.Robustness, q.Interval
	}
	l.otherPresent = now.Add(l.otherQuerierPresentInterval())
	l.schedule()
}

func (l *link) sendGeneralQuery() {
	l.send(wire.Query{MaxResponse: l.settings.QueryResponseInterval})
}

// send completes a Query with what all of the link's have in common.
func (l *link) send(q wire.Query) {
	if !l.settings.MLD {
		return
	}
	q.V1, q.Robustness, q.Interval = l.version1(), l.robustness(), l.queryInterval()
	if q.V1 {
		q.Sources = nil
	}
	l.transmit(&q, q.Destination(), queriesSent, mroute.Flow{Group: q.Group})
}
