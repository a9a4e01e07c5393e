package metrics

import (
	"context"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"

	"pimd/internal/api"
)

// Labels hold only the names of counters and of configured interfaces, never an
// address: hosts must not be able to add series.
var (
	info   = describe("info", "Always 1; the labels tell the version and the data plane.", "version", "dataplane")
	events = describe("events_total", "Ordinary work, by the counter's name.", "counter")
	faults = describe("faults_total", "Drops and refusals, by the counter's name.", "counter")

	routerGauges = []gauge[api.Status]{
		{describe("uptime_seconds", "Time since the daemon started."), func(s api.Status) float64 { return float64(s.Uptime) }},
		{describe("restarting", "1 while entries adopted at a restart are held."), func(s api.Status) float64 { return bit(s.Restarting) }},
		{describe("routes", "(*,G) and (S,G) routes."), func(s api.Status) float64 { return float64(s.Routes) }},
		{describe("kernel_entries", "Forwarding entries in the kernel."), func(s api.Status) float64 { return float64(s.Entries) }},
		{describe("embedded_rps", "Embedded RPs in use."), func(s api.Status) float64 { return float64(s.EmbeddedRPs) }},
	}
	interfaceGauges = []gauge[api.Interface]{
		{perInterface("up", "1 if the interface is in use."), func(i api.Interface) float64 { return bit(i.State == api.InterfaceUp) }},
		{perInterface("neighbors", "PIM neighbors."), func(i api.Interface) float64 { return float64(i.Neighbors) }},
		{perInterface("groups", "Groups with listeners."), func(i api.Interface) float64 { return float64(i.Groups) }},
		{perInterface("dr", "1 if we are the Designated Router."), func(i api.Interface) float64 { return bit(i.IsDR) }},
		{perInterface("querier", "1 if we are the MLD querier."), func(i api.Interface) float64 { return bit(i.IsQuerier) }},
	}
)

type gauge[R any] struct {
	desc  *prometheus.Desc
	value func(R) float64
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("pimd_"+name, help, labels, nil)
}

func perInterface(name, help string) *prometheus.Desc {
	return describe("interface_"+name, help, "interface")
}

func bit(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

// collector asks the daemon at each scrape, and never for its routes or groups.
type collector struct {
	ctx     context.Context
	backend api.Backend
}

// Describe sends nothing, so that registering does not ask a daemon that is still starting.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(c.ctx, patience)
	defer cancel()
	status, err := c.backend.Status(ctx)
	if err != nil {
		out <- prometheus.NewInvalidMetric(info, err)
		return
	}
	out <- prometheus.MustNewConstMetric(info, prometheus.GaugeValue, 1, label(status.Version), label(status.Dataplane))
	for _, g := range routerGauges {
		out <- prometheus.MustNewConstMetric(g.desc, prometheus.GaugeValue, g.value(status))
	}
	for i := range c.backend.Interfaces(ctx, api.Filter{}) {
		for _, g := range interfaceGauges {
			out <- prometheus.MustNewConstMetric(g.desc, prometheus.GaugeValue, g.value(i), label(i.Name))
		}
	}
	collectBFD(out, c.backend.BFDSessions(ctx, api.Filter{}))
	for counter := range c.backend.Counters(ctx, api.Filter{}) {
		desc := events
		if counter.Fault {
			desc = faults
		}
		out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(counter.Value), label(counter.Name))
	}
	// A listing may have ended early, and a failed scrape is better than a wrong one.
	if err := ctx.Err(); err != nil {
		out <- prometheus.NewInvalidMetric(info, err)
	}
}

// label makes any name valid UTF-8, and keeps different names different.
func label(name string) string {
	quoted := strconv.Quote(name)
	return quoted[1 : len(quoted)-1]
}
