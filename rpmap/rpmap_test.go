package rpmap

import (
	"math/rand/v2"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

func entry(groups, rp string, priority uint8) Entry {
	return Entry{Groups: prefix(groups), RP: addr(rp), Priority: priority, HashMaskLength: 126}
}

// answer is a Result in one word: the RP, or the reason's code.
func answer(m *Map, group string) string {
	result := m.Lookup(addr(group))
	if result.RP.IsValid() == (result.Reason != 0) {
		return "both an RP and a reason, or neither"
	} else if result.Reason != 0 {
		return result.Reason.Code()
	}
	return result.RP.String()
}

func expect(t *testing.T, m *Map, answers map[string]string) {
	t.Helper()
	for group, want := range answers {
		if got := answer(m, group); got != want {
			t.Errorf("%s: got %s, want %s", group, got, want)
		}
	}
}

func TestChain(t *testing.T) {
	overrides := []Entry{entry("ff00::/8", "2001:db8::99", 0), entry("ff7e:140:2001:db8::1/128", "2001:db8::99", 0)}
	m := New(Options{Static: overrides})
	m.SetBSR(overrides)
	expect(t, m, map[string]string{
		"2001:db8::1": "not_multicast", "224.0.0.1": "not_multicast", "::ffff:224.0.0.1": "not_multicast",
		"ff00::1": "scope", "ff01::1": "scope", "ff32::1": "scope", "ff72:140:2001:db8::1": "scope",
		"ff03::1": "2001:db8::99", "ff0e::1%eth0": "2001:db8::99",
		"ff3e::1": "ssm", "ff35:0:1::1": "ssm", "ff3e:40:2001:db8::1": "2001:db8::99",

		"ff7e:140:2001:db8::1":  "2001:db8::1",
		"ff7e:f140:2001:db8::1": "2001:db8::1", // reserved bits
		"ff7e:40:2001:db8::1":   "riid_zero",
		"ff7e:140:fe80::1":      "rp_link_local",
		"ff7e:140:febf::1":      "rp_link_local",
		"ff7e:109:febf::1":      "rp_link_local",
		"ff7e:108:febf::1":      "fe00::1",
		"ff7e:140:fec0::1":      "fec0::1",
		"ff7e:140:0:ffff::1":    "rp_reserved",
		"ff7e:102:2001:db8::1":  "rp_reserved",
		"ff7e:140:ff0e::1":      "rp_multicast",
		"fffe:140:2001:db8::1":  "2001:db8::99",
		"ff6e:140:2001:db8::1":  "2001:db8::99",
	})
	if got := m.Lookup(netip.Addr{}); got != (Result{Reason: ReasonNotMulticast}) {
		t.Errorf("the zero Addr: %+v", got)
	}
}

func TestOptions(t *testing.T) {
	expect(t, New(Options{
		FFF0:           true,
		SSM:            func(g netip.Addr) bool { return !prefix("ff3e::/16").Contains(g) },
		EmbeddedGroups: func(g netip.Addr) bool { return !prefix("ff75::/16").Contains(g) },
		EmbeddedRPs:    prefix("2001:db8::/32").Contains,
		Static:         []Entry{entry("ff00::/8", "2001:db8::99", 0)},
	}), map[string]string{
		"fffe:140:2001:db8::1": "2001:db8::1",
		"fffe:100:2001:db8::1": "plen_zero",
		"ff7e:140:2001:db8::1": "2001:db8::1",
		"ff75:140:2001:db8::1": "group_refused",
		"ff7e:140:3fff::1":     "rp_refused",
		"ff0e::1":              "ssm",
		"ff3e::1":              "2001:db8::99",
	})
}

func TestRFC6226Section6(t *testing.T) {
	bidir := entry("ff06::/16", "2001:db8::1", 255)
	bidir.Bidir = true
	m := New(Options{Static: []Entry{
		entry("ff05::100/120", "2001:db8::5", 0), entry("ff07::/16", "2001:db8::ff", 0),
		entry("ff0a::/16", "2001:db8::1", 0), entry("ff0a::/16", "2001:db8::2", 9),
	}})
	m.SetBSR([]Entry{
		entry("ff05::/16", "2001:db8::1", 0),
		bidir, entry("ff06::/16", "2001:db8::2", 0), entry("ff06::/17", "2001:db8::3", 0),
		entry("ff07::/16", "2001:db8::7", 255),
		entry("ff08::/16", "2001:db8::8", 1), entry("ff08::/16", "2001:db8::9", 2),
		entry("ff09::/16", "2001:db8::1", 0), entry("ff09::/16", "2001:db8:0:1::", 0), // equal digests
	})
	expect(t, m, map[string]string{
		"ff04::1":   "no_mapping",                              // step 4
		"ff05::101": "2001:db8::5", "ff05::201": "2001:db8::1", // step 5
		"ff06:8000::1": "bidir", "ff06::1": "2001:db8::3", // step 6
		"ff07::1": "2001:db8::7",                              // step 7
		"ff08::1": "2001:db8::8",                              // step 8
		"ff09::1": "2001:db8:0:1::", "ff0a::1": "2001:db8::2", // step 10
	})
	m.SetBSR(nil)
	if got, want := m.Lookup(addr("ff07::1")), (Result{RP: addr("2001:db8::ff"), Origin: Static, Range: prefix("ff07::/16")}); got != want {
		t.Errorf("without the BSR's entries: got %+v, want %+v", got, want)
	}
}

// The values come from the RFC's formula in arbitrary-precision arithmetic.
func TestHash(t *testing.T) {
	for _, c := range []struct {
		group string
		mask  uint8
		rp    string
		want  uint32
	}{
		{"ff0e::1", 126, "3ffe:b00:c18:1::10", 618631233},
		{"ff0e::7", 126, "2001:db8::1", 1235910653},
		{"ff0e::7", 128, "2001:db8::1", 240507458},
		{"ff1e:1:2:3:4:5:6:7", 70, "2001:db8::2", 2051061294},
		{"ff0e::7", 0, "2001:db8::1", 306470841},
	} {
		if got := hash(addr(c.group), c.mask, addr(c.rp)); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}

func TestScopeZones(t *testing.T) {
	site := entry("ff05::/32", "2001:db8::5", 200)
	site.Scope = 5
	m := New(Options{Static: []Entry{entry("ff25::/16", "2001:db8::25", 0)}})
	m.SetBSR([]Entry{entry("ff00::/8", "2001:db8::1", 0), entry("ff05::1/128", "2001:db8::1", 0), site, {Scope: 8}})
	expect(t, m, map[string]string{
		"ff05::1": "2001:db8::1", "ff05::2": "2001:db8::5", "ff15::1": "2001:db8::1", "ff25::1": "2001:db8::25",
		"ff08::1": "2001:db8::1", "ff04::1": "2001:db8::1", "ff0e::1": "2001:db8::1",
	})
}

func TestEntries(t *testing.T) {
	given := []Entry{entry("ff05::1/16", "2001:db8::1", 7), entry("ff05::/16", "fe80::1", 0), entry("224.0.0.0/4", "2001:db8::1", 0), {Scope: 5}}
	before := slices.Clone(given)
	m := New(Options{Static: given})
	m.SetBSR(given)
	want := []Entry{
		{Groups: prefix("ff05::/16"), RP: addr("2001:db8::1"), Origin: BSR, Priority: 7, HashMaskLength: 126},
		{Groups: prefix("ff05::/16"), RP: addr("2001:db8::1"), Origin: Static},
	}
	if got := m.Entries(); !slices.Equal(got, want) || !slices.Equal(given, before) {
		t.Errorf("got %v, want %v; the caller's slice is now %v", got, want, given)
	}
}

func randomGroup(r *rand.Rand) netip.Addr {
	return netip.AddrFrom16([16]byte{0xff, 0x0e, 13: byte(r.Uint32()), 14: byte(r.Uint32()), 15: byte(r.Uint32())})
}

func randomEntries(r *rand.Rand, n int) (entries []Entry) {
	for range n {
		entries = append(entries, Entry{
			Groups: netip.PrefixFrom(randomGroup(r), 106+r.IntN(23)), RP: netip.AddrFrom16([16]byte{0x20, 15: byte(r.Uint32())}),
			Priority: uint8(r.IntN(2)), HashMaskLength: 126,
		})
	}
	return entries
}

func TestAgreesWithAScan(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, n := range []int{1, 30, 2000} {
		entries, m := randomEntries(r, n), New(Options{})
		m.SetBSR(entries)
		for range 1000 {
			group := randomGroup(r)
			var best []int64
			var want netip.Addr
			for _, e := range entries {
				if !e.Groups.Contains(group) {
					continue
				}
				key := []int64{int64(e.Groups.Bits()), -int64(e.Priority), int64(hash(group, 126, e.RP)), int64(e.RP.As16()[15])}
				if slices.Compare(key, best) > 0 {
					best, want = key, e.RP
				}
			}
			if got := m.Lookup(group).RP; got != want {
				t.Fatalf("%v among %d entries: got %v, want %v", group, n, got, want)
			}
		}
	}
}

func TestLookupAllocatesNothing(t *testing.T) {
	m := New(Options{})
	m.SetBSR(append(randomEntries(rand.New(rand.NewPCG(1, 2)), 100), entry("ff0e::/16", "2001:db8::1", 0)))
	for _, group := range []netip.Addr{addr("ff0e::1"), addr("ff05::1"), addr("ff7e:140:2001:db8::1"), addr("ff3e::1")} {
		if n := testing.AllocsPerRun(10, func() { m.Lookup(group) }); n != 0 {
			t.Errorf("%v: %v allocations", group, n)
		}
	}
}

func TestEveryReasonHasWords(t *testing.T) {
	seen := map[string]bool{}
	for r := range ReasonBidir + 2 {
		if seen[r.Code()] || !regexp.MustCompile("^[a-z6_]+$").MatchString(r.Code()) || r.String() == "" || strings.Contains(r.String(), "_") {
			t.Errorf("reason %d: code %q, text %q", r, r.Code(), r)
		}
		seen[r.Code()] = true
	}
}

func BenchmarkLookup(b *testing.B) {
	for _, n := range []int{10, 10_000} {
		b.Run(strconv.Itoa(n), func(b *testing.B) {
			r, m := rand.New(rand.NewPCG(1, 2)), New(Options{})
			m.SetBSR(randomEntries(r, n))
			b.ReportAllocs()
			for b.Loop() {
				m.Lookup(randomGroup(r))
			}
		})
	}
}
