package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"pimd/test/public"

	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"
)

// TestAgreesWithTcpdump prints every IPv6 PIM-SM frame of two public captures
// from what Decode found, in tcpdump's words, and compares that with tcpdump.
func TestAgreesWithTcpdump(t *testing.T) {
	captures := public.Captures(t) + "/"
	t.Run("assortment", func(t *testing.T) {
		decodes, err := os.ReadFile(captures + "tcpdump-pim-packet-assortment-vv.out")
		if err != nil {
			t.Fatal(err)
		}
		compare(t, captures+"tcpdump-pim-packet-assortment.pcap", string(decodes), 95)
	})
	t.Run("pim-reg", func(t *testing.T) {
		file := captures + "wswiki-pim-reg.cap"
		decodes, err := exec.Command("tcpdump", "-#", "-n", "-vv", "-r", file).Output()
		if errors.Is(err, exec.ErrNotFound) {
			t.Skip("tcpdump is not installed")
		} else if err != nil {
			t.Fatal(err)
		}
		compare(t, file, string(decodes), 20)
	})
}

func compare(t *testing.T, file, decodes string, wantFrames int) {
	texts := regexp.MustCompile(`(?m)^ *\d+  \d.*\n`).Split(decodes, -1)[1:]
	packets := readPackets(t, file)
	if len(texts) != len(packets) {
		t.Fatalf("%d decodes of %d frames", len(texts), len(packets))
	}
	compared := 0
	for i, p := range packets {
		if p[0]>>4 != 6 {
			continue
		}
		msg := p[IPv6HeaderLen:][:binary.BigEndian.Uint16(p[4:])]
		typ, checkErr := Check(netip.AddrFrom16([16]byte(p[8:])), netip.AddrFrom16([16]byte(p[24:])), msg)
		if bad := strings.Contains(texts[i], "(incorrect)"); bad != (checkErr != nil) {
			t.Errorf("frame %d: Check says %v of %s", i+1, checkErr, texts[i])
		}
		m := New(typ)
		if m == nil {
			continue
		}
		compared++
		if err := m.Decode(msg); err != nil {
			t.Errorf("frame %d: %v", i+1, err)
		} else if got, want := normalize(describe(m)), normalize(texts[i]); got != want {
			t.Errorf("frame %d:\n got %s\nwant %s", i+1, got, want)
		}
	}
	if compared != wantFrames {
		t.Errorf("compared %d frames, want %d", compared, wantFrames)
	}
}

// readPackets returns the IP packets of a capture.
func readPackets(t *testing.T, file string) (packets [][]byte) {
	f, err := os.Open(file)
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	r, err := pcapgo.NewReader(f)
	if err != nil {
		t.Fatal(err)
	}
	r.SetSnaplen(1 << 17) // two frames are longer than their file's header allows
	linkHeader := map[layers.LinkType]int{layers.LinkTypeEthernet: 14, layers.LinkTypeNull: 4}[r.LinkType()]
	for {
		frame, _, err := r.ReadPacketData()
		if errors.Is(err, io.EOF) {
			return packets
		} else if err != nil {
			t.Fatal(err)
		}
		packets = append(packets, frame[linkHeader:])
	}
}

// rewrites take out of tcpdump's text what Decode has no field for.
var rewrites = [][2]string{
	{`, cksum 0x\w+ \(\w+\)`, ``},
	{`(?m)^\s+0x\w{4}: .*$`, ``},
	{`, length \d+, Value:`, ``},
	{`Bi-Directional Capability Option \(22\)`, `unknown option`},
	{`IP6 \(.*payload length:? (\d+)\) ([0-9a-f:]+)(?:\.\d+)? > ([0-9a-f:]+)(?:\.\d+)?: .*`, `$2 > $3 payload $1`},
	{`\(S(W?R?)\)`, `($1)`},
	{`\s+`, ` `},
}

func normalize(text string) string {
	for _, r := range rewrites {
		text = regexp.MustCompile(r[0]).ReplaceAllString(text, r[1])
	}
	return strings.TrimSpace(text)
}

func when(condition bool, format string, args ...any) string {
	if !condition {
		return ""
	}
	return fmt.Sprintf(format, args...)
}

func seconds(n uint16) string {
	s := (time.Duration(n) * time.Second).String()
	if strings.HasSuffix(s, "m0s") {
		return strings.TrimSuffix(s, "0s")
	}
	return s
}

func describeRange(g GroupRange) string {
	flags := bit(g.Bidir, uint8(0x80)) | bit(g.AdminScope, uint8(0x01))
	return strings.TrimSuffix(g.Prefix.String(), "/128") + when(flags != 0, "(0x%02x)", flags)
}

func describe(message Message) (s string) {
	switch m := message.(type) {
	case *Hello:
		d := m.LANPruneDelay
		s = "Hello" + when(m.HasHoldtime, " Hold Time Option (1) %s", seconds(m.Holdtime)) +
			when(m.HasLANPruneDelay, " LAN Prune Delay Option (2) T-bit=%d, LAN delay %dms, Override interval %dms",
				bit(d.Tracking, uint8(1)), d.Propagation.Milliseconds(), d.Override.Milliseconds()) +
			when(m.HasDRPriority, " DR Priority Option (19) %d", m.DRPriority) +
			when(m.HasGenerationID, " Generation ID Option (20) 0x%08x", m.GenerationID) +
			strings.Repeat(" unknown option", len(m.Unknown)) +
			when(len(m.Addresses) > 0, " Address List Option (24) %s", strings.Trim(fmt.Sprint(m.Addresses), "[]"))
	case *Register:
		s = fmt.Sprintf("Register, Flags [ %s ] %v > %v payload %d",
			when(m.Null, "Null")+when(!m.Null, "none"), m.Source, m.Group, max(0, len(m.Packet)-IPv6HeaderLen))
	case *RegisterStop:
		s = fmt.Sprintf("Register Stop group=%v source=%v", m.Group, m.Source)
	case *Assert:
		s = fmt.Sprintf("Assert group=%v src=%v%s pref=%d metric=%d", m.Group, m.Source, when(m.RPT, " RPT"), m.Preference, m.Metric)
	case *JoinPrune:
		s = fmt.Sprintf("Join / Prune, upstream-neighbor: %v %d group(s), holdtime: %s", m.Upstream, len(m.Groups), seconds(m.Holdtime))
		for i, g := range m.Groups {
			s += fmt.Sprintf(" group #%d: %s, joined sources: %d, pruned sources: %d", i+1,
				describeRange(GroupRange{Prefix: g.Group, Bidir: g.Bidir}), len(g.Joins), len(g.Prunes))
			s += describeSources("joined", g.Joins) + describeSources("pruned", g.Prunes)
		}
	case *Bootstrap:
		s = fmt.Sprintf("Bootstrap tag=%x hashmlen=%d BSRprio=%d BSR=%v", m.FragmentTag, m.HashMaskLength, m.Priority, m.BSR)
		for i, g := range m.Ranges {
			s += fmt.Sprintf(" (group%d: %s RPcnt=%d FRPcnt=%d", i, describeRange(g.GroupRange), g.RPCount, len(g.RPs))
			for j, rp := range g.RPs {
				s += fmt.Sprintf(" RP%d=%v,holdtime=%s,prio=%d", j, rp.Addr, seconds(rp.Holdtime), rp.Priority)
			}
			s += ")"
		}
	case *CandidateRP:
		s = fmt.Sprintf("Candidate RP Advertisement prefix-cnt=%d prio=%d holdtime=%s RP=%v", len(m.Groups), m.Priority, seconds(m.Holdtime), m.RP)
		for i, g := range m.Groups {
			s += fmt.Sprintf(" Group%d=%s", i, describeRange(g))
		}
	}
	return s
}

func describeSources(verb string, sources []Source) (s string) {
	for i, source := range sources {
		s += fmt.Sprintf(" %s source #%d: %v(%s%s)", verb, i+1, source.Addr, when(source.Wildcard, "W"), when(source.RPT, "R"))
	}
	return s
}
