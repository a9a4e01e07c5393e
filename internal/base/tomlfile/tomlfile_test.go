package tomlfile

import (
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

type sample struct {
	Name    string
	Port    uint16
	Enabled bool
	Wait    time.Duration
	Nets    []netip.Prefix
	Peers   []peer
}

type peer struct{ Address, ID netip.Addr }

func (s *sample) fields() []Field {
	return []Field{
		Key("name", &s.Name, String("a name")),
		Key("port", &s.Port, Int[uint16](1, 1000)),
		Table("link",
			Key("enabled", &s.Enabled, Bool()),
			Key("wait", &s.Wait, Duration(0, time.Hour)),
			Key("nets", &s.Nets, ListOf(IPv6Prefix()))),
		Tables("peer", &s.Peers, peer{}, func(p *peer) []Field {
			return []Field{Key("address", &p.Address, IPv6()).Required(), Key("id", &p.ID, IPv4())}
		}),
	}
}

func decode(text string) (sample, error) {
	var s sample
	_, err := Decode("f", []byte(text), s.fields()).Result()
	return s, err
}

const clean = `# Köln
name = "a\"b"
port = 80

[link]
enabled = true
wait = "90s"
nets = ["2001:db8::1/128"]

[[peer]]
address = "2001:db8::a"
id = "192.0.2.1"
`

var want = sample{`a"b`, 80, true, 90 * time.Second, []netip.Prefix{netip.MustParsePrefix("2001:db8::1/128")},
	[]peer{{netip.MustParseAddr("2001:db8::a"), netip.MustParseAddr("192.0.2.1")}}}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	variants := []string{
		clean, strings.ReplaceAll(clean, "\n", "\r"), strings.TrimSpace(clean), clean + "\x1a",
		`name = 'a"b'
		port = 0x50
		link.enabled = true
		link.wait = " 1m 30 S"
		link.nets = "2001:DB8::1"
		peer = [{ address = "2001:0db8:0000:0000:0000:0000:0000:000A/128", id = "192.0.2.1" }]`,
	}
	encodings := []encoding.Encoding{unicode.UTF8, unicode.UTF8BOM, charmap.ISO8859_1}
	for _, e := range slices.Concat(encodings, unicode.All[1:], utf32.All, []encoding.Encoding{
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	}) {
		text, err := e.NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
		if err != nil {
			t.Fatal(err)
		}
		variants = append(variants, text)
	}
	for _, text := range variants {
		if got, err := decode(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave %+v, %v", text, got, err)
		}
	}
}

func TestEveryErrorAtOnce(t *testing.T) {
	_, err := decode(`port = 1001
naem = "x"
[link]
wait = 30s
enabled = "yes"
nets = ["2001:db8::1/64", "fe80::1%eth0",
  "10.0.0.0/8", "::/129"]
port = 1
[[peer]]
a_dress = "::1"
[[peer]]
colour = 1
id = "1.2.3.4"
id = "1.2.3.4"
`)
	want := `f:1:8: port: 1001: out of range; want a whole number from 1 to 1000
f:2:1: naem: unknown key; did you mean name?
f:4:10: wait: 30s: not valid TOML; addresses, durations and names need quotes
f:5:11: link.enabled: "yes": text in quotes; want true or false
f:6:9: link.nets: "2001:db8::1/64": bits are set past the length, so it could mean 2001:db8::/64 or 2001:db8::1/128; want an IPv6 prefix
f:6:27: link.nets: "fe80::1%eth0": a zone (%) has no meaning here; want an IPv6 prefix
f:7:3: link.nets: "10.0.0.0/8": IPv4 where IPv6 is needed; want an IPv6 prefix
f:7:17: link.nets: "::/129": the length is not from 0 to 128; want an IPv6 prefix
f:8:1: link.port: unknown key; it belongs at the top, before any table
f:10:1: peer.a_dress: unknown key; did you mean address?
f:11:3: peer.address: missing; want an IPv6 address
f:12:1: peer.colour: unknown key; allowed here: address, id
f:14:1: id: already set on line 13`
	if err == nil || err.Error() != want {
		t.Errorf("got\n%v", err)
	}
}

func TestMessagesNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"name = “x”":                   "typographic quotes",
		"name\u00a0= 'x'":              "non-breaking",
		"name = 'K\xf6ln'":             "not UTF-8",
		"name = 'x'\x00":               "NUL bytes",
		"link.enabled = 1":             "want true or false",
		"[link]\nenabled = True":       "write true in lower case",
		"[link]\nwait = 30":            "not text in quotes; want a duration",
		"[link]\nwait = '1 0s'":        "not a number with a unit",
		"[link]\n[link]":               "f:2:2: link: already set on line 1",
		"[peer]":                       "write [[peer]]",
		"[[link]]":                     "write [link]",
		"wait = '1s'":                  "it belongs under [link]",
		"[link]\nnets = [\n'::/0'":     "not valid TOML",
		`"a\n\u001b" = 1`:              `a\u000a\u001b: unknown key`,
		strings.Repeat("#", MaxSize+1): "larger than the limit",

		strings.Repeat("port = 1\n", 400_000):  "not shown",
		strings.Repeat("port = x\n", 400_000):  "not shown",
		strings.Repeat("[[peer]]\n", 400_000):  "more than 20000",
		strings.Repeat("k", 1<<20) + "=1":      "kkk...: unknown key",
		"port = " + strings.Repeat("[", 1<<21): "not valid TOML",
	} {
		if _, err := decode(text); err == nil || !strings.Contains(err.Error(), want) || len(err.Error()) > 20_000 {
			t.Errorf("%.40q: got %.200v, want %q", text, err, want)
		}
	}
}

func TestReadStopsAtTheLimit(t *testing.T) {
	if data, err := Read("/dev/zero"); err != nil || len(data) != MaxSize+1 {
		t.Errorf("read %d bytes, %v", len(data), err)
	}
}

func TestChecksAfterDecoding(t *testing.T) {
	var s sample
	doc := Decode("f", []byte("port = 0\n  name = 'x'"), s.fields())
	if !doc.Has(&s.Name) || doc.Has(&s.Port) || doc.Has(&s.Wait) || doc.Sound(&s.Port) || !doc.Sound(&s.Wait) {
		t.Error("Has or Sound is wrong")
	}
	doc.Warnf(&s.Name, "odd")
	doc.Errorf(&s.Port, "a second error")
	doc.Errorf(&s.Wait, "needed")
	warnings, err := doc.Result()
	if !slices.Equal(warnings, []string{"f:2:3: warning: name: odd"}) ||
		!strings.HasPrefix(err.Error(), "f: link.wait: needed\n") || strings.Contains(err.Error(), "second") {
		t.Errorf("got %q and %v", warnings, err)
	}
}

func TestEncodeKeysAndChanged(t *testing.T) {
	if got := Encode(want.fields()); "# Köln\n"+got != clean {
		t.Errorf("got\n%s", got)
	}
	if got := strings.Join(Keys(want.fields()), " "); got != "name port link.enabled link.wait link.nets peer.address peer.id" {
		t.Errorf("keys: %s", got)
	}
	other := want
	other.Wait, other.Peers = 0, nil
	if got := Changed(want.fields(), other.fields()); !slices.Equal(got, []string{"link.wait", "peer"}) {
		t.Errorf("changed: %v", got)
	}
}
