package router

import (
	"errors"
	"time"

	"pimd/internal/api"
	"pimd/internal/base/timer"
	"pimd/mroute"
	"pimd/pim"
)

// sample is a reading of an entry's counters, from which `show` takes rates.
type sample struct {
	at                  timer.Time
	packets, bytes      uint64
	packetRate, bitRate float64
}

// addCounters takes rates over the time since the last look, or since the route began.
func (r *Router) addCounters(row *api.Route, route pim.Route) {
	const shortest, silence = time.Second, 5 * time.Second
	stats, err := r.pim.Stats(route.Flow)
	if err != nil {
		row.Installed = !errors.Is(err, mroute.ErrNoEntry)
		return
	}
	row.Packets, row.Bytes, row.WrongInterface = stats.Packets, stats.Bytes, stats.WrongInterface
	if stats.Packets == 0 {
		return
	}
	last, sampled := r.samples[route.Flow]
	if !sampled || last.packets > stats.Packets {
		last = sample{at: r.now.Add(-route.Uptime)}
		if route.Stale { // the counters are older than the route
			last = sample{at: r.now, packets: stats.Packets, bytes: stats.Bytes}
		}
	}
	if elapsed := r.now.Sub(last.at); elapsed >= shortest {
		last = sample{
			at: r.now, packets: stats.Packets, bytes: stats.Bytes,
			packetRate: float64(stats.Packets-last.packets) / elapsed.Seconds(),
			bitRate:    8 * float64(stats.Bytes-last.bytes) / elapsed.Seconds(),
		}
	}
	if r.samples[route.Flow] = last; stats.Idle < silence {
		row.PacketRate, row.BitRate = last.packetRate, last.bitRate
	}
}

// dropSamples forgets the entries that are deleted.
func (r *Router) dropSamples(changes []pim.Change) {
	for _, c := range changes {
		if c.Delete {
			delete(r.samples, c.Flow)
		}
	}
}
