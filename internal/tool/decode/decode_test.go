package decode

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	mld "pimd/mld/wire"
	"pimd/mroute"
	pim "pimd/pim/wire"
	"pimd/test/must"
)

var (
	router   = netip.MustParseAddr("fe80::1")
	source   = netip.MustParseAddr("2001:db8::5")
	rp       = netip.MustParseAddr("2001:db8:beef:feed::7")
	embedded = netip.MustParseAddr("ff7e:740:2001:db8:beef:feed:0:1234")
	unusable = netip.MustParseAddr("ff7e:700::1")
	ssm      = netip.MustParseAddr("ff3e::1")
)

func ipv6(protocol byte, src, dst netip.Addr, payload []byte) []byte {
	packet := must.Value(mld.Wrap(nil, mroute.Packet{Src: src, Dst: dst, HopLimit: 1, Payload: payload}))
	packet[6] = protocol
	return packet
}

func pimPacket(m pim.Message, src, dst netip.Addr) []byte {
	return ipv6(pim.Protocol, src, dst, must.Value(m.Append(nil, src, dst)))
}

func mldPacket(m mld.Message) []byte {
	return must.Value(mld.Wrap(nil, must.Value(mld.Packet(0, m, router, mld.AllRouters))))
}

func spoil(packet []byte) []byte {
	packet[len(packet)-1]++
	return packet
}

// registerPieces returns the Register of a 3000-byte packet in three fragments.
func registerPieces(id uint32) (pieces [][]byte) {
	whole := must.Value((&pim.Register{Packet: ipv6(17, source, embedded, make([]byte, 2960))}).Append(nil, source, rp))
	for offset := 0; offset < len(whole); offset += 1232 {
		field, end := uint16(offset), min(offset+1232, len(whole))
		if end < len(whole) {
			field |= 1
		}
		header := binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint16([]byte{pim.Protocol, 0}, field), id)
		pieces = append(pieces, ipv6(fragmentHeader, source, rp, append(header, whole[offset:end]...)))
	}
	return pieces
}

func assortment() [][]byte {
	join := &pim.JoinPrune{Upstream: router, Holdtime: 210, Groups: []pim.GroupSet{{
		Group: netip.PrefixFrom(embedded, 128),
		Joins: []pim.Source{{Addr: rp, Wildcard: true, RPT: true}}, Prunes: []pim.Source{{Addr: source, RPT: true}},
	}}}
	return [][]byte{
		pimPacket(join, router, pim.AllPIMRouters),
		ipv6(17, source, embedded, make([]byte, 8)),
		spoil(pimPacket(&pim.RegisterStop{Group: ssm, Source: source}, rp, source)),
		mldPacket(&mld.Query{MaxResponse: 10 * time.Second, Robustness: 2, Interval: 125 * time.Second}),
		mldPacket(&mld.Query{Group: ssm, Sources: []netip.Addr{source}, Suppress: true}),
		mldPacket(&mld.Report{Records: []mld.Record{
			{Type: mld.Allow, Group: embedded, Sources: []netip.Addr{source}}, {Type: mld.ToExclude, Group: embedded},
		}}),
		spoil(mldPacket(&mld.Done{Group: ssm})),
		must.Value(mld.Wrap(nil, mroute.Packet{Src: source, Dst: ssm, HopLimit: 64, Payload: must.Value((&mld.ReportV1{Group: ssm}).Append(nil, source, ssm))})),
		mldPacket(&mld.Done{Group: ssm})[:60],
		ipv6(pim.Protocol, router, pim.AllPIMRouters, []byte{0x23, 0}),
	}
}

func decode(t *testing.T, file []byte, options Options) string {
	t.Helper()
	var out strings.Builder
	if err := File(&out, bytes.NewReader(file), options); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func messages(t *testing.T, file []byte, options Options) (list []Message) {
	t.Helper()
	options.JSON = true
	if err := json.Unmarshal([]byte(decode(t, file, options)), &list); err != nil {
		t.Fatal(err)
	}
	return list
}

func wantText(t *testing.T, got, want string) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("-want +got:\n%s\ngot:\n%s", diff, got)
	}
}

func TestText(t *testing.T) {
	wantText(t, decode(t, pcapFile(linkRaw, assortment()...), Options{}), `
1 12:00:00.000250 fe80::1 > ff02::d PIM Join/Prune upstream fe80::1 holdtime 210s; ff7e:740:2001:db8:beef:feed:0:1234 join *(rp 2001:db8:beef:feed::7) prune 2001:db8::5(rpt) [embedded RP 2001:db8:beef:feed::7]
3 12:00:02.000250 2001:db8:beef:feed::7 > 2001:db8::5 PIM Register-Stop (2001:db8::6, ff3e::1) [bad checksum]
4 12:00:03.000250 fe80::1 > ff02::2 MLDv2 Query general max-response 10s robustness 2 interval 125s
5 12:00:04.000250 fe80::1 > ff02::2 MLDv2 Query ff3e::1 [2001:db8::5] max-response 0s robustness 0 interval 0s suppress
6 12:00:05.000250 fe80::1 > ff02::2 MLDv2 Report allow ff7e:740:2001:db8:beef:feed:0:1234 [2001:db8::5]; to_ex ff7e:740:2001:db8:beef:feed:0:1234 [embedded RP 2001:db8:beef:feed::7]
7 12:00:06.000250 fe80::1 > ff02::2 MLDv1 Done ff3e::2 [bad checksum]
8 12:00:07.000250 2001:db8::5 > ff3e::1 MLDv1 Report ff3e::1 [no router alert] [hop limit not 1] [source not link local]
9 12:00:08.000250 fe80::1 > ff02::2 MLDv1 Done [cut short]
10 12:00:09.000250 fe80::1 > ff02::d PIM truncated PIM message [malformed]
`[1:])
}

func TestJSON(t *testing.T) {
	wantText(t, decode(t, pcapFile(linkRaw), Options{JSON: true}), "[]\n")
	wantText(t, decode(t, pcapFile(linkRaw, assortment()[5:7]...), Options{JSON: true}), `[
{"frame":1,"time":"2026-01-02T12:00:00.00025Z","source":"fe80::1","destination":"ff02::2","protocol":"mldv2","type":"report",`+
		`"summary":"Report allow ff7e:740:2001:db8:beef:feed:0:1234 [2001:db8::5]; to_ex ff7e:740:2001:db8:beef:feed:0:1234","groups":[`+
		`{"group":"ff7e:740:2001:db8:beef:feed:0:1234","record":"allow","sources":["2001:db8::5"],"embedded_rp":"2001:db8:beef:feed::7"},`+
		`{"group":"ff7e:740:2001:db8:beef:feed:0:1234","record":"to_ex","embedded_rp":"2001:db8:beef:feed::7"}],"problems":[]},
{"frame":2,"time":"2026-01-02T12:00:01.00025Z","source":"fe80::1","destination":"ff02::2","protocol":"mldv1","type":"done",`+
		`"summary":"Done ff3e::2","groups":[{"group":"ff3e::2"}],"problems":["bad_checksum"]}
]
`)
	m := messages(t, pcapFile(linkRaw, assortment()[0]), Options{})[0]
	if g := m.Groups[0]; m.Type != "join_prune" || !slices.Equal(g.Joins, []Tree{{rp, true, true}}) || !slices.Equal(g.Prunes, []Tree{{source, false, true}}) {
		t.Errorf("%+v", m)
	}
}

func TestEmbeddedRP(t *testing.T) {
	fff0 := netip.MustParseAddr("fffe:740:2001:db8:beef:feed::1")
	file := pcapFile(linkRaw, mldPacket(&mld.ReportV1{Group: unusable}), mldPacket(&mld.ReportV1{Group: fff0}))
	if text := decode(t, file, Options{}); !strings.Contains(text, "[ff7e:700::1 has no RP: ") || strings.Contains(text, "[embedded RP") {
		t.Error(text)
	}
	if list := messages(t, file, Options{FFF0: true}); list[0].Groups[0].NoRP == "" || list[1].Groups[0].EmbeddedRP != rp {
		t.Errorf("%+v", list)
	}
}

func TestFragmentedRegisters(t *testing.T) {
	a, b, c := registerPieces(1), registerPieces(2), registerPieces(3)
	const register = " 2001:db8::5 > 2001:db8:beef:feed::7 PIM Register "
	const whole = register + "(2001:db8::5, ff7e:740:2001:db8:beef:feed:0:1234) 3000 bytes [embedded RP 2001:db8:beef:feed::7] [3 fragments]\n"
	wantText(t, decode(t, pcapFile(linkRaw, a[0], b[2], c[0], a[1], b[1], b[0], a[2], c[2]), Options{}),
		"6 12:00:05.000250"+whole+"7 12:00:06.000250"+whole+
			"8 12:00:07.000250"+register+"[truncated PIM message] [2 fragments] [fragments missing]\n")

	// As tcpdump -i any sees one that crosses two interfaces.
	wantText(t, decode(t, pcapFile(linkRaw, a[0], a[0], a[1], a[1], a[2], a[2]), Options{}),
		"5 12:00:04.000250"+whole+"6 12:00:05.000250"+whole)
}

func TestOldFragmentsAreGivenUp(t *testing.T) {
	var frames [][]byte
	for id := range uint32(100) {
		frames = append(frames, registerPieces(id)[0])
	}
	list := messages(t, pcapFile(linkRaw, append(frames, registerPieces(0)[1:]...)...), Options{})
	if len(list) != 101 || slices.ContainsFunc(list, func(m Message) bool { return !slices.Contains(m.Problems, FragmentsMissing) }) {
		t.Errorf("%d messages, want 101 with fragments missing", len(list))
	}
}

func TestAuthenticationHeader(t *testing.T) {
	header := append([]byte{pim.Protocol, 4}, make([]byte, 22)...)
	packet := ipv6(authentication, router, pim.AllPIMRouters, must.Value((&pim.Hello{}).Append(header, router, pim.AllPIMRouters)))
	wantText(t, decode(t, pcapFile(linkRaw, packet), Options{}), "1 12:00:00.000250 fe80::1 > ff02::d PIM Hello\n")
}

func TestRangesAreGroups(t *testing.T) {
	site, all := pim.GroupRange{Prefix: netip.MustParsePrefix("ff05::/16")}, pim.GroupRange{Prefix: netip.MustParsePrefix("ff7e::/16")}
	text := decode(t, pcapFile(linkRaw,
		pimPacket(&pim.Bootstrap{BSR: rp, Ranges: []pim.BootstrapRange{
			{GroupRange: site, RPCount: 2, RPs: []pim.BootstrapRP{{Addr: rp}, {Addr: source}}}, {GroupRange: all},
		}}, router, pim.AllPIMRouters),
		pimPacket(&pim.CandidateRP{RP: source, Groups: []pim.GroupRange{site}}, source, rp),
	), Options{JSON: true})
	wantText(t, strings.Join(regexp.MustCompile(`"groups":.*,"problems`).FindAllString(text, -1), "\n"),
		`"groups":[{"group":"ff05::","prefix":"ff05::/16","rps":["2001:db8:beef:feed::7","2001:db8::5"]},{"group":"ff7e::","prefix":"ff7e::/16"}],"problems
"groups":[{"group":"ff05::","prefix":"ff05::/16","rps":["2001:db8::5"]}],"problems`)
}

func TestCaptureWithoutMessagesIsExplained(t *testing.T) {
	ipv4 := func(protocol byte) []byte {
		return slices.Concat(make([]byte, 12), []byte{8, 0, 0x45, 0, 0, 20, 0, 0, 0, 0, 1, protocol}, make([]byte, 10))
	}
	for want, file := range map[string][]byte{
		"":                          pcapFile(linkRaw, assortment()...),
		"the capture has no frames": pcapFile(linkRaw),
		"no IPv6 PIM or MLD message; frames: 1 IPv6, 0 IPv4, 0 other": pcapFile(linkRaw, assortment()[1]),
		"no IPv6 PIM or MLD message; frames: 0 IPv6, 4 IPv4, 1 other. The IPv4 has 2 PIM and 1 IGMP, which pimd does not read: try tcpdump -nv -r": pcapFile(
			linkEthernet, ipv4(pim.Protocol), ipv4(pim.Protocol), ipv4(2), ipv4(17), make([]byte, 60)),
	} {
		var got string
		decode(t, file, Options{Empty: func(reason string) { got = reason }})
		wantText(t, got, want)
	}
}

func TestMulticastRouterDiscovery(t *testing.T) {
	advertisement := &mld.Advertisement{Interval: 20 * time.Second, QueryInterval: 125 * time.Second, Robustness: 2}
	file := pcapFile(linkRaw, must.Value(mld.Wrap(nil, must.Value(mld.Packet(0, advertisement, router, mld.AllSnoopers)))),
		mldPacket(&mld.Solicitation{}), mldPacket(&mld.Termination{}))
	wantText(t, decode(t, file, Options{}), `
1 12:00:00.000250 fe80::1 > ff02::6a MRD Advertisement interval 20s query-interval 125s robustness 2
2 12:00:01.000250 fe80::1 > ff02::2 MRD Solicitation
3 12:00:02.000250 fe80::1 > ff02::2 MRD Termination [wrong destination]
`[1:])
	if m := messages(t, file, Options{})[0]; m.Protocol != "mrd" || m.Type != "advertisement" {
		t.Errorf("%+v", m)
	}
}
