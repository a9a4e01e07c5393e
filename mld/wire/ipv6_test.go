package wire

import (
	"errors"
	"fmt"
	"testing"

	"github.com/google/go-cmp/cmp"

	"pimd/mroute"
	"pimd/test/must"
)

const doneHex = "84000000 0000 0000" + groupHex

var envelopes = []struct {
	name    string
	next    byte
	payload string
	alert   bool
	err     error
}{
	{"as Linux sends it", 0, "3a00 05020000 0100" + doneHex, true, nil},
	{"Pad1 and an unknown option", 0, "3a01 00 1e03050200 05020000 00000000" + doneHex, true, nil},
	{"no extension header", 58, doneHex, false, nil},
	{"RSVP's Router Alert", 0, "3a00 05020001 0100" + doneHex, false, nil},
	{"Router Alert among Destination Options", 60, "3a00 05020000 0100" + doneHex, false, nil},
	{"both headers", 0, "3c00 05020000 0100 3a00 010400000000" + doneHex, true, nil},
	{"Hop-by-Hop Options twice", 0, "0000 05020000 0100 3a00 010400000000" + doneHex, false, ErrNotMLD},
	{"option beyond its header", 0, "3a00 05020000 0101" + doneHex, false, ErrBadIPv6},
	{"header beyond the packet", 0, "3aff 05020000 0100" + doneHex, false, ErrBadIPv6},
	{"fragment", 44, "3a00 0000 00000001" + doneHex, false, ErrNotMLD},
	{"UDP", 17, doneHex, false, ErrNotMLD},
	{"echo request", 58, "80000000 00000000", false, ErrNotMLD},
	{"no payload", 58, "", false, ErrNotMLD},
}

func envelope(t testing.TB, next byte, payload string) []byte {
	return unhex(t, fmt.Sprintf("6c100000 %04x %02x 01 fe800000000000000000000000000001", len(unhex(t, payload)), next)+groupHex+payload)
}

func TestUnwrap(t *testing.T) {
	for _, e := range envelopes {
		packet := envelope(t, e.next, e.payload)
		want := mroute.Packet{Src: sender, Dst: group, HopLimit: 1, TrafficClass: 0xc1, RouterAlert: e.alert, Payload: unhex(t, doneHex)}
		if e.err != nil {
			want = mroute.Packet{}
		}
		got, err := Unwrap(append(packet, "padding"...))
		if diff := cmp.Diff(want, got, equal); !errors.Is(err, e.err) || diff != "" {
			t.Errorf("%s: error %v, -want +got:\n%s", e.name, err, diff)
		}
		for n := range packet {
			if _, err := Unwrap(packet[:n]); !errors.Is(err, ErrBadIPv6) {
				t.Errorf("%s, cut to %d bytes: %v", e.name, n, err)
			}
		}
	}
}

func FuzzUnwrap(f *testing.F) {
	for _, e := range envelopes {
		f.Add(envelope(f, e.next, e.payload))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		p, err := Unwrap(b)
		if err != nil {
			return
		}
		again, err := Unwrap(must.Value(Wrap(nil, p)))
		if diff := cmp.Diff(p, again, equal); err != nil || diff != "" {
			t.Fatalf("error %v, -first +second:\n%s", err, diff)
		}
	})
}
