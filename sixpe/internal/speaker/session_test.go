package speaker

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"pimd/sixpe/internal/plan"
)

// Each story begins with a peer that has sent a direct path, a, and a reflected one, b.
// Restart time is 120 s, End-of-RIB may take 360 s, and other clients 25 s.
func TestStalePaths(t *testing.T) {
	for story, want := range map[string]string{
		"closed 119s":                    "a? b?",
		"closed 120s":                    "",
		"closed flushed 119s":            "a? b?",
		"cease":                          "",
		"hold closed":                    "",
		"closed up 359s":                 "a? b?",
		"closed up a 360s":               "a",
		"closed up-without a 5s":         "a",
		"closed up a b eor 999s":         "a b",
		"closed up b eor":                "b",
		"closed up a eor 24s":            "a b?",
		"closed up a eor 20s eor 5s":     "a",
		"closed up eor b2 999s":          "b",
		"closed up b2 eor":               "b",
		"closed up eor -b":               "",
		"closed up eor cease":            "",
		"closed up a eor 20s closed 99s": "a? b?",
	} {
		r, now := newRIB(), time.Unix(1, 0)
		s := &session{peer: netip.MustParseAddr("198.51.100.2"), rib: &r}
		prefixes := map[byte]netip.Prefix{'a': netip.MustParsePrefix("a::/16"), 'b': netip.MustParsePrefix("b::/16")}
		news := func(name string, stale, withdrawn bool) {
			path := plan.Path{Peer: s.peer, ID: uint32(len(name)), Stale: stale, Rank: plan.Rank{Reflections: int(name[0] - 'a')}}
			s.update(now, prefixes[name[0]], path, withdrawn)
		}
		for event := range strings.FieldsSeq("up a b eor " + story) {
			switch pause, err := time.ParseDuration(event); {
			case err == nil:
				now = now.Add(pause)
			case strings.HasPrefix(event, "up"):
				s.established(now, event == "up", 120*time.Second, endOfRIBLimit)
			case event == "eor":
				s.endOfRIB(now, 25*time.Second)
			case event == "hold":
				s.holdExpired = true
			case event == "closed", event == "flushed":
				news("a", true, event == "flushed")
				news("b", true, event == "flushed")
				if event == "closed" {
					s.lost(now, true)
				}
			case event == "cease":
				s.lost(now, false)
			default:
				news(strings.TrimPrefix(event, "-"), false, event[0] == '-')
			}
			s.expire(now)
		}
		var got []string
		for _, name := range []byte("ab") {
			for _, path := range r.paths[prefixes[name]] {
				got = append(got, string(name)+map[bool]string{true: "?"}[path.Stale])
			}
		}
		if c := r.counts[s.peer]; strings.Join(got, " ") != want || c != (count{len(got), strings.Count(want, "?")}) {
			t.Errorf("%s: got %v and %+v, want %q", story, got, c, want)
		}
	}
}

func TestPasswordHints(t *testing.T) {
	start := time.Unix(1, 0)
	for _, test := range []struct {
		counts   string
		password bool
		after    time.Duration
		want     string
	}{
		{"5 5 5", true, time.Second, ""},
		{"5 5 6", true, time.Second, "the same password"},
		{"6 5 5", true, time.Second, "the peer may have none"},
		{"5 6 5", false, time.Second, "we have none"},
		{"5 5 6", false, time.Minute, ""},
		{"5 5 6", true, time.Hour, "or has another password"},
	} {
		drops := md5Drops{}
		const netstat = "TcpExt: TCPMD5NotFound TCPMD5Unexpected TCPMD5Failure\nTcpExt: %s\n"
		drops.sample(fmt.Sprintf(netstat, "5 5 5"), start)
		drops.sample(fmt.Sprintf(netstat, test.counts), start.Add(time.Second))
		if got := drops.hint(test.password, start, start.Add(test.after)); !strings.HasSuffix(got, test.want) || test.want == "" && got != "" {
			t.Errorf("%+v: got %q", test, got)
		}
	}
}
