package decode

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/gopacket"
	"github.com/google/gopacket/layers"
	"github.com/google/gopacket/pcapgo"

	mld "pimd/mld/wire"
	"pimd/test/must"
	"pimd/test/public"
)

// info puts the frames a second apart.
func info(n int, frame []byte) gopacket.CaptureInfo {
	return gopacket.CaptureInfo{Timestamp: time.Date(2026, 1, 2, 12, 0, n, 250_000, time.UTC), CaptureLength: len(frame), Length: len(frame)}
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func pcapFile(linkType uint32, frames ...[]byte) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	check(w.WriteFileHeader(65535, 0))
	for n, frame := range frames {
		check(w.WritePacket(info(n, frame), frame))
	}
	binary.LittleEndian.PutUint32(file.Bytes()[20:], linkType) // gopacket's type has only 8 bits
	return file.Bytes()
}

// pcapngFile has a raw interface, with these frames, after an Ethernet one.
func pcapngFile(frames ...[]byte) []byte {
	var file bytes.Buffer
	w, err := pcapgo.NewNgWriter(&file, layers.LinkTypeEthernet)
	check(err)
	raw, err := w.AddInterface(pcapgo.NgInterface{Name: "tun0", LinkType: layers.LinkTypeRaw})
	check(err)
	for n, frame := range frames {
		captured := info(n, frame)
		captured.InterfaceIndex = raw
		check(w.WritePacket(captured, frame))
	}
	check(w.Flush())
	return file.Bytes()
}

func bigEndian(words ...uint32) (b []byte) {
	for _, word := range words {
		b = binary.BigEndian.AppendUint32(b, word)
	}
	return b
}

func block(kind uint32, body ...[]byte) []byte {
	content := slices.Concat(body...)
	length := uint32(12 + len(content))
	return slices.Concat(bigEndian(kind, length), content, bigEndian(length))
}

var (
	done    = mldPacket(&mld.Done{Group: ssm})
	section = block(sectionHeaderBlock, bigEndian(byteOrderMagic, 1<<16, 0, 0))
)

const doneLine = " fe80::1 > ff02::2 MLDv1 Done ff3e::1\n"

func TestLinkTypes(t *testing.T) {
	zeros := func(n int) string { return string(make([]byte, n)) }
	for header, linkType := range map[string]uint32{
		zeros(12) + "\x86\xdd":                                 linkEthernet,
		zeros(12) + "\x88\xa8\x00\x01\x81\x00\x00\x02\x86\xdd": linkEthernet,
		zeros(12) + "\x88\x47\x00\x10\x00\x40\x00\x00\x21\x40": linkEthernet,
		zeros(14) + "\x86\xdd":                                 linkCooked,
		"\x86\xdd" + zeros(18):                                 linkCooked2,
		"\x1c" + zeros(3):                                      linkNull,
		"":                                                     linkIPv6,
	} {
		frame := slices.Concat([]byte(header), done, []byte("FCS."))
		file := pcapFile(linkType, frame, frame[:len(header)/2], frame[:len(header)+41])
		wantText(t, decode(t, file, Options{}), "1 12:00:00.000250"+doneLine)
	}
}

func TestFormatsAgree(t *testing.T) {
	plain := pcapFile(linkRaw, assortment()...)
	var zipped bytes.Buffer
	z := gzip.NewWriter(&zipped)
	_, err := z.Write(pcapngFile(assortment()...))
	check(errors.Join(err, z.Close()))
	for _, file := range [][]byte{pcapngFile(assortment()...), zipped.Bytes()} {
		wantText(t, decode(t, file, Options{}), decode(t, plain, Options{}))
	}
}

func TestBigEndianFiles(t *testing.T) {
	n := uint32(len(done))
	nanoseconds := slices.Concat(bigEndian(0xa1b23c4d, 2<<16|4, 0, 0, 65535, linkRaw, 61, 5000, n, n), done)
	wantText(t, decode(t, nanoseconds, Options{}), "1 00:01:01.000005"+doneLine)

	// A second section, with quarter seconds and an offset of a minute.
	sections := slices.Concat(pcapngFile(done), section,
		block(interfaceBlock, bigEndian(linkRaw<<16, 0, optionResolution<<16|1, 0x82<<24, optionTimeOffset<<16|8, 0, 60)),
		block(0xbad), block(enhancedPacketBlock, bigEndian(0, 0, 5, n, n), done),
		block(obsoletePacketBlock, bigEndian(9, 0, 6, n, n), done), block(simplePacketBlock, bigEndian(n), done))
	wantText(t, decode(t, sections, Options{}),
		"1 12:00:00.000250"+doneLine+"2 00:01:01.250000"+doneLine+"3 00:01:01.500000"+doneLine+"4 -"+doneLine)
}

func TestTruncatedFileKeepsWhatCameBefore(t *testing.T) {
	for _, files := range [][2][]byte{
		{pcapFile(linkRaw, done), pcapFile(linkRaw, done, done)},
		{pcapngFile(done), pcapngFile(done, done)},
	} {
		for n := len(files[0]) + 1; n < len(files[1]); n++ {
			var out bytes.Buffer
			var list []Message
			err := File(&out, bytes.NewReader(files[1][:n]), Options{JSON: true})
			if !errors.Is(err, ErrTruncated) || !strings.Contains(err.Error(), "frame 2") || json.Unmarshal(out.Bytes(), &list) != nil || len(list) != 1 {
				t.Fatalf("%d bytes: %v, with %s", n, err, &out)
			}
		}
	}
}

var badFiles = []struct {
	content []byte
	err     error
}{
	{nil, ErrNotCapture},
	{[]byte("x"), ErrNotCapture},
	{[]byte("[[interface]]\nname = \"eth0\"\n"), ErrNotCapture},
	{[]byte("\x1f\x8bnot gzip at all"), ErrDamaged},
	{pcapFile(linkRaw)[:10], ErrTruncated},
	{section[:10], ErrTruncated},
	{pcapFile(105, done), ErrLinkType},
	{append(pcapFile(linkRaw), bytes.Repeat([]byte{0xff}, 16)...), ErrDamaged},
	{block(sectionHeaderBlock, bigEndian(0, 0, 0, 0)), ErrDamaged},
	{slices.Concat(section, bigEndian(1, 4, 4)), ErrDamaged},
	{slices.Concat(section, bigEndian(1, 12, 16)), ErrDamaged},
	{slices.Concat(section, block(interfaceBlock)), ErrDamaged},
	{slices.Concat(section, block(interfaceBlock, bigEndian(0, 0, 9<<16|1))), ErrDamaged},
	{slices.Concat(section, block(enhancedPacketBlock, bigEndian(0, 0, 0, 0, 0))), ErrDamaged},
	{slices.Concat(section, block(enhancedPacketBlock, bigEndian(0, 0, 0, 1<<31, 0))), ErrDamaged},
}

func TestBadFiles(t *testing.T) {
	for _, bad := range badFiles {
		var out strings.Builder
		if err := File(&out, bytes.NewReader(bad.content), Options{}); !errors.Is(err, bad.err) || out.Len() > 0 {
			t.Errorf("%q: error %v, want %v; printed %q", bad.content, err, bad.err, out.String())
		}
	}
}

func TestLiveCaptureIsShownAsItComesAndEndsWithItsReader(t *testing.T) {
	in, capturing := io.Pipe()
	lines, out := io.Pipe()
	result := make(chan error)
	go func() { result <- File(out, in, Options{}) }()
	file := pcapFile(linkRaw, done)
	_, err := capturing.Write(file)
	check(err)
	line := make([]byte, 100)
	n, err := lines.Read(line)
	check(errors.Join(err, lines.Close()))
	wantText(t, string(line[:n]), "1 12:00:00.000250"+doneLine)
	_, err = capturing.Write(file[24:])
	check(err)
	if err := <-result; !errors.Is(err, io.ErrClosedPipe) {
		t.Error(err)
	}
}

// The numbers are tcpdump's.
func TestPublicCaptures(t *testing.T) {
	for name, want := range map[string]string{
		"tcpdump-pim-packet-assortment.pcap": "map[assert:9 bootstrap:11 candidate_rp_advertisement:12 df_election:21 graft:1 hello:17 " +
			"join_prune:17 register:19 register_stop:10] [151 196 206]",
		"wswiki-pim-reg.cap":        "map[hello:2 join_prune:1 register:17] []",
		"tcpdump-icmpv6.pcap":       "map[query:1 report:3] []",
		"zeek-icmp6-mldv1.pcap":     "map[done:2 report:2] []",
		"zeek-icmp6-mld-query.pcap": "map[query:1] []",
	} {
		file := must.Value(os.ReadFile(filepath.Join(public.Captures(t), name)))
		types, badChecksums := map[string]int{}, []int{}
		for _, m := range messages(t, file, Options{}) {
			types[m.Type]++
			if slices.Contains(m.Problems, BadChecksum) {
				badChecksums = append(badChecksums, m.Frame)
			}
		}
		wantText(t, fmt.Sprint(types, badChecksums), want)
	}
}

func FuzzFile(f *testing.F) {
	f.Add(pcapFile(linkRaw, assortment()...))
	f.Add(pcapngFile(done))
	f.Add(pcapFile(linkRaw, registerPieces(1)...))
	for _, bad := range badFiles {
		f.Add(bad.content)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		var text, array bytes.Buffer
		var list []Message
		textErr, jsonErr := File(&text, bytes.NewReader(file), Options{}), File(&array, bytes.NewReader(file), Options{JSON: true})
		if array.Len() > 0 {
			check(json.Unmarshal(array.Bytes(), &list))
		}
		if fmt.Sprint(textErr) != fmt.Sprint(jsonErr) || bytes.Count(text.Bytes(), []byte("\n")) != len(list) {
			t.Fatalf("text: %v\n%s\nJSON: %v\n%s", textErr, &text, jsonErr, &array)
		}
	})
}
