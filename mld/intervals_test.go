package mld

import (
	"testing"
	"time"

	"pimd/mld/wire"
)

const largestQQI = 31744 * time.Second

func TestAnotherQueriersTimersAreCapped(t *testing.T) {
	for _, robustness := range []int{0, 1, 2, 6} {
		b := newBench(t)
		b.hear(lowerRouter, &wire.Query{Robustness: robustness, Interval: largestQQI})
		b.report(wire.IsExclude, "")
		b.wantState("EXCLUDE=3020()")
		// We ask in time for the listeners, should that querier really be so slow.
		b.wait(3006)
		b.wantQuerier(b.address)
	}
	b := newBench(t)
	b.hear(lowerRouter, &wire.Query{Robustness: 7, Interval: largestQQI})
	b.report(wire.IsExclude, "")
	b.wait(3020)
	b.wantState("none")
}

func TestOurOwnLongerTimersRaiseTheCap(t *testing.T) {
	b := newBench(t)
	b.settings.QueryInterval = time.Hour
	b.configure()
	b.hear(lowerRouter, &wire.Query{Robustness: 4, Interval: largestQQI})
	b.report(wire.IsExclude, "")
	b.wantState("EXCLUDE=7220()")
}
