package mld

import (
	"golang.org/x/time/rate"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mld/wire"
)

const (
	// A record that replaces a source list visits all the group's sources, and one Report holds
	// some 70. For groups of more than fewSources, a link gets visitsPerSecond.
	fewSources      = 1024
	visitsPerSecond = 250_000

	// One leave can make all of a group's sources due at the same instant.
	timersPerStep = 1024
)

var tooMuchWork = report.NewFault("mld_work_limit", "hosts change the source list of a very large group too often; a leave or an EXCLUDE record was passed over")

// afford reports whether a record is to be applied. A TO_IN that the link
// cannot afford becomes an ALLOW: what it names is served, and the rest times out.
func (g *group) afford(now timer.Time, record *wire.Record) bool {
	l := g.link
	if g.sources <= fewSources || record.Type != wire.ToInclude && !excludes(record.Type) {
		return true
	}
	if l.visits == nil {
		l.visits = rate.NewLimiter(visitsPerSecond, visitsPerSecond)
	}
	if l.visits.AllowN(now.Std(), min(int(g.sources), visitsPerSecond)) {
		return true
	}
	l.count(tooMuchWork, g.flow())
	if excludes(record.Type) {
		return false
	}
	record.Type = wire.Allow
	return true
}
