package config

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

const eth0 = "[[interface]]\nname = 'eth0'\n"

func mustParse(t *testing.T, text string) *Config {
	t.Helper()
	c, warnings, err := Parse("f", []byte(text))
	if err != nil || warnings != nil {
		t.Fatalf("got %v, with warnings %q, for\n%s", err, warnings, text)
	}
	return c
}

func TestOneMistakeMakesOneError(t *testing.T) {
	const rp = "[rp]\nenabled = true\naddresses = '2001:db8::1'\n"
	for text, want := range map[string]string{
		"dataplane = 'xdp'":                         `f:1:13: dataplane: "xdp": not allowed; want one of "auto", "ip6mr", "bpf"`,
		"dataplane = 'bpf'\nstrict_firewall = true": "bypasses netfilter",
		"control_socket = '@x'":                     "open to every user",
		"vrf = 'a*'":                                "a glob is not allowed",
		"metrics.listen = '::1:80'":                 "an address and a port",
		"[[interfaces]]":                            "did you mean interface?",
		"[[interface]]":                             "interface.name: missing",
		"[[interface]]\nname = 'eth['":              "well-formed glob",
		"[[interface]]\nname = 'a, b'":              "has a space",
		eth0 + eth0:                                 "f:4:1: interface.name: an earlier",
		eth0 + "dataplane = 'bpf'":                  "it belongs at the top",
		eth0 + "hello-interval = '1s'":              "did you mean hello_interval?",
		eth0 + "hello_interval = '6h'":              `from "1s" to "18724s"`,
		eth0 + "mld_groups = '2001::1'":             "not multicast",
		eth0 + "neighbors = 'ff02::d'":              "multicast; want an IPv6 unicast",

		eth0 + "mrd_interval = '3s'":                                    `from "4s"`,
		eth0 + "mrd_interval = '4500ms'":                                "whole seconds",
		eth0 + "mld_proxy = true\npim = true":                           "must be false with mld_proxy",
		eth0 + "static_joins = ['ff05::1']":                             "[{ group = ... }]",
		eth0 + "query_interval = '5s'\nquery_response_interval = '5s'":  "less than query_interval",
		eth0 + "mld_version = 1\nquery_response_interval = '66s'":       "MLDv1 query cannot carry",
		"[timers]\nregister_suppression = '10s'\nregister_probe = '5s'": "less than half",

		"[rp]\nenabled = true":                        "needs rp.addresses",
		"[rp]\nenabled = true\naddress = '2001::1'":   "did you mean addresses?",
		"[rp]\nenabled = true\naddresses = 'fe80::1'": "link-local",
		"[rp]\nenabled = 1\naddresses = '2001::1'":    "want true or false",
		rp + "anycast.peers = '2001:db8::2'":          "rp.anycast.local: missing",

		rp + "anycast = { local = '2001:db8::1', peers = '2001:db8::2' }": "only this router has",
		rp + "anycast = { local = '2001:db8::2', peers = '2001:db8::1' }": "each member's own",

		"[[static_rp]]\naddress = '::1'":                  "reserved",
		"[[static_rp]]\naddress = '192.0.2.1'":            "IPv4 where IPv6",
		"ssm.groups = '!ff3e::/32'":                       "denials alone",
		"[[rpf.route]]\nprefix = '::/0'":                  "needs via, interface or both",
		"[[rpf.route]]\nprefix = '::/0'\nvia = 'fe80::1'": "needs an interface too",
		"limits.routes = 0":                               "from 1 to",
	} {
		c, warnings, err := Parse("f", []byte(text))
		if c != nil || warnings != nil || err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%q: got %v and warnings %q; want %q", text, err, warnings, want)
		}
	}
}

func TestWarnings(t *testing.T) {
	const static = "[[static_rp]]\naddress = '2001:db8::1'\ngroups = "
	for text, want := range map[string]string{
		static + "'ff7e::/16'":                               "f:3:1: warning: static_rp.groups: ff7e::/16 has no effect: these groups embed",
		"embedded_rp.fff0 = true\n" + static + "'fffe::/16'": "embed",
		static + "'ff3e::/96'":                               "source-specific",
		"ssm.groups = 'ff0e::/16'\n" + static + "'ff0e::1'":  "source-specific",
		static + "'ff02::/16'":                               "never routed",
		"ssm.groups = 'ff7e::/16'":                           "ssm.groups: ff7e::/16 has no effect: these groups embed",
		static + "[]":                                        "empty",
		"rp.addresses = '2001:db8::1'":                       "without rp.enabled",
		"bsr.priority = 1":                                   "without bsr.candidate",
		"bsr = { enabled = false, candidate = '2001::1' }":   "bsr.enabled = false",
		"bsr = { global = false, candidate = '2001::1' }":    "no bsr.scopes",
		"dataplane = 'ip6mr'\nrestart.lapse = '9s'":          "ip6mr",
		eth0 + "pim = false\njoin_interval = '9s'":           "pim = false",
		eth0 + "mld = false\nimmediate_leave = true":         "mld = false",
		eth0 + "static_joins = [{ group = 'ff3e::1' }]":      "without a source",
		"interface = [{ name = 'e*' }, { name = 'eth?' }]":   `"e*" comes before`,
		"[[rpf.route]]\nprefix = '::/0'\ninterface = 'x'":    "no [[interface]] covers",

		eth0 + "boundary_scope = 5\nstatic_joins = [{ group = 'ff05::1' }]": "boundary_scope stops",
	} {
		if _, warnings, err := Parse("f", []byte(text)); err != nil || len(warnings) != 1 || !strings.Contains(warnings[0], want) {
			t.Errorf("%q: got %q, %v; want %q", text, warnings, err, want)
		}
	}
	// Parts of these ranges do take a static RP.
	mustParse(t, static+"['ff00::/8', 'ff3e::/16', 'fffe::/16']")
	mustParse(t, "ssm.groups = ['ff0e::/16', '!ff0e::1']\n"+static+"['ff0e::/32', 'ff3e::/96']")
}

func TestADefaultFollowsItsPartner(t *testing.T) {
	const s = time.Second
	for text, want := range map[string][4]time.Duration{
		"query_interval = '20s'":                {20 * s, 10 * s, 60 * s, 5 * s},
		"query_interval = '2s'":                 {2 * s, s, 60 * s, 5 * s},
		"query_response_interval = '200s'":      {400 * s, 200 * s, 60 * s, 5 * s},
		"[timers]\nregister_suppression = '4s'": {125 * s, 10 * s, 4 * s, s},
		"[timers]\nregister_probe = '30s'":      {125 * s, 10 * s, 120 * s, 30 * s},
	} {
		c := mustParse(t, eth0+text)
		i := c.Interfaces[0]
		if got := [4]time.Duration{i.QueryInterval, i.QueryResponseInterval, c.Timers.RegisterSuppression, c.Timers.RegisterProbe}; got != want {
			t.Errorf("%q: got %v, want %v", text, got, want)
		}
	}
}

func TestAnycastMembersShareOneList(t *testing.T) {
	c := mustParse(t, `rp = { enabled = true, addresses = "2001::1", anycast = { local = "2001::a", peers = ["2001::a", "2001::b", "2001::B"] } }`)
	if got := c.RP.Anycast.Peers; !slices.Equal(got, []netip.Addr{netip.MustParseAddr("2001::b")}) {
		t.Errorf("got %v", got)
	}
}

func TestRPMap(t *testing.T) {
	chain := mustParse(t, `
		ssm.groups = ["ff3x::/32", "ff0e::/112"]
		embedded_rp = { fff0 = true, groups = "!ff75::/16", rps = "2001:db8::/32" }
		static_rp = [{ address = "2001:db8::99" }]`).RPMap()
	for group, want := range map[string]string{
		"ff05::1": "ok", "ff0e::1": "ssm", "ff38::1": "ssm", "fffe:40:2001:db8::1": "riid_zero",
		"ff7e:140:2001:db8::1": "ok", "ff75:140:2001:db8::1": "group_refused", "ff7e:140:3fff::1": "rp_refused",
	} {
		if got := chain.Lookup(netip.MustParseAddr(group)).Reason.Code(); got != want {
			t.Errorf("%s: got %s, want %s", group, got, want)
		}
	}
}

func TestValidate(t *testing.T) {
	local := netip.MustParseAddr("2001:db8::1")
	for want, change := range map[string]func(*Config){
		"":                          func(*Config) {},
		"config: bsr.interval:":     func(c *Config) { *c = Config{} },
		"config: limits.routes:":    func(c *Config) { c.Limits.Routes = 0 },
		"interface.hello_interval:": func(c *Config) { c.Interfaces[0].HelloInterval = 0 },
		"config: interface:":        func(c *Config) { c.Interfaces[0].Robustness = 0 },
		"an RP needs rp.addresses":  func(c *Config) { c.RP.Enabled = true },
		"static_rp":                 func(c *Config) { c.StaticRPs = []StaticRP{{}} },
		"rp.anycast.peers:":         func(c *Config) { c.RP.Anycast = Anycast{Local: local, Peers: []netip.Addr{local}} },
	} {
		c := mustParse(t, eth0)
		change(c)
		if err := c.Validate(); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
