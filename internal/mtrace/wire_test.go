package mtrace

import (
	"bytes"
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"pimd/internal/api"
	"pimd/internal/router/why"
	"pimd/mroute"
)

func fromHex(text string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		panic(err)
	}
	return b
}

var (
	addr = netip.MustParseAddr
	flow = mroute.Flow{Source: addr("2001:db8::5"), Group: addr("ff3e::8000:1")}

	// Written out from the figures of sections 3.2.1 and 3.2.5 to 3.2.7.
	requestTLV = fromHex(`02 0038 20
		ff3e0000 00000000 00000000 80000001  20010db8 00000000 00000000 00000005  20010db8 00000000 00000000 0000000c
		1234 9c40`)
	extendedTLV = fromHex(`06 0008 01  0009 abcd`)
	standardTLV = fromHex(`04 0050 00  11223344  00000002  00000003
		20010db8 00000000 00000000 00000001  fe800000 00000000 00000000 00000002
		00000000 00000004  00000000 00000005  00000001 00000006  000d 0008  0001 40 02`)
	augmentedTLV = fromHex(`05 0008 00  0001 0007`)
	wholeRequest = slices.Concat(requestTLV, extendedTLV, standardTLV, augmentedTLV)
)

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func decode(t *testing.T, payload []byte) Message {
	t.Helper()
	m, err := Decode(payload)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestTheFiguresOfTheRFC(t *testing.T) {
	want := Message{
		Type: Request, Header: Header{Hops: 32, Flow: flow, Client: netip.MustParseAddrPort("[2001:db8::c]:40000"), ID: 0x1234},
		Extensions: []Extension{{Transitive: true, Type: 9, Value: []byte{0xab, 0xcd}}},
		Responses: []Response{{
			Arrival: 0x11223344, In: 2, Out: 3, Local: addr("2001:db8::1"), Remote: addr("fe80::2"),
			InPackets: 4, OutPackets: 5, Packets: 1<<32 + 6, Protocol: 13, MulticastProtocol: 8,
			ByPrefix: true, PrefixLen: 64, Code: PruneSent, Augments: []Augment{{Type: 1, Value: []byte{0, 7}}},
		}},
	}
	equal(t, "decoded", decode(t, wholeRequest), want)
	equal(t, "encoded", want.Encode(), wholeRequest)
	equal(t, "hops so far", want.traced(), 8)

	// 1970 began 2,208,988,800 s after 1900, which is 0x83aa7e80.
	equal(t, "timestamp", timestamp(time.Unix(1, 500_000_000)), 0x7e81_8000)
	equal(t, "across the wrap", Timestamp(0x0000_8000).secondsSince(0xffff_0000), 1.5)
}

func TestWhatIsDiscarded(t *testing.T) {
	query := slices.Concat([]byte{byte(Query)}, requestTLV[1:])
	for what, payload := range map[string][]byte{
		"nothing":                       nil,
		"a header that is cut short":    requestTLV[:55],
		"a header for IPv4":             fromHex(`01 0014 ff e8000001 0a000001 0a000002 0001 9c40`),
		"a block first":                 standardTLV,
		"two headers":                   slices.Concat(requestTLV, requestTLV),
		"an unknown type":               slices.Concat(wholeRequest, fromHex(`07 0004 00`)),
		"a length of zero":              slices.Concat(requestTLV, fromHex(`04 0000 00`)),
		"a length of 4n+2":              slices.Concat(requestTLV, standardTLV, fromHex(`05 000a 00 0001 0000 0000`)),
		"a block for IPv4":              slices.Concat(requestTLV, fromHex(`04 0034 00`), make([]byte, 48)),
		"an Augment without a Response": slices.Concat(requestTLV, augmentedTLV),
		"a Query with a Response":       slices.Concat(query, standardTLV),
		"more than 1280 bytes":          slices.Concat(requestTLV, bytes.Repeat(standardTLV, 15)),
	} {
		if _, err := Decode(payload); !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %v", what, err)
		}
	}
	equal(t, "what stands before a TLV that is cut short", len(decode(t, slices.Concat(wholeRequest, standardTLV[:40])).Responses), 1)
}

func TestTheLongestNoteFitsAndIsReadBack(t *testing.T) {
	long := strings.Repeat("é", 1000)
	sent := Note{
		Verdict: api.Step{Step: long, Code: long, Detail: long, Advice: long}, Blame: why.Here, InName: long, OutName: "eth0",
		RP: addr("2001:db8::7"), Source: flow.Source, IsRP: true, Forwards: true, MTU: 1500, Size: 1400,
	}
	m := decode(t, wholeRequest)
	m.Responses[0].Augments = append(m.Responses[0].Augments, sent.augment())
	name, prose := strings.Repeat("é", 22)+"...", strings.Repeat("é", 158)+"..."
	sent.Verdict, sent.InName = api.Step{Step: name, Code: name, Detail: prose, Advice: prose}, name
	equal(t, "note", decode(t, m.Encode()).Responses[0].note(), &sent)
}

func FuzzDecode(f *testing.F) {
	f.Add(wholeRequest)
	f.Add(slices.Concat(wholeRequest, appendTyped(nil, typeAugmented, 0, typePimd, Note{InName: "eth0"}.augment().Value)))
	f.Fuzz(func(t *testing.T, payload []byte) {
		m, err := Decode(payload)
		if err != nil {
			return
		}
		equal(t, "encoded and decoded again", decode(t, m.Encode()), m)
		if n := len(m.Responses); n > 0 { // whatever a router replies, the client comes to a result
			if trace, _ := measure(pass{m.Responses, true}, pass{m.Responses, true}).judge(m.Flow); len(trace.Hops) != n+1 || trace.BrokenHop > n+1 {
				t.Errorf("%d Responses give %+v", n, trace)
			}
		}
	})
}
