package report

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"pimd/mroute"
)

var (
	work    = NewCounter("test_work", "work")
	warning = NewWarning("test_warning", "a warning")
	fault   = NewFault("test_fault", "a fault")
)

func aboutGroup(i int) About {
	return About{Flow: mroute.Flow{Group: netip.AddrFrom16([16]byte{0: 0xff, 1: 0x0e, 14: byte(i >> 8), 15: byte(i)})}}
}

func TestTalliesKeepTheirLastOccasion(t *testing.T) {
	r := NewRecorder()
	r.Count(work, aboutGroup(1))
	r.Now = 7
	r.Add(work, 4, aboutGroup(2))
	want := map[*Counter]Tally{work: {5, aboutGroup(2), 7}, warning: {}, fault: {}}
	if got := maps.Collect(r.All()); !maps.Equal(got, want) || r.Tally(work) != want[work] {
		t.Errorf("got %v, want %v", got, want)
	}
	if other := NewRecorder().Tally(work); other.Value != 0 {
		t.Errorf("another recorder has %v", other)
	}
}

func TestOnlyFaultsThatBlockAreRemembered(t *testing.T) {
	r, about := NewRecorder(), aboutGroup(1)
	r.Now = 7
	for _, c := range []*Counter{fault, warning, work} {
		r.Count(c, about)
	}
	if got, ok := r.LastFault(about.Group); !ok || got != (Fault{fault, about, 7}) {
		t.Errorf("got %v, %v", got, ok)
	}
	r.ForgetFaults()
	if got, ok := r.LastFault(about.Group); ok {
		t.Errorf("%v was not forgotten", got)
	}
}

func TestAFloodOfFaultsUsesEverySlotAndBlamesNoOtherGroup(t *testing.T) {
	const groups = 16 * recentFaults
	r, known := NewRecorder(), 0
	for i := range groups {
		r.Count(fault, aboutGroup(i))
	}
	for i := range groups {
		if _, ok := r.LastFault(aboutGroup(i).Group); ok {
			known++
		}
	}
	if known != recentFaults {
		t.Errorf("%d groups are known, want %d", known, recentFaults)
	}
}

func TestEventsKeepTheirOrder(t *testing.T) {
	r := NewRecorder()
	Observer(r.Observe).Notice("rare", aboutGroup(1))
	Observer(r.Observe).Event("routine", aboutGroup(2))
	if want := []Event{{"rare", aboutGroup(1), true}, {"routine", aboutGroup(2), false}}; !slices.Equal(r.Events, want) {
		t.Errorf("got %v, want %v", r.Events, want)
	}
}
