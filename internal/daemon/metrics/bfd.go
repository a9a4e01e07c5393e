package metrics

import (
	"iter"

	"github.com/prometheus/client_golang/prometheus"

	"pimd/internal/api"
)

var bfdSessions = describe("interface_bfd_sessions", "BFD sessions, followed ones included, that are up and that are not.", "interface", "state")

func collectBFD(out chan<- prometheus.Metric, sessions iter.Seq[api.BFDSession]) {
	type tally struct{ up, all float64 }
	byInterface := map[string]tally{}
	for s := range sessions {
		t := byInterface[s.Interface]
		byInterface[s.Interface] = tally{t.up + bit(s.State == api.BFDUp), t.all + 1}
	}
	for name, t := range byInterface {
		out <- prometheus.MustNewConstMetric(bfdSessions, prometheus.GaugeValue, t.up, label(name), string(api.BFDUp))
		out <- prometheus.MustNewConstMetric(bfdSessions, prometheus.GaugeValue, t.all-t.up, label(name), string(api.BFDDown))
	}
}
