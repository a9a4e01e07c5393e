package mld

import (
	"slices"
	"time"

	"pimd/internal/base/timer"
	"pimd/mroute"
)

// staticRetryInterval is how soon a static join that PIM refused is
// offered again, since no report will do it.
const staticRetryInterval = 10 * time.Second

// applyStatic makes the configured joins those in force. They are the
// operator's own, so the filters and limits for hosts do not stop them.
func (l *link) applyStatic(now timer.Time) {
	wanted := slices.SortedFunc(slices.Values(l.settings.StaticJoins), mroute.Flow.Compare)
	old := l.static
	l.static, l.staticRetry = nil, timer.Off
	// Adding comes first, for a stream that both an old and a new join cover.
	for _, flow := range slices.Compact(wanted) {
		switch {
		case !mroute.RoutableGroup(flow.Group):
		case l.settings.Bounds(flow.Group):
			l.count(groupBounded, flow)
		case !flow.Source.IsValid() && l.router.isSSM(flow.Group):
			l.count(ssmNeedsSource, flow)
		case l.setStatic(now, flow, true):
			l.static = append(l.static, flow)
		default:
			l.staticRetry = now.Add(staticRetryInterval)
		}
	}
	for _, flow := range old {
		if _, kept := slices.BinarySearchFunc(l.static, flow, mroute.Flow.Compare); !kept {
			l.setStatic(now, flow, false)
		}
	}
}

// setStatic adds or removes one static join, and reports whether PIM agreed.
func (l *link) setStatic(now timer.Time, flow mroute.Flow, static bool) bool {
	g := l.group(flow.Group)
	if g == nil {
		g = l.addGroup(now, flow.Group)
	}
	defer g.settle()

	if flow.Source.IsValid() {
		s := g.source(flow.Source)
		if s == nil {
			s = g.addSource(flow.Source)
		}
		s.static = static
		return s.publish()
	}
	g.static = static
	if !g.publish() {
		g.static = false
		return false
	}
	g.publishSources()
	return true
}
