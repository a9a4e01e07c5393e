package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"pimd/internal/api"
	"pimd/internal/api/server"
	"pimd/test/apitest"
)

var update = flag.Bool("update", false, "rewrite the transcript in testdata")

var listings = []string{"interfaces", "neighbors", "groups", "routes", "rp", "bsr", "counters"}

// serve returns the flag that reaches a backend.
func serve(t *testing.T, backend api.Backend) string {
	path := filepath.Join(t.TempDir(), "s")
	s, err := server.Listen(path, backend)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	return "--socket=" + path
}

// lastHop is a router with one stream.
func lastHop() *apitest.Backend {
	ip := netip.MustParseAddr
	group, source, rp := ip("ff7e:740:2001:db8:beef:feed:0:1234"), ip("2001:db8:1::10"), ip("2001:db8:beef:feed::7")
	peer := ip("fe80::5054:ff:fe12:3402")
	return &apitest.Backend{
		InterfaceRows: []api.Interface{
			{Name: "eth0", State: api.InterfaceUp, Address: ip("fe80::1"), PIM: true, Neighbors: 1, DR: peer, Uptime: 90061,
				Timers: api.Timers{Hello: 30, NextHello: 12, Join: 60}, Messages: api.Messages{Hellos: api.Exchange{Received: 3, Sent: 4}, Faults: 1}},
			{Name: "eth1", State: api.InterfaceUp, Address: ip("fe80::1"), PIM: true, Passive: true, MLD: true, MLDVersion: 2,
				IsDR: true, IsQuerier: true, Groups: 2, Uptime: 3725},
			{Name: "wg0", State: api.InterfaceMissing, PIM: true, MLD: true, MLDVersion: 2},
		},
		NeighborRows: []api.Neighbor{{Interface: "eth0", Address: peer, Addresses: []netip.Addr{rp},
			DRPriority: new(uint32(1)), IsDR: true, Uptime: 62, Expires: 0.2}},
		GroupRows: []api.Group{
			{Interface: "eth1", Group: group, Mode: api.ModeExclude, Version: 2, Uptime: 12, Expires: 248},
			{Interface: "eth1", Group: ip("ff3e::8000:1"), Mode: api.ModeInclude, Sources: []netip.Addr{source}, Static: true},
		},
		RouteRows: []api.Route{
			{Group: group, RP: rp, Incoming: "eth0", Upstream: peer, Outgoing: []string{"eth1"}, Joined: true, Uptime: 12,
				NextJoin: 48, Downstream: []api.Downstream{{Interface: "eth1", Listeners: "include"}}},
			{Group: group, Source: source, RP: rp, Incoming: "eth0", Upstream: peer, Outgoing: []string{"eth1"}, Joined: true,
				SPT: true, Installed: true, Uptime: 10, NextJoin: 50, Keepalive: 209, Packets: 500, Bytes: 750_000,
				PacketRate: 50, BitRate: 600_000},
		},
		RPRows: []api.RP{
			{Address: rp, Origin: "embedded", Incoming: "eth0", Upstream: peer, Active: 1},
			{Address: ip("2001:db8::1"), Groups: netip.MustParsePrefix("ff05::/16"), Origin: "bsr", Priority: 192, Self: true, Expires: 150,
				AnycastPeers: []netip.Addr{ip("2001:db8:aa::2")}},
		},
		BSRRows: []api.BSR{{State: "accept-preferred", Address: rp, Priority: 64, HashMaskLength: 126, Mappings: 1, Expires: 130}},
		CounterRows: []api.Counter{
			{Name: "pim_hellos", Value: 3, Reason: "Hellos received", LastAgo: 4},
			{Name: "pim_asserts", Reason: "Asserts received"},
			{Name: "mld_refused", Value: 1, Fault: true, Reason: "a filter refuses the group", Last: api.Subject{Interface: "eth1", Group: group}},
		},
		Steps: []api.Step{
			{Step: "mapping", OK: true, Detail: "the group embeds its RP"},
			{Step: "route", Code: "no_route", Detail: "there is no route to the RP", Advice: "add one"},
		},
		Path: api.RPF{Address: source, Prefix: netip.MustParsePrefix("2001:db8:1::/48"), NextHops: []api.NextHop{{Interface: "eth0", Gateway: peer}},
			Incoming: "eth0", Upstream: peer, Preference: 110, Metric: 20},
		TOML:     "dataplane = \"auto\"\n",
		Summary:  api.Status{Version: "1.0", Dataplane: "bpf", Uptime: 90061, Interfaces: 2, Routes: 2, Entries: 1, HeapBytes: 2_500_000},
		Warnings: []string{"f:1:1: warning: odd"},
	}
}

func TestTranscript(t *testing.T) {
	socket := serve(t, lastHop())
	var lines []string
	for _, name := range listings {
		lines = append(lines, "show "+name)
	}
	var got strings.Builder
	for _, line := range append(lines, "show routes --brief", "show rpf 2001:db8:1::10", "show config", "show counters --all", "show status", "why ff05::1", "why ff05::1 --json", "reload") {
		r := pimd(t, append(strings.Fields(line), socket)...)
		got.WriteString("$ pimd " + line + "\n" + r.stderr + r.stdout + strings.Repeat("(exit status 1)\n", r.status) + "\n")
	}
	const path = "testdata/transcript.txt"
	if *update {
		if err := os.WriteFile(path, []byte(got.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	want, err := os.ReadFile(path)
	if diff := cmp.Diff(string(want), got.String()); err != nil || diff != "" {
		t.Errorf("%v\n%s", err, diff)
	}
}

const (
	longest = "ffff:1111:2222:3333:4444:5555:6666:7777"
	hostile = "a\x1b[2J\nb\u202e\u009b\xff"
)

// worst gives every field of v the widest and nastiest value of its type.
func worst(v reflect.Value) {
	switch p := v.Addr().Interface().(type) {
	case *netip.Addr:
		*p = netip.MustParseAddr(longest)
		return
	case *netip.Prefix:
		*p = netip.MustParsePrefix(longest + "/128")
		return
	}
	switch {
	case v.Kind() == reflect.Struct:
		for _, field := range v.Fields() {
			if field.CanSet() {
				worst(field)
			}
		}
	case v.Kind() == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 5, 5))
		for i := range v.Len() {
			worst(v.Index(i))
		}
	case v.Kind() == reflect.String:
		v.SetString(hostile)
	case v.CanInt():
		v.SetInt(1<<31 - 1)
	case v.CanUint():
		v.SetUint(1<<64 - 1)
	case v.CanFloat():
		v.SetFloat(1e10)
	}
}

func TestWorstCaseFitsAndStaysText(t *testing.T) {
	var backend apitest.Backend
	worst(reflect.ValueOf(&backend).Elem())
	socket := serve(t, &backend)
	lines := [][]string{{"why", "ff05::1"}, {"show", "status"}}
	for _, name := range listings {
		lines = append(lines, []string{"show", name})
	}
	for _, args := range lines {
		text, asJSON := pimd(t, append(args, socket)...).stdout, pimd(t, append(args, socket, "--json")...).stdout
		if !strings.Contains(text, `\u001b[2J\u000ab`) || strings.ContainsAny(text+asJSON, "\x1b\u202e\u009b") || !json.Valid([]byte(asJSON)) {
			t.Errorf("%v printed %q and %q", args, text, asJSON)
		}
		if got, want := strings.Count(text, longest), strings.Count(asJSON, longest); got != want {
			t.Errorf("%v shows %d of %d addresses", args, got, want)
		}
		for line := range strings.SplitSeq(text, "\n") {
			if len([]rune(line)) > 100 {
				t.Errorf("%v is too wide: %s", args, line)
			}
		}
	}
}

func TestEmptyListings(t *testing.T) {
	socket := serve(t, &apitest.Backend{})
	for _, name := range listings {
		if got := pimd(t, "show", name, "--json", socket); got != (result{stdout: "[]\n"}) {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestLargeTableArrivesWhole(t *testing.T) {
	socket := serve(t, &apitest.Backend{RouteRows: slices.Repeat([]api.Route{{Incoming: "eth0"}}, 100_000)})
	if got := pimd(t, "show", "routes", socket); got.status != 0 || strings.Count(got.stdout, "eth0") != 100_000 {
		t.Errorf("got %d routes, %s", strings.Count(got.stdout, "eth0"), got.stderr)
	}
}

func TestArgumentsReachTheDaemon(t *testing.T) {
	backend := &apitest.Backend{Steps: []api.Step{{OK: true}}}
	socket := serve(t, backend)
	for line, want := range map[string]string{
		"show routes --group FF05::/16 --source 2001:db8::1 --interface eth0": "{ff05::/16 2001:db8::1/128 eth0}",
		"why ff05::1 2001:db8::1": "ff05::1 2001:db8::1",
		"log-level DEBUG":         "debug",
	} {
		if got := pimd(t, append(strings.Fields(line), socket)...); got.status != 0 || backend.Asked() != want {
			t.Errorf("%s: %+v, and the daemon got %q", line, got, backend.Asked())
		}
	}
}

func TestTheDaemonsErrorIsOurs(t *testing.T) {
	socket := serve(t, &apitest.Backend{Err: errors.New("f:1:1: one\nf:2:1: two")})
	for _, line := range []string{"reload", "log-level info", "show status"} {
		if got := pimd(t, append(strings.Fields(line), socket)...); got != (result{status: 1, stderr: "pimd: f:1:1: one\nf:2:1: two\n"}) {
			t.Errorf("%s: %+v", line, got)
		}
	}
}

func TestWatchPrintsAtOnceAndEndsCleanly(t *testing.T) {
	socket := serve(t, &apitest.Backend{Events: []api.Event{{Kind: "neighbor_up", Subject: api.Subject{Interface: "e\x1b"}}}})
	for format, want := range map[string]string{
		"--json=false": ` neighbor_up interface=e\u001b`,
		"--json":       `"kind":"neighbor_up","interface":"e\u001b"}`,
	} {
		ctx, interrupt := context.WithCancel(t.Context())
		r, w := io.Pipe()
		status := make(chan int)
		go func() { status <- execute(ctx, []string{"watch", format, socket}, w, w) }()
		line, _ := bufio.NewReader(r).ReadString('\n')
		interrupt()
		r.Close()
		if got := <-status; got != 0 || !strings.HasSuffix(line, want+"\n") {
			t.Errorf("got %q and status %d", line, got)
		}
	}
}
