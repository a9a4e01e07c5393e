package daemon

import (
	"net/netip"
	"strings"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"pimd/internal/api"
	"pimd/internal/base/report"
)

// This file keeps the log short: what the network causes is counted, and only
// the start of a run of faults is logged.

const (
	// A fault is logged again after a pause of faultPause, or if it has gone on for faultReminder.
	faultPause    = time.Minute
	faultReminder = time.Hour
	// Lines about neighbors and interfaces.
	noticesPerSecond = 0.2
	noticeBurst      = 100
)

var (
	upcallsLost   = report.NewFault("kernel_upcalls_lost", "data packets for the daemon came faster than it could take them")
	messagesLost  = report.NewFault("socket_receive_dropped", "PIM or MLD messages came faster than the daemon could take them")
	messagesCut   = report.NewFault("socket_malformed", "a PIM or MLD packet is cut short, or its IPv6 header is broken")
	messagesHeld  = report.NewFault("socket_send_dropped", "a link was too busy to take a PIM or MLD message")
	registersLate = report.NewFault("socket_registers_expired", "Registers waited over a second for the daemon, and their data was dropped")
	linesLost     = report.NewWarning("log_lines_lost", "the log's reader stalled or left")
	noticesHidden = report.NewWarning("log_lines_suppressed", "changes came too fast for the log; `pimd watch` shows them all")
)

type logLimiter struct {
	faults  map[*report.Counter]loggedFault
	errors  map[*report.Counter]error  // the last behind each counter of the daemon's own
	totals  map[*report.Counter]uint64 // of what is counted elsewhere, and which `pimd clear` does not reset
	notices *rate.Limiter
}

type loggedFault struct {
	value        uint64
	seen, logged time.Time
}

func newLogLimiter() logLimiter {
	return logLimiter{
		faults: map[*report.Counter]loggedFault{}, errors: map[*report.Counter]error{}, totals: map[*report.Counter]uint64{},
		notices: rate.NewLimiter(noticesPerSecond, noticeBurst),
	}
}

func (l *logLimiter) allow() bool { return l.notices.Allow() }

// check counts an error, if there is one.
func (d *daemon) check(c *report.Counter, err error, about report.About) {
	if err != nil {
		d.router.Recorder().Count(c, about)
		d.logLimiter.errors[c] = err
	}
}

func (d *daemon) countKernelDrops() {
	rec, dropped := d.router.Recorder(), d.sockets.Dropped()
	for c, total := range map[*report.Counter]uint64{
		upcallsLost:   d.plane.Lost(),
		messagesLost:  dropped.Hellos + dropped.Control + dropped.Registers + dropped.MLD,
		messagesCut:   dropped.Malformed,
		messagesHeld:  dropped.Unsent,
		registersLate: dropped.Expired,
		linesLost:     d.log.Lost(),
	} {
		if known := d.logLimiter.totals[c]; total > known {
			d.logLimiter.totals[c] = total
			rec.Add(c, total-known, report.About{})
		}
	}
}

func (d *daemon) logFaults() {
	now := time.Now()
	for c, tally := range d.router.Recorder().All() {
		if tally.Value == 0 {
			delete(d.logLimiter.faults, c) // it may have been cleared
		}
		if !c.Fault || tally.Value == 0 || tally.Value == d.logLimiter.faults[c].value {
			continue
		}
		f := d.logLimiter.faults[c]
		if now.Sub(f.seen) >= faultPause || now.Sub(f.logged) >= faultReminder {
			f.logged = now
			d.log.Warn(c.Meaning, append(d.fields(tally.Last),
				heaviestField(d.router.Heaviest(c, tally.Last)), zap.String("counter", c.Name), zap.Uint64("count", tally.Value), zap.Error(d.logLimiter.errors[c]))...)
		}
		f.value, f.seen = tally.Value, now
		d.logLimiter.faults[c] = f
	}
}

func heaviestField(h api.Holder) zap.Field {
	if h == (api.Holder{}) {
		return zap.Skip()
	}
	return zap.Stringer("heaviest", h)
}

func (d *daemon) logEvent(e report.Event) {
	level := zap.DebugLevel
	if e.Notable {
		level = zap.InfoLevel
	}
	if !d.log.Core().Enabled(level) {
		return
	}
	if !d.log.Core().Enabled(zap.DebugLevel) && !d.logLimiter.allow() {
		d.router.Recorder().Count(noticesHidden, e.About)
		return
	}
	d.log.Log(level, strings.ReplaceAll(string(e.Kind), "_", " "), d.fields(e.About)...)
}

func (d *daemon) fields(about report.About) (fields []zap.Field) {
	if about.IfIndex != 0 {
		fields = append(fields, zap.String("interface", d.router.Name(about.IfIndex)))
	}
	add := func(key string, addr netip.Addr) {
		if addr.IsValid() {
			fields = append(fields, zap.Stringer(key, addr))
		}
	}
	add("source", about.Source)
	add("group", about.Group)
	add("peer", about.Peer)
	return fields
}
