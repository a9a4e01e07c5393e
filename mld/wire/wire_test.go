package wire

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"pimd/mroute"
	"pimd/test/must"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

var (
	sender  = netip.MustParseAddr("fe80::1")
	group   = netip.MustParseAddr("ff0e::1234")
	sources = []netip.Addr{netip.MustParseAddr("2001:db8::a"), netip.MustParseAddr("2001:db8::b")}

	equal = cmp.Options{cmpopts.EquateComparable(netip.Addr{}), cmpopts.EquateEmpty(), cmpopts.IgnoreUnexported(Report{})}
)

const (
	groupHex   = " ff0e0000000000000000000000001234 "
	sourcesHex = " 20010db800000000000000000000000a 20010db800000000000000000000000b "
	zeroHex    = " 00000000000000000000000000000000 "
)

// samples are laid out from the RFCs' figures, with the checksum left zero.
var samples = []struct {
	message Message
	hex     string
}{
	{&Query{MaxResponse: 10 * time.Second, Robustness: 2, Interval: 125 * time.Second}, "82000000 2710 0000" + zeroHex + "02 7d 0000"},
	{
		&Query{MaxResponse: 65536 * time.Millisecond, Group: group, Suppress: true, Robustness: 7, Interval: 272 * time.Second, Sources: sources},
		"82000000 9000 0000" + groupHex + "0f 91 0002" + sourcesHex,
	},
	{&Query{V1: true, MaxResponse: 65535 * time.Millisecond, Group: group}, "82000000 ffff 0000" + groupHex},
	{&ReportV1{group}, "83000000 0000 0000" + groupHex},
	{&Done{group}, "84000000 0000 0000" + groupHex},
	{
		&Report{Records: []Record{{Allow, group, sources}, {ToExclude, group, nil}, {9, group, sources}}},
		"8f000000 0000 0003 05000002" + groupHex + sourcesHex + "04000000" + groupHex + "09000002" + groupHex + sourcesHex,
	},
	{&Report{}, "8f000000 0000 0000"},
	{&Advertisement{Interval: 20 * time.Second, QueryInterval: 300 * time.Second, Robustness: 9}, "97140000 012c 0009"},
}

func unhex(t testing.TB, text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func wantDecoded(t *testing.T, d *Decoder, b []byte, want Message) {
	t.Helper()
	got, err := d.Decode(b)
	if diff := cmp.Diff(want, got, equal); err != nil || diff != "" {
		t.Errorf("%x: error %v, -want +got:\n%s", b, err, diff)
	}
}

func TestLayout(t *testing.T) {
	var reused Decoder
	for _, s := range slices.Concat(samples, samples) {
		want := unhex(t, s.hex)
		wantDecoded(t, &reused, want, s.message)

		got := must.Value(s.message.Append([]byte("kept"), sender, group))
		if !ChecksumOK(got[4:], sender, group) || ChecksumOK(got[4:], sender, AllNodes) {
			t.Errorf("%x: wrong checksum", got)
		}
		got[6], got[7] = 0, 0
		if !bytes.Equal(got, append([]byte("kept"), want...)) {
			t.Errorf("got %x, want %x", got[4:], want)
		}
	}
}

func TestTruncation(t *testing.T) {
	for _, s := range samples {
		whole := unhex(t, s.hex)
		for n := 1; n < len(whole); n++ {
			m, err := new(Decoder).Decode(whole[:n])
			if q, ok := m.(*Query); ok && q.V1 && n == v1Len { // RFC 9777 section 8.1
				continue
			}
			if !errors.Is(err, ErrTruncated) {
				t.Errorf("%x: %v", whole[:n], err)
			}
		}
	}
}

func TestSolicitationAndTermination(t *testing.T) {
	for header, m := range map[string]Message{"98000000": &Solicitation{}, "99000000": &Termination{}} {
		bare, got := unhex(t, header), must.Value(m.Append(nil, sender, group))
		wantDecoded(t, new(Decoder), bare, m)
		wantDecoded(t, new(Decoder), got, m)
		if _, err := new(Decoder).Decode(bare[:3]); !errors.Is(err, ErrTruncated) {
			t.Errorf("%x: %v", bare[:3], err)
		}
		if !ChecksumOK(got, sender, group) || !bytes.Equal(slices.Replace(got, 2, 4, 0, 0), append(bare, 0, 0, 0, 0)) {
			t.Errorf("%T is %x", m, got)
		}
	}
}

func TestOtherTypes(t *testing.T) {
	for _, b := range [][]byte{nil, unhex(t, "87000000 00000000"+groupHex)} {
		if _, err := new(Decoder).Decode(b); !errors.Is(err, ErrNotMLD) {
			t.Errorf("%x: %v", b, err)
		}
	}
	if err := new(Done).Decode(must.Value((&ReportV1{group}).Append(nil, sender, group))); !errors.Is(err, ErrNotMLD) {
		t.Errorf("a Report as a Done: %v", err)
	}
}

func TestReservedAuxiliaryAndAdditionalDataAreIgnored(t *testing.T) {
	wantDecoded(t, new(Decoder), unhex(t, "8fff0000 ffff 0002 01020002"+groupHex+sourcesHex+"1111111122222222 02000000"+groupHex+"333333"),
		&Report{Records: []Record{{IsInclude, group, sources}, {IsExclude, group, nil}}})
	wantDecoded(t, new(Decoder), unhex(t, "82ff0000 0000 ffff"+groupHex+"f2 00 0000"+sourcesHex), &Query{Group: group, Robustness: 2})
	wantDecoded(t, new(Decoder), unhex(t, "83ff0000 ffff ffff"+groupHex+"33"), &ReportV1{group})
}

func TestValuesAreRounded(t *testing.T) {
	const ms, s = time.Millisecond, time.Second
	for _, c := range [][2]Query{
		{{MaxResponse: 32775 * ms, Interval: 129 * s, Robustness: 8}, {MaxResponse: 32768 * ms, Interval: 136 * s}},
		{{MaxResponse: 8387584 * ms, Interval: 31743 * s}, {MaxResponse: 8387584 * ms, Interval: 31744 * s}},
		{{MaxResponse: ms / 2, Interval: ms}, {Interval: s}},
		{{V1: true, MaxResponse: 65535*ms + ms/2}, {V1: true, MaxResponse: 65535 * ms}},
	} {
		wantDecoded(t, new(Decoder), must.Value(c[0].Append(nil, sender, group)), &c[1])
	}
}

func TestValuesThatDoNotFit(t *testing.T) {
	ipv4 := netip.MustParseAddr("224.0.0.9")
	for name, c := range map[string]struct {
		message Message
		want    error
	}{
		"long response":       {&Query{MaxResponse: 8387585 * time.Millisecond}, ErrValue},
		"long interval":       {&Query{Interval: 31745 * time.Second}, ErrValue},
		"negative response":   {&Query{MaxResponse: -1}, ErrValue},
		"negative in MLDv1":   {&Query{V1: true, MaxResponse: -1}, ErrValue},
		"negative interval":   {&Query{Interval: -time.Hour}, ErrValue},
		"negative robustness": {&Query{Robustness: -1}, ErrValue},
		"rare Advertisements": {&Advertisement{Interval: 256 * time.Second}, ErrValue},
		"rare Queries":        {&Advertisement{QueryInterval: 65536 * time.Second}, ErrValue},
		"too robust":          {&Advertisement{Robustness: 65536}, ErrValue},
		"long in MLDv1":       {&Query{V1: true, MaxResponse: 65536 * time.Millisecond}, ErrValue},
		"sources in MLDv1":    {&Query{V1: true, Group: group, Sources: sources}, ErrValue},
		"IPv4 group":          {&ReportV1{ipv4}, ErrValue},
		"no group":            {&Done{}, ErrValue},
		"IPv4 source":         {&Report{Records: []Record{{Allow, group, []netip.Addr{ipv4}}}}, ErrValue},
		"65536 sources":       {&Query{Group: group, Sources: slices.Repeat(sources, 1<<15)}, ErrTooLong},
		"65536 in a record":   {&Report{Records: []Record{{Allow, group, slices.Repeat(sources, 1<<15)}}}, ErrTooLong},
		"65536 records":       {&Report{Records: slices.Repeat([]Record{{ToExclude, group, nil}}, 1<<16)}, ErrTooLong},
		"no room for IPv6":    {&Report{Records: slices.Repeat([]Record{{ToExclude, group, nil}}, 3276)}, ErrTooLong},
	} {
		if b, err := c.message.Append([]byte("kept"), sender, group); !errors.Is(err, c.want) || string(b) != "kept" {
			t.Errorf("%s: %d bytes and error %v, want 4 and %v", name, len(b), err, c.want)
		}
	}
	if _, err := (&Done{group}).Append(nil, ipv4, group); !errors.Is(err, ErrValue) {
		t.Errorf("from IPv4: %v", err)
	}
	if _, err := Wrap(nil, mroute.Packet{Src: sender, Dst: group, Payload: make([]byte, 1<<16)}); !errors.Is(err, ErrTooLong) {
		t.Errorf("a payload of 65,536 bytes: %v", err)
	}
}

func TestEveryTimeCode(t *testing.T) {
	for _, c := range []timeCode{maxResponseCode, intervalCode} {
		for code := c.largest(); code > 0; code-- {
			d := c.decode(code)
			if c.floor(d) != code || c.ceil(d) != code || c.floor(d-1) != code-1 || c.ceil(d-1) != code {
				t.Fatalf("code %#x, which is %v", code, d)
			}
		}
	}
}

func TestReuseAllocatesNothing(t *testing.T) {
	var d Decoder
	buffer := make([]byte, 0, 1500)
	for _, s := range samples {
		packet := must.Value(Wrap(nil, must.Value(Packet(0, s.message, sender, group))))
		if n := testing.AllocsPerRun(10, func() {
			p, err := Unwrap(packet)
			m, decodeErr := d.Decode(p.Payload)
			if err != nil || decodeErr != nil || !ChecksumOK(must.Value(m.Append(buffer, p.Src, p.Dst)), p.Src, p.Dst) {
				t.Fatal("no round trip", err, decodeErr)
			}
		}); n != 0 {
			t.Errorf("%T: %v allocations", s.message, n)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, s := range samples {
		f.Add(unhex(f, s.hex))
	}
	f.Add(unhex(f, "8f000000 0000 ffff 01ffffff"+groupHex))
	f.Fuzz(func(t *testing.T, b []byte) {
		var d Decoder
		m, err := d.Decode(b)
		if held := cap(d.report.sources) + cap(d.report.Records) + cap(d.query.Sources); held > len(b)/4 {
			t.Fatalf("room for %d items from %d bytes", held, len(b))
		}
		if err != nil || len(b) > maxLen {
			return
		}
		again := must.Value(m.Append(nil, sender, group))
		if len(again) > max(len(b), advertisementLen) || !ChecksumOK(again, sender, group) {
			t.Fatalf("encoded as %x", again)
		}
		wantDecoded(t, new(Decoder), again, m)
	})
}

func BenchmarkDecodeFullReport(b *testing.B) {
	report := Report{Records: slices.Repeat([]Record{{IsInclude, group, sources}}, 27)}
	message := must.Value(report.Append(nil, sender, group))
	b.SetBytes(int64(len(message)))
	b.ReportAllocs()
	for b.Loop() {
		if err := report.Decode(message); err != nil {
			b.Fatal(err)
		}
	}
}
