package sim

import (
	"flag"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode"

	"github.com/google/go-cmp/cmp"

	"pimd/config"
	"pimd/internal/api"
)

var update = flag.Bool("update", false, "rewrite the transcripts in testdata")

var planes = []config.Dataplane{config.BPF, config.IP6MR}

// story is a network drawn by hand, and a test of it.
type story struct {
	*network
	t *testing.T
	// G is an embedded group of the router named rp, if there is one.
	G netip.Addr
}

// newStory reads a map with a line for each link:
//
//	name: member... [latency]
//
// A member with a capital is a host. A router may have its cost on the link, as in rp=5.
func newStory(t *testing.T, kind config.Dataplane, links string) *story {
	s := &story{network: newNetwork(1), t: t}
	for line := range strings.Lines(strings.TrimSpace(links)) {
		words := strings.Fields(line)
		l := s.addLink(strings.TrimSuffix(words[0], ":"), time.Millisecond)
		for _, word := range words[1:] {
			s.addMember(l, word, kind)
		}
	}
	if i := slices.IndexFunc(s.nodes, func(r *node) bool { return r.name == "rp" }); i >= 0 {
		rp := s.nodes[i]
		rp.serve(rp.addresses[0])
		s.G = embeddedGroup(rp.addresses[0], 1)
	}
	return s
}

func (s *story) addMember(l *link, word string, kind config.Dataplane) {
	if latency, err := time.ParseDuration(word); err == nil {
		l.latency = latency
		return
	}
	if unicode.IsUpper(rune(word[0])) {
		l.addHost(word)
		return
	}
	name, digits, _ := strings.Cut(word, "=")
	if !slices.ContainsFunc(s.nodes, func(r *node) bool { return r.name == name }) {
		s.addNode(name, kind)
	}
	cost, _ := strconv.ParseUint(digits, 10, 32) // zero without one
	l.attach(s.node(name), max(uint32(cost), 1))
}

// onBothPlanes runs a test on each, and fails it if a rule of the simulator was broken.
func onBothPlanes(t *testing.T, links string, test func(*story)) {
	for _, kind := range planes {
		t.Run(string(kind), func(t *testing.T) {
			s := newStory(t, kind, links)
			test(s)
			for _, fault := range s.faults {
				t.Error(fault)
			}
		})
	}
}

// tell runs a story on both planes, and compares bpf's transcript with testdata/NAME.txt.
func tell(t *testing.T, links string, plot func(*story)) {
	name := regexp.MustCompile(`([a-z])([A-Z])|([A-Z])([A-Z][a-z])`).ReplaceAllString(strings.TrimPrefix(t.Name(), "TestStory"), "$1${3}_$2$4")
	file := filepath.Join("testdata", strings.ToLower(name)+".txt")
	onBothPlanes(t, links, func(s *story) {
		s.record().groups[s.G] = "G"
		plot(s)
		got := strings.ReplaceAll(strings.TrimSpace(links), "\t", "") + "\n\n" + s.log.String()
		if s.nodes[0].plane.kind == config.BPF {
			compare(s.t, file, got)
		} else if s.t.Failed() || len(s.faults) > 0 {
			s.t.Log(got)
		}
	})
}

func compare(t *testing.T, file, got string) {
	t.Helper()
	if *update {
		if err := os.WriteFile(file, []byte(got), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	want, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(strings.Split(string(want), "\n"), strings.Split(got, "\n")); diff != "" {
		t.Errorf("%s differs (-want +got); -update rewrites it:\n%s", file, diff)
	}
}

func named[T any](s *story, among []T, name string, nameOf func(T) string) T {
	s.t.Helper()
	i := slices.IndexFunc(among, func(x T) bool { return nameOf(x) == name })
	if i < 0 {
		s.t.Fatalf("the map has no %s", name)
	}
	return among[i]
}

func (s *story) node(name string) *node {
	return named(s, s.nodes, name, func(r *node) string { return r.name })
}

func (s *story) host(name string) *host {
	return named(s, s.hosts, name, func(h *host) string { return h.name })
}

func (s *story) link(name string) *link {
	return named(s, s.links, name, func(l *link) string { return l.name })
}

func (s *story) port(node, link string) *port { return s.node(node).on(s.link(link)) }

// group names a group in the transcript and in configs.
func (s *story) group(name string, addr netip.Addr) netip.Addr {
	s.log.groups[addr] = name
	return addr
}

// configure gives routers a config, and reloads those that run. In the text,
// {name} is an address: a router's, a host's or a group's, a link's subnet, or
// with {router@link} that of a port. Interfaces that it leaves out get the defaults.
func (s *story) configure(routers, text string) {
	s.t.Helper()
	s.log.say("%s: %s", routers, strings.Join(strings.Fields(text), " "))
	pairs := []string{"{G}", s.G.String()}
	add := func(name, addr string) { pairs = append(pairs, "{"+name+"}", addr) }
	for _, p := range s.ports {
		add(p.node.name, p.node.addresses[0].String())
		add(p.node.name+"@"+p.link.name, p.global.String())
		add(p.link.name, p.link.address(0).String()+"/64")
	}
	for _, h := range s.hosts {
		add(h.name, h.addr.String())
	}
	if s.log != nil {
		for addr, name := range s.log.groups {
			add(name, addr.String())
		}
	}
	for name := range strings.FieldsSeq(routers) {
		cfg, _, err := config.Parse(name, []byte(strings.NewReplacer(pairs...).Replace(text)+"\n[[interface]]\nname = '*'"))
		if err != nil {
			s.t.Fatal(err)
		}
		s.node(name).reload(cfg)
	}
}

// begin boots the routers and lets them meet.
func (s *story) begin() {
	s.boot()
	s.run(time.Second)
}

// send starts a stream of ten packets a second.
func (s *story) send(host string, group netip.Addr) *stream {
	s.log.say("%s sends to %v", host, group)
	return s.host(host).send(group, 100*time.Millisecond)
}

// join has hosts join a group, and waits for the tree and for their second Report.
func (s *story) join(hosts string, group netip.Addr) {
	for name := range strings.FieldsSeq(hosts) {
		s.host(name).join(group)
	}
	s.run(time.Second)
}

// during lets time pass, and returns what a stream sent meanwhile.
func (s *story) during(d time.Duration, st *stream) []*packet {
	first := len(st.sent)
	s.run(d)
	return st.sent[first:]
}

// expect checks some packets on the links of hosts, or on links, once they have had time to arrive.
func (s *story) expect(where string, packets []*packet, want string, ok func(tally) bool) {
	s.t.Helper()
	s.run(200 * time.Millisecond)
	for name := range strings.FieldsSeq(where) {
		var l *link
		if unicode.IsUpper(rune(name[0])) {
			l = s.host(name).link
		} else {
			l = s.link(name)
		}
		got := tallyOn(l, packets)
		s.log.say("%s saw %d of %d packets, and %d second copies", name, got.sent-got.lost, got.sent, got.repeated)
		if got.sent == 0 || !ok(got) {
			s.t.Errorf("at %v, %s saw %+v, want %s", s.now.Sub(epoch), name, got, want)
		}
	}
}

func (s *story) delivered(where string, packets []*packet) {
	s.t.Helper()
	s.nearly(where, packets, 0, 0)
}

func (s *story) nearly(where string, packets []*packet, lost, repeated int) {
	s.t.Helper()
	want := "at most " + strconv.Itoa(lost) + " lost and " + strconv.Itoa(repeated) + " repeated"
	s.expect(where, packets, want, func(t tally) bool { return t.lost <= lost && t.repeated <= repeated })
}

func (s *story) silent(where string, packets []*packet) {
	s.t.Helper()
	s.expect(where, packets, "none", func(t tally) bool { return t.lost == t.sent })
}

func (r *node) counter(name string) uint64 {
	rows := r.core.Counters(api.Filter{})
	return rows[slices.IndexFunc(rows, func(c api.Counter) bool { return c.Name == name })].Value
}

// counted checks that a router has counted something.
func (s *story) counted(router, counter string) {
	s.t.Helper()
	n := s.node(router).counter(counter)
	if s.log.say("%s has counted %d %s", router, n, counter); n == 0 {
		s.t.Errorf("%s has counted no %s", router, counter)
	}
}

// steady applies the checks of the random domains, and adds the routes to the transcript.
func (s *story) steady() { s.observe(time.Second) }

// quietly lets time pass without a transcript.
func (s *story) quietly(d time.Duration) {
	log := s.log
	log.say("%v pass", d)
	s.log = nil
	s.run(d)
	s.log = log
}
