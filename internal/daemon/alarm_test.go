package daemon

import (
	"testing"
	"time"

	"pimd/internal/base/timer"
)

func TestAlarmRingsForTheEarliestDeadlineUntilClosed(t *testing.T) {
	a, err := openAlarm()
	if err != nil {
		t.Fatal(err)
	}
	const now = timer.Time(time.Second)
	rings, ended := make(chan struct{}), make(chan struct{})
	go func() { a.each(func() { rings <- struct{}{} }); close(ended) }()
	await := func(c chan struct{}, what string) {
		t.Helper()
		select {
		case <-c:
		case <-time.After(time.Minute):
			t.Fatal("timed out waiting for", what)
		}
	}
	await(rings, "the first call")
	for _, wait := range []time.Duration{time.Millisecond, 0, -time.Millisecond} {
		a.at = timer.Off
		for _, next := range []timer.Time{now.Add(time.Hour), now.Add(wait), now.Add(time.Hour), timer.Off} {
			a.set(next, now)
		}
		await(rings, "a ring in "+wait.String())
	}
	a.Close()
	await(ended, "the end")
}
