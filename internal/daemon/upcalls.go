package daemon

import (
	"errors"
	"fmt"
	"time"

	"pimd/internal/base/report"
	"pimd/mroute"
)

// maxUpcallAge is how long a data packet may have waited for the daemon. A later one does a stream more harm than good.
const maxUpcallAge = time.Second

var upcallsExpired = report.NewWarning("kernel_upcalls_expired", "a data packet had waited more than a second for the daemon, and was dropped")

// upcall lets the core learn of a flow even from a packet that is too old to be sent on.
func (d *daemon) upcall(u mroute.Upcall) {
	if u.Packet != nil && time.Since(u.Arrived) > maxUpcallAge {
		u.Packet, u.Dropped = nil, true
		d.router.Recorder().Count(upcallsExpired, report.About{IfIndex: u.In, Flow: u.Flow})
	}
	d.router.Upcall(u)
}

// countDrops tells the core what the kernel has not forwarded, and the log what it needs to mend that.
func (d *daemon) countDrops() {
	for _, drop := range d.plane.Drops() {
		switch counter := d.router.Dropped(drop); {
		case drop.MTU != 0:
			d.logLimiter.errors[counter] = fmt.Errorf("the MTU is %d", drop.MTU)
		case drop.By != "":
			d.logLimiter.errors[counter] = errors.New("by " + drop.By)
		}
	}
}
