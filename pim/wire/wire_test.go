package wire

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"pimd/test/must"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

var (
	src    = netip.MustParseAddr("fe80::1")
	source = netip.MustParseAddr("2001:db8::5")
	rp     = netip.MustParseAddr("2001:db8::7")
	group  = netip.MustParseAddr("ff0e::9")
	single = netip.PrefixFrom(group, 128)
)

// The addresses above as they are sent, in hexadecimal.
const (
	hexSource = "20010db8000000000000000000000005"
	hexGroup  = "ff0e0000000000000000000000000009"
	hexInner  = "60000000 0002 11 40" + hexSource + hexGroup + "abcd"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func diff(want, got Message) string {
	return cmp.Diff(want, got, cmpopts.EquateEmpty(), cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{}),
		cmpopts.IgnoreUnexported(JoinPrune{}, Bootstrap{}))
}

var samples = []struct {
	name    string
	typ     Type
	message Message
}{
	{"Hello", TypeHello, &Hello{
		Holdtime: 105, HasHoldtime: true, DRPriority: 1 << 31, HasDRPriority: true, GenerationID: 7, HasGenerationID: true,
		LANPruneDelay: LANPruneDelay{true, 500 * time.Millisecond, time.Minute}, HasLANPruneDelay: true,
		Addresses: []netip.Addr{source, rp}, Unknown: []Option{{65001, []byte{1, 2, 3}}, {26, nil}, {24, unhex("0100 c0000201")}},
	}},
	{"bare Hello", TypeHello, &Hello{}},
	{"Register", TypeRegister, &Register{Source: source, Group: group, Packet: unhex(hexInner)}},
	{"Null-Register", TypeRegister, &Register{Null: true, Source: source, Group: group}},
	{"Register-Stop", TypeRegisterStop, &RegisterStop{Group: group, Source: source}},
	{"wildcard Register-Stop", TypeRegisterStop, &RegisterStop{Group: group}},
	{"Assert", TypeAssert, &Assert{Group: group, Source: source, Preference: 110, Metric: 20}},
	{"AssertCancel", TypeAssert, &Assert{Group: group, RPT: true, Preference: 1<<31 - 1, Metric: 1<<32 - 1}},
	{"full Join/Prune", TypeJoinPrune, &JoinPrune{Upstream: src, Holdtime: HoldForever, Groups: slices.Repeat(
		[]GroupSet{{Group: single, Joins: []Source{{Addr: source}}}}, MaxGroups)}},
	{"Join/Prune", TypeJoinPrune, &JoinPrune{Upstream: src, Holdtime: 210, Groups: []GroupSet{
		{Group: single, Joins: []Source{{rp, true, true}}, Prunes: []Source{{source, false, true}, {Addr: rp}}},
		{Group: netip.MustParsePrefix("ff00::/8"), Bidir: true},
	}}},
	{"Bootstrap", TypeBootstrap, &Bootstrap{NoForward: true, FragmentTag: 9, HashMaskLength: 126, Priority: 64, BSR: rp, Ranges: []BootstrapRange{
		{GroupRange{Prefix: netip.MustParsePrefix("ff05::/16"), AdminScope: true}, 3, []BootstrapRP{{rp, 150, 192}, {source, 0, 1}}},
		{GroupRange: GroupRange{Prefix: single, Bidir: true}},
	}}},
	{"empty Bootstrap", TypeBootstrap, &Bootstrap{BSR: rp}},
	{"Candidate-RP", TypeCandidateRP, &CandidateRP{Priority: 192, Holdtime: 150, RP: rp, Groups: []GroupRange{{single, true, true}}}},
}

func TestRoundTrip(t *testing.T) {
	reused := map[Type]Message{} // nothing may be left over from the message before
	for _, s := range samples {
		b := must.Value(s.message.Append([]byte("odd"), src, AllPIMRouters))
		msg, intact := bytes.CutPrefix(b, []byte("odd"))
		if typ, err := Check(src, AllPIMRouters, msg); !intact || err != nil || typ != s.typ {
			t.Fatalf("%s: Check = %v, %v; prefix intact: %v", s.name, typ, err, intact)
		}
		if _, err := Check(source, AllPIMRouters, msg); !errors.Is(err, ErrChecksum) {
			t.Errorf("%s from another source: %v", s.name, err)
		}
		if reused[s.typ] == nil {
			reused[s.typ] = New(s.typ)
		}
		if err := reused[s.typ].Decode(msg); err != nil {
			t.Fatalf("%s: %v", s.name, err)
		}
		if d := diff(s.message, reused[s.typ]); d != "" {
			t.Errorf("%s: %s", s.name, d)
		}
	}
}

func TestLayout(t *testing.T) {
	for want, m := range map[string]Message{
		"2000 0002 0004 ffff ffff": &Hello{HasLANPruneDelay: true, LANPruneDelay: LANPruneDelay{true, 32767 * time.Millisecond, 65535 * time.Millisecond}},
		"2000 fde9 0001 07":        &Hello{Unknown: []Option{{65001, []byte{7}}}},
		"2100 40000000 60000000 0004 67 ff" + hexSource + hexGroup + "0000 d2be":                         &Register{Null: true, Source: source, Group: group},
		"2500 02000080" + hexGroup + "0200" + hexSource + "7fffffff 00000001":                            &Assert{Group: group, Source: source, Preference: 1<<31 - 1, Metric: 1},
		"2480 0001 02 03 0200" + hexSource:                                                               &Bootstrap{NoForward: true, FragmentTag: 1, HashMaskLength: 2, Priority: 3, BSR: source},
		"2300 0200" + hexSource + "0001 00d2 02000080" + hexGroup + "0000 0001" + "02000580" + hexSource: &JoinPrune{Upstream: source, Holdtime: 210, Groups: []GroupSet{{Group: single, Prunes: []Source{{Addr: source, RPT: true}}}}},
	} {
		if got := slices.Delete(must.Value(m.Append(nil, src, rp)), 2, 4); !bytes.Equal(got, unhex(want)) {
			t.Errorf("%T without its checksum:\n got %x\nwant %x", m, got, unhex(want))
		}
	}
}

func TestCheck(t *testing.T) {
	sealed := func(s string) []byte { return must.Value((&writer{b: unhex(s)}).finish(src, rp)) }
	for _, c := range []struct {
		name string
		msg  []byte
		want error
	}{
		{"short", unhex("200000"), ErrTruncated},
		{"version 1", sealed("10000000"), ErrVersion},
		{"unknown type", sealed("2f100000"), nil},
		{"short Register", sealed("21000000 0000"), ErrTruncated},
		{"Register summed whole", sealed("21000000 00000000" + hexInner), nil},
		{"Register summed over its header", append(sealed("21000000 00000000"), unhex(hexInner)...), nil},
		{"Hello summed over 8 bytes", append(sealed("20000000 00630000"), 0, 9, 0, 0), ErrChecksum},
	} {
		if _, err := Check(src, rp, c.msg); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.name, err, c.want)
		}
	}
}

const (
	joinPruneStart = "23000000 0200" + hexSource + "0001 00d2"
	bootstrapStart = "24000000 0001 7e 40 0200" + hexSource
	nullStart      = "21000000 40000000 60000000"
)

func TestTolerated(t *testing.T) {
	null := &Register{Null: true, Source: source, Group: group}
	for _, c := range []struct {
		name, msg string
		want      Message
	}{
		{"flag bits and unknown options", "20ff0000 fde9 0003 010203 0001 0002 0069", &Hello{Holdtime: 105, HasHoldtime: true, Unknown: []Option{{65001, []byte{1, 2, 3}}}}},
		{"IPv4 Address List", "20000000 0018 0006 0100 c0000201", &Hello{Unknown: []Option{{24, unhex("0100 c0000201")}}}},
		{"Border bit and padding", "21000000 80000000" + hexInner + "0000", &Register{Source: source, Group: group, Packet: unhex(hexInner)}},
		{"no dummy PIM header", nullStart + "0000 67 01" + hexSource + hexGroup, null},
		{"dummy Length in the wrong byte order", nullStart + "0400 67 ff" + hexSource + hexGroup + "0000d2be", null},
		{
			"Join Attributes between plain entries",
			joinPruneStart + "02000080" + hexGroup + "0003 0001 02000480" + hexSource + "02010780" + hexSource + "8002 abcd 4500" +
				"01010420 c0000201 4001 ff 02010580" + hexSource + "c401 00",
			&JoinPrune{Upstream: source, Holdtime: 210, Groups: []GroupSet{{
				Group: single, Joins: []Source{{Addr: source}, {source, true, true}}, Prunes: []Source{{Addr: source, RPT: true}},
			}}},
		},
		{
			"Join Attributes of the neighbor and the group",
			"23000000 0201" + hexSource + "4001 ff 0001 00d2 02010080" + hexGroup + "4000 0001 0000 02000480" + hexSource,
			&JoinPrune{Upstream: source, Holdtime: 210, Groups: []GroupSet{{Group: single, Joins: []Source{{Addr: source}}}}},
		},
		{
			"mixed families",
			"23000000 0200" + hexSource + "0002 00d2 01000020 e0000109 0001 0000 01000420 c0000201" +
				"02000080" + hexGroup + "0002 0000 01000420 c0000201 02000080" + hexSource,
			&JoinPrune{Upstream: source, Holdtime: 210, Groups: []GroupSet{{Group: single, Joins: []Source{{Addr: source}}}}},
		},
	} {
		got := New(Type(unhex(c.msg)[0] & 0x0f))
		if err := got.Decode(unhex(c.msg)); err != nil {
			t.Errorf("%s: %v", c.name, err)
		} else if d := diff(c.want, got); d != "" {
			t.Errorf("%s: %s", c.name, d)
		}
	}
}

var refused = []struct {
	name, msg string
	want      error
}{
	{"version", "30000000", ErrVersion},
	{"option beyond the end", "20000000 0063 0004 00", ErrTruncated},
	{"half an option header", "20000000 0063", ErrTruncated},
	{"short Holdtime", "20000000 0001 0001 00", ErrMalformed},
	{"long Holdtime", "20000000 0001 0004 00000069", ErrMalformed},
	{"half an address", "20000000 0018 0004 0200 2001", ErrMalformed},
	{"mixed Address List", "20000000 0018 0018 0200" + hexSource + "0100 c0000201", ErrMalformed},
	{"no inner header", "21000000 00000000 6000", ErrTruncated},
	{"short inner packet", "21000000 00000000" + hexInner[:len(hexInner)-2], ErrTruncated},
	{"inner IPv4", "21000000 00000000 4" + hexInner[1:], ErrMalformed},
	{"dummy checksum", nullStart + "0004 67 ff" + hexSource + hexGroup + "0000d2bf", ErrChecksum},
	{"Register-Stop for a range", "22000000 02000010" + hexGroup + "0200" + hexSource, ErrMalformed},
	{"IPv4 Register-Stop", "22000000 01000020 e0000109 0100 c0000201", ErrMalformed},
	{"Assert without a metric", "25000000 02000080" + hexGroup + "0200" + hexSource + "00000000", ErrTruncated},
	{"IPv4 upstream", "23000000 0100 c0000201 0000 00d2", ErrMalformed},
	{"missing group", joinPruneStart, ErrTruncated},
	{"missing sources", joinPruneStart + "02000080" + hexGroup + "ffff ffff", ErrTruncated},
	{"group mask 129", joinPruneStart + "02000081" + hexGroup + "0000 0000", ErrMalformed},
	{"source mask 64", joinPruneStart + "02000080" + hexGroup + "0001 0000 02000440" + hexSource, ErrMalformed},
	{"no last attribute", joinPruneStart + "02000080" + hexGroup + "0001 0000 02010480" + hexSource + "0001 ff", ErrTruncated},
	{"attribute beyond the end", joinPruneStart + "02000080" + hexGroup + "0001 0000 02010480" + hexSource + "4002 ff", ErrTruncated},
	{"unknown encoding", joinPruneStart + "02000080" + hexGroup + "0001 0000 02020480" + hexSource, ErrMalformed},
	{"attributes in a Register-Stop", "22000000 02000080" + hexGroup + "0201" + hexSource + "4000", ErrMalformed},
	{"unknown family", joinPruneStart + "03000080" + hexGroup + "0000 0000", ErrMalformed},
	{"hash mask 129", "24000000 0001 81 40 0200" + hexSource, ErrMalformed},
	{"missing RPs", bootstrapStart + "02000080" + hexGroup + "ffff 0000", ErrTruncated},
	{"more RPs than RP Count", bootstrapStart + "02000080" + hexGroup + "0001 0000 0200" + hexSource + "0096 c000", ErrMalformed},
	{"missing prefixes", "28000000 ff c0 0096 0200" + hexSource, ErrTruncated},
}

func TestRefused(t *testing.T) {
	for _, c := range refused {
		msg := unhex(c.msg)
		m := New(Type(msg[0] & 0x0f))
		if err := m.Decode(msg); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.name, err, c.want)
		}
		if n := testing.AllocsPerRun(10, func() { _ = m.Decode(msg) }); n != 0 {
			t.Errorf("%s: %v allocations", c.name, n)
		}
	}
	if err := new(Assert).Decode(unhex("20000000")); !errors.Is(err, ErrMalformed) {
		t.Errorf("a Hello as an Assert: %v", err)
	}
}

func TestCountsDoNotSizeAllocations(t *testing.T) {
	const runs = 100
	for _, c := range refused {
		msg := unhex(c.msg)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for range runs {
			_ = New(Type(msg[0] & 0x0f)).Decode(msg)
		}
		runtime.ReadMemStats(&after)
		if n := (after.TotalAlloc - before.TotalAlloc) / runs; n > 1024 {
			t.Errorf("%s: %d bytes allocated for a message of %d", c.name, n, len(msg))
		}
	}
}

func TestReuseAllocatesNothing(t *testing.T) {
	for _, s := range samples {
		m, msg := New(s.typ), must.Value(s.message.Append(nil, src, rp))
		if n := testing.AllocsPerRun(10, func() {
			_, _ = Check(src, rp, msg)
			_ = m.Decode(msg)
			msg = must.Value(s.message.Append(msg[:0], src, rp))
		}); n != 0 {
			t.Errorf("%s: %v allocations", s.name, n)
		}
	}
}

func TestCountNeverWraps(t *testing.T) {
	join := func(n int) []Source { return slices.Repeat([]Source{{Addr: source}}, n) }
	for name, m := range map[string]Message{
		"256 groups":         &JoinPrune{Upstream: src, Groups: slices.Repeat([]GroupSet{{Group: single}}, MaxGroups+1)},
		"65536 joins":        &JoinPrune{Upstream: src, Groups: []GroupSet{{Group: single, Joins: join(1 << 16)}}},
		"65536 prunes":       &JoinPrune{Upstream: src, Groups: []GroupSet{{Group: single, Prunes: join(1 << 16)}}},
		"beyond IPv6":        &JoinPrune{Upstream: src, Groups: []GroupSet{{Group: single, Joins: join(3275)}}},
		"256 RPs":            &Bootstrap{BSR: rp, Ranges: []BootstrapRange{{GroupRange{Prefix: single}, 255, slices.Repeat([]BootstrapRP{{Addr: rp}}, MaxRPs+1)}}},
		"256 ranges":         &CandidateRP{RP: rp, Groups: slices.Repeat([]GroupRange{{Prefix: single}}, MaxGroups+1)},
		"long Address List":  &Hello{Addresses: slices.Repeat([]netip.Addr{source}, 3641)},
		"long option":        &Hello{Unknown: []Option{{99, make([]byte, 1<<16)}}},
		"Register of 65,536": &Register{Packet: make([]byte, 1<<16-RegisterHeaderLen)},
	} {
		wantRefused(t, name, m, src, ErrTooLong)
	}
	if _, err := (&Register{Packet: make([]byte, 1<<16-1-RegisterHeaderLen)}).Append([]byte("kept"), src, rp); err != nil {
		t.Errorf("the longest Register: %v", err)
	}
}

func TestValuesThatDoNotFit(t *testing.T) {
	ipv4 := netip.MustParseAddr("192.0.2.1")
	delays := func(propagation, override time.Duration) Message {
		return &Hello{HasLANPruneDelay: true, LANPruneDelay: LANPruneDelay{Propagation: propagation, Override: override}}
	}
	for name, m := range map[string]Message{
		"propagation delay":      delays(32768*time.Millisecond, 0),
		"override interval":      delays(0, 65536*time.Millisecond),
		"negative delay":         delays(-1, 0),
		"IPv4 address":           &Hello{Addresses: []netip.Addr{ipv4}},
		"known unknown option":   &Hello{Unknown: []Option{{optionHoldtime, []byte{0, 1}}}},
		"preference":             &Assert{Group: group, Preference: 1 << 31},
		"no group":               &Assert{Source: source},
		"IPv4 source":            &RegisterStop{Group: group, Source: ipv4},
		"Null-Register of none":  &Register{Null: true, Group: group},
		"IPv4 upstream":          &JoinPrune{Upstream: ipv4},
		"mask length":            &JoinPrune{Upstream: src, Groups: []GroupSet{{Group: netip.PrefixFrom(group, 129)}}},
		"no source":              &JoinPrune{Upstream: src, Groups: []GroupSet{{Group: single, Joins: []Source{{}}}}},
		"hash mask":              &Bootstrap{BSR: rp, HashMaskLength: 129},
		"more RPs than RP Count": &Bootstrap{BSR: rp, Ranges: []BootstrapRange{{GroupRange{Prefix: single}, 0, []BootstrapRP{{Addr: rp}}}}},
		"IPv4 range":             &CandidateRP{RP: rp, Groups: []GroupRange{{Prefix: netip.MustParsePrefix("224.0.0.0/4")}}},
	} {
		wantRefused(t, name, m, src, ErrMalformed)
	}
	for _, s := range samples {
		wantRefused(t, s.name+" from IPv4", s.message, ipv4, ErrMalformed)
	}
}

func wantRefused(t *testing.T, name string, m Message, from netip.Addr, want error) {
	t.Helper()
	if b, err := m.Append([]byte("kept"), from, rp); !errors.Is(err, want) || string(b) != "kept" {
		t.Errorf("%s: %d bytes and error %v, want 4 and %v", name, len(b), err, want)
	}
}

func TestUnknownOptionsOutliveTheBuffer(t *testing.T) {
	var h Hello
	msg := unhex("20000000 fde9 0002 0102")
	err := h.Decode(msg)
	clear(msg)
	if d := diff(&Hello{Unknown: []Option{{65001, []byte{1, 2}}}}, &h); err != nil || d != "" {
		t.Error(err, d)
	}
}

func FuzzDecode(f *testing.F) {
	for _, s := range samples {
		f.Add(must.Value(s.message.Append(nil, src, rp)))
	}
	for _, c := range refused {
		f.Add(unhex(c.msg))
	}
	f.Fuzz(func(t *testing.T, msg []byte) {
		typ, _ := Check(src, rp, msg)
		first, second := New(typ), New(typ)
		if first == nil || len(msg) > 65535 || first.Decode(msg) != nil {
			return
		}
		again := must.Value(first.Append(nil, src, rp))
		if _, err := Check(src, rp, again); err != nil {
			t.Fatal(err)
		}
		if err := second.Decode(again); err != nil {
			t.Fatal(err)
		}
		if d := diff(first, second); d != "" {
			t.Fatal(d)
		}
	})
}

func BenchmarkCodec(b *testing.B) {
	for _, s := range samples {
		m, msg := New(s.typ), must.Value(s.message.Append(nil, src, rp))
		b.Run(s.name+"/decode", func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := Check(src, rp, msg); err != nil || m.Decode(msg) != nil {
					b.Fatal("refused")
				}
			}
		})
		b.Run(s.name+"/append", func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				msg = must.Value(s.message.Append(msg[:0], src, rp))
			}
		})
	}
}
