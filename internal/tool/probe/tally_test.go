package probe

import (
	"encoding/json"
	"fmt"
	"math"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pimd/test/labtest"
)

var (
	group   = netip.MustParseAddr("ff3e::8000:1")
	sourceA = netip.MustParseAddr("2001:db8::a")
	sourceB = netip.MustParseAddr("2001:db8::b")
)

func (t *tally) feed(source netip.Addr, stream uint32, sequences ...uint64) {
	for _, sequence := range sequences {
		d := datagram{source: source, start: make([]byte, MinSize)}
		header{stream, sequence}.put(d.start)
		t.add(d, 1500*time.Microsecond)
	}
}

func want(t *testing.T, what, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %s\nwant %s", what, got, want)
	}
}

func TestTally(t *testing.T) {
	var tally tally
	tally.feed(sourceB, 1, 62, 63, 66, 64, 64, 64, 61, 68)
	tally.feed(sourceA, 1, 0, 1)
	tally.feed(sourceA, 2, 0, math.MaxUint64) // a second sender, and a number that none reaches
	tally.add(datagram{source: sourceA, start: []byte("pimd"), overflows: 3}, 0)

	result := tally.result()
	result.Group, result.Port, result.Duration = group, DefaultPort, 2.00012
	want(t, "text", result.String(), `ff3e::8000:1 port 5001: received 9, lost 2, duplicates 2, reordered 2 in 2s
  from 2001:db8::a: received 2, lost 0, duplicates 0, reordered 0
    numbers 0 to 1, the first 1.5ms after the join
  from 2001:db8::a: received 1, lost 0, duplicates 0, reordered 0
    numbers 0 to 0, the first 1.5ms after the join
  from 2001:db8::b: received 6, lost 2, duplicates 2, reordered 2
    numbers 61 to 68, the first 1.5ms after the join
  not from pimd send: 2
  dropped by this host's socket, not by the network: 3`)

	result.Sources = result.Sources[2:]
	text, err := json.Marshal(result)
	if err != nil {
		t.Fatal(err)
	}
	want(t, "JSON", string(text), `{"group":"ff3e::8000:1","port":5001,"received":9,"lost":2,"duplicates":2,"reordered":2,`+
		`"sources":[{"source":"2001:db8::b","received":6,"lost":2,"duplicates":2,"reordered":2,"first_sequence":61,"last_sequence":68,`+
		`"time_to_first_seconds":0.0015}],"foreign":2,"overflows":3,"duration_seconds":2.00012}`)

	seen := labtest.Seen(tally.seen(sourceB))
	want(t, "seen", fmt.Sprint(seen, seen.Missing(60, 70), seen.Repeated()), "map[61:1 62:1 63:1 64:3 66:1 68:1] [60 65 67 69] [64]")
	want(t, "seen from all", fmt.Sprint(labtest.Seen(tally.seen(netip.Addr{})).Repeated()), "[0 64]")
}

// These fail before any socket is opened.
func TestBadOptions(t *testing.T) {
	for complaint, o := range map[string]SendOptions{
		"multicast address": {Group: sourceA},
		"group 239.1.1.1":   {Group: netip.MustParseAddr("239.1.1.1")},
		"unicast address":   {Group: group, Source: group},
		"rate -1":           {Group: group, Rate: -1},
		"rate NaN":          {Group: group, Rate: math.NaN()},
		"count -1":          {Group: group, Count: -1},
		"from 16 to 65527":  {Group: group, Size: 15},
		"from 1 to 255":     {Group: group, HopLimit: 256},
	} {
		if _, err := NewSender(o); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("%+v: %v, want %q", o, err, complaint)
		}
	}
	for _, o := range []ListenOptions{{}, {Group: group, Source: group}, {Group: group, Count: -1}} {
		if _, err := NewListener(o); err == nil {
			t.Errorf("%+v: no error", o)
		}
	}
}
