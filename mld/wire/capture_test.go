package wire

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	"pimd/mroute"
	"pimd/test/must"
	"pimd/test/public"
)

func TestAgreesWithTcpdumpOnPublicCaptures(t *testing.T) {
	files := must.Value(filepath.Glob(public.Captures(t) + "/*cap"))
	frames := 0
	for _, file := range files {
		decodes, err := os.ReadFile(strings.TrimSuffix(file, filepath.Ext(file)) + ".out")
		if err != nil {
			decodes = tcpdump(t, file)
		}
		frames += compare(t, file, decodes)
	}
	if frames < 9 {
		t.Errorf("compared %d frames, want all 9", frames)
	}
}

// The public captures have no sources, S flag or floating-point codes.
func TestTcpdumpAgreesWithWhatWeEncode(t *testing.T) {
	var capture bytes.Buffer
	w := pcapgo.NewWriter(&capture)
	err := w.WriteFileHeader(65535, layers.LinkTypeRaw)
	messages := []Message{
		samples[0].message, samples[1].message, samples[2].message, &ReportV1{group}, &Done{group},
		&Report{Records: []Record{{IsInclude, group, sources}, {Allow, group, sources[:1]}, {Block, group, sources[1:]}}},
	}
	for _, m := range messages {
		packet := must.Value(Wrap(nil, must.Value(Packet(0, m, sender, group))))
		err = errors.Join(err, w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(packet), Length: len(packet)}, packet))
	}
	file := filepath.Join(t.TempDir(), "ours.pcap")
	if err := errors.Join(err, os.WriteFile(file, capture.Bytes(), 0o600)); err != nil {
		t.Fatal(err)
	}
	if n := compare(t, file, tcpdump(t, file)); n != len(messages) {
		t.Errorf("compared %d frames of %d", n, len(messages))
	}
}

func tcpdump(t *testing.T, file string) []byte {
	if _, err := exec.LookPath("tcpdump"); err != nil {
		t.Skip("tcpdump is not installed")
	}
	decodes, err := exec.Command("tcpdump", "-#", "-tnvv", "-r", file).Output()
	if err != nil {
		t.Fatal(err)
	}
	return decodes
}

var tcpdumpLine = regexp.MustCompile(`(?m)^ *(\d+) .*hlim (\d+),.*\) (\S+ > \S+): (.*)\[(icmp6 sum ok|bad).*multicast listener (.*)$`)

// compare checks that we and tcpdump find the same MLD frames with the same
// fields, and returns their number.
func compare(t *testing.T, file string, decodes []byte) int {
	var got, want []string
	for _, m := range tcpdumpLine.FindAllStringSubmatch(string(decodes), -1) {
		want = append(want, fmt.Sprintln(m[1], m[2], m[3], strings.Contains(m[4], "rtalert: 0x0000"), m[5] != "bad", strings.ReplaceAll(m[6], " ", "")))
	}
	for number, p := range mldFrames(t, file) {
		m, err := new(Decoder).Decode(p.Payload)
		if err != nil {
			t.Fatalf("%s, frame %d: %v", file, number, err)
		}
		got = append(got, fmt.Sprintln(number, p.HopLimit, p.Src, ">", p.Dst, p.RouterAlert,
			ChecksumOK(p.Payload, p.Src, p.Dst), strings.ReplaceAll(asTcpdump(m), " ", "")))
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s, -tcpdump +ours:\n%s", file, diff)
	}
	return len(got)
}

func mldFrames(t *testing.T, file string) func(func(int, mroute.Packet) bool) {
	content, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	r, err := pcapgo.NewReader(bytes.NewReader(content))
	if err != nil {
		t.Fatal(err)
	}
	r.SetSnaplen(1 << 20) // one capture has frames longer than it declares
	return func(yield func(int, mroute.Packet) bool) {
		for number := 1; ; number++ {
			frame, _, err := r.ReadPacketData()
			if errors.Is(err, io.EOF) {
				return
			} else if err != nil {
				t.Fatal(err)
			}
			if r.LinkType() == layers.LinkTypeEthernet {
				frame = frame[14:]
			}
			if p, err := Unwrap(frame); err == nil && !yield(number, p) {
				return
			}
		}
	}
}

// asTcpdump prints every field as tcpdump does, but for the spaces.
func asTcpdump(m Message) string {
	list := func(addrs []netip.Addr) string { return "{" + strings.Trim(fmt.Sprint(addrs), "[]") + "}" }
	switch m := m.(type) {
	case *ReportV1:
		return fmt.Sprint("report max resp delay: 0 addr: ", m.Group)
	case *Done:
		return fmt.Sprint("done max resp delay: 0 addr: ", m.Group)
	case *Report:
		text := fmt.Sprintf("report v2, %d group record(s)", len(m.Records))
		for _, r := range m.Records {
			text += fmt.Sprintf("[gaddr %v %v %s]", r.Group, r.Type, list(r.Sources))
		}
		return text
	case *Query:
		group := netip.AddrFrom16(m.Group.As16())
		if m.V1 {
			return fmt.Sprintf("query max resp delay: %d addr: %v", m.MaxResponse.Milliseconds(), group)
		}
		text := fmt.Sprintf("query v2 [max resp delay=%d] [gaddr %v", m.MaxResponse.Milliseconds(), group)
		if m.Suppress {
			text += "sflag"
		}
		text += fmt.Sprintf("robustness=%d qqi=%d", m.Robustness, m.Interval/time.Second)
		if len(m.Sources) > 0 {
			text += list(m.Sources)
		}
		return text + "]"
	}
	return ""
}
