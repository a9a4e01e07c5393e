package speaker

import (
	"os"
	"strconv"
	"strings"
	"time"
)

const (
	// md5Memory outlasts the usual times between a peer's connection attempts.
	md5Memory = 3 * time.Minute
	// silenceLimit is how long after our first attempt the lack of an answer is news.
	silenceLimit = 10 * time.Second
)

// md5Drops follows the kernel's counts of segments that failed the TCP MD5 check.
// They are its only sign of a wrong password, and do not say whose it is.
type md5Drops map[string]md5Count

type md5Count struct {
	value uint64
	grew  time.Time
}

// SampleMD5 reads the kernel's counts. Call it every few seconds.
func (s *Speaker) SampleMD5() {
	if netstat, err := os.ReadFile("/proc/net/netstat"); err == nil { // without it there is only no hint
		s.md5.sample(string(netstat), time.Now())
	}
}

// sample reads pairs of lines, one of names and one of values.
func (m md5Drops) sample(netstat string, now time.Time) {
	lines := strings.Split(netstat, "\n")
	for ; len(lines) >= 2; lines = lines[2:] {
		names, values := strings.Fields(lines[0]), strings.Fields(lines[1])
		for i, name := range names[:min(len(names), len(values))] {
			value, err := strconv.ParseUint(values[i], 10, 64)
			if err != nil || !strings.HasPrefix(name, "TCPMD5") {
				continue
			}
			if before, known := m[name]; !known {
				m[name] = md5Count{value: value}
			} else if value != before.value {
				m[name] = md5Count{value, now}
			}
		}
	}
}

// hint says what may keep a session down, if the password may.
func (m md5Drops) hint(hasPassword bool, downSince, now time.Time) string {
	seen := func(name string) bool { return m[name].grew.After(downSince) && now.Sub(m[name].grew) < md5Memory }
	switch {
	case !hasPassword && seen("TCPMD5Unexpected"):
		return "segments with a TCP MD5 signature are being dropped: the peer may have a password, and we have none"
	case !hasPassword:
		return ""
	case seen("TCPMD5Failure"):
		return "segments with a wrong TCP MD5 signature are being dropped: check that both ends have the same password"
	case seen("TCPMD5NotFound"):
		return "segments without a TCP MD5 signature are being dropped: we have a password, and the peer may have none"
	case now.Sub(downSince) > silenceLimit:
		return "no connection: the peer is down, unreachable, or has another password"
	}
	return ""
}
