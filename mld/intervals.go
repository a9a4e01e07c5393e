package mld

import (
	"cmp"
	"time"

	"pimd/config"
)

// robustness is the Robustness Variable (9.1), which is also the Startup Query
// Count (9.7) and the Last Listener Query Count (9.9).
func (l *link) robustness() int { return cmp.Or(l.adoptedRobustness, l.settings.Robustness) }

// adoptedCap bounds Robustness Variable times Query Interval, unless our own settings
// give more. Any host can send a Query, whose largest values would come to 61 hours.
const adoptedCap = 50 * time.Minute

// queryInterval is the Query Interval (9.2).
func (l *link) queryInterval() time.Duration {
	longest := max(adoptedCap, time.Duration(l.settings.Robustness)*l.settings.QueryInterval)
	return min(cmp.Or(l.adoptedInterval, l.settings.QueryInterval), longest/time.Duration(l.robustness()))
}

func (l *link) robustly(d time.Duration) time.Duration { return time.Duration(l.robustness()) * d }

// mali is the Multicast Address Listening Interval (9.4).
func (l *link) mali() time.Duration {
	return l.robustly(l.queryInterval()) + 2*l.settings.QueryResponseInterval
}

// otherQuerierPresentInterval is defined in 9.5.
func (l *link) otherQuerierPresentInterval() time.Duration {
	return l.robustly(l.queryInterval()) + l.settings.QueryResponseInterval/2
}

// startupQueryInterval is defined in 9.6.
func (l *link) startupQueryInterval() time.Duration { return l.queryInterval() / 4 }

// llqt is the Last Listener Query Time (9.10).
func (l *link) llqt() time.Duration { return l.robustly(l.settings.LastListenerQueryInterval) }

// olderVersionHostPresentInterval is defined in 9.13.
func (l *link) olderVersionHostPresentInterval() time.Duration {
	return l.robustly(l.queryInterval()) + l.settings.QueryResponseInterval
}

// sameTimers reports whether two settings give the same General Queries.
func sameTimers(a, b *config.Interface) bool {
	return a.MLDVersion == b.MLDVersion && a.Robustness == b.Robustness &&
		a.QueryInterval == b.QueryInterval && a.QueryResponseInterval == b.QueryResponseInterval
}
