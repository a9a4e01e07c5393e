package daemon

import (
	"testing"
	"testing/synctest"
	"time"

	"pimd/internal/base/report"
)

func TestARunOfFaultsIsOneLine(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		run := func(length time.Duration, perSecond uint64) {
			for range length / time.Second {
				b.router.Recorder().Add(messagesCut, perSecond, report.About{})
				b.logFaults()
				time.Sleep(time.Second)
			}
		}
		run(time.Minute, 0)
		b.expectLines(0)
		run(faultReminder, 20_000)
		b.expectLines(1)
		run(time.Second, 1)
		b.expectLines(2) // the reminder

		run(faultPause/2, 0)
		run(time.Second, 1)
		b.expectLines(2)
		run(faultPause, 0)
		run(time.Second, 1)
		b.expectLines(3) // a new run

		b.router.Recorder().Count(relayFailed, report.About{})
		b.logFaults()
		b.expectLines(4) // one fault hides no other
	})
}

func TestNoticesAreLimitedUnlessDebugging(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		publish := func(notable bool) {
			for range 1000 {
				b.publish([]report.Event{{Kind: "neighbor_up", Notable: notable}})
			}
		}
		publish(false)
		b.expectLines(0)
		publish(true)
		b.expectLines(noticeBurst)
		b.expectCount(noticesHidden, 1000-noticeBurst)
		time.Sleep(time.Minute)
		publish(true)
		b.expectLines(noticeBurst + 12)

		if err := b.log.SetLevel("debug"); err != nil {
			t.Fatal(err)
		}
		publish(true)
		b.expectLines(noticeBurst + 12 + 1000)
	})
}
