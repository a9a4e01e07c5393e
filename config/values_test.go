package config

import (
	"fmt"
	"strings"
	"testing"
)

func TestNamesInAnotherToolsSyntaxGetAWarning(t *testing.T) {
	for name, want := range map[string]string{
		"eth0,eth1": "a table for each", "eth0|eth1": "a table for each", "eth{0,1}": "no braces", "eth+": `"eth*"`, "^eth[0-9]$": `"eth*"`,
		"eth0.10@eth0": "leave out the @", "!eth0": "pim = false", "eth0.*": "", "eth[^0]": "", "br-lan": "", "eth0.10": "",
	} {
		_, inFile, err := Parse("f", fmt.Appendf(nil, "[[interface]]\nname = '%s'", name))
		_, asFlag, _ := Parse("f", nil, name)
		for _, warnings := range [][]string{inFile, asFlag} {
			if got := strings.Join(warnings, ""); err != nil || !strings.Contains(got, want) || (got == "") != (want == "") {
				t.Errorf("%s: got %q and %v, want %q", name, got, err, want)
			}
		}
	}
}

func TestScopesAreWrittenAlikeEverywhere(t *testing.T) {
	c := mustParse(t, eth0+`boundary_scope = "Site-Local"
[[static_rp]]
address = "2001:db8::1"
groups = ["ff0x::/16", "ff05::/16"]
[bsr]
candidate = "2001:db8::1"
scopes = ["organization", 4, "e"]
[rp]
enabled = true
addresses = "2001:db8::1"
advertise = "ff1X::/16"`)
	groups := c.StaticRPs[0].Groups
	got := fmt.Sprintf("%d %d %d %v %v %d %v", c.Interfaces[0].BoundaryScope, c.BSR.Scopes, len(groups), groups[0], groups[12], len(c.RP.Advertise), c.Validate())
	if want := "5 [8 4 14] 13 ff03::/16 ff0f::/16 13 <nil>"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for _, bad := range []string{`boundary_scope = "link"`, `boundary_scope = "town"`, "[[static_rp]]\naddress = '2001:db8::1'\ngroups = '!ff05::/16'"} {
		if _, _, err := Parse("f", []byte(eth0+bad)); err == nil {
			t.Errorf("%s was accepted", bad)
		}
	}
}
