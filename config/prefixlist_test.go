package config

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
)

func prefixList(text string) PrefixList {
	var rules []PrefixRule
	for word := range strings.FieldsSeq(text) {
		prefix, deny := strings.CutPrefix(word, "!")
		rules = append(rules, PrefixRule{netip.MustParsePrefix(prefix), deny})
	}
	return NewPrefixList(rules...)
}

func TestAllows(t *testing.T) {
	addr := netip.MustParseAddr("2001:db8:1::1")
	for text, want := range map[string]bool{
		"":                                 false,
		"2001:db8::/32":                    true,
		"3fff::/20":                        false,
		"!2001:db8::/32":                   false,
		"!3fff::/20":                       true,
		"!3fff::/20 fd00::/8":              false,
		"2001:db8::/32 !2001:db8:1::/48":   false,
		"!2001:db8::/32 2001:db8:1::1/128": true,
		"2001:db8::/32 !2001:db8::/32":     false,
		"!2001:db8::/32 2001:db8::/32":     false,
	} {
		if list := prefixList(text); list.Allows(addr) != want || !list.IsSet() {
			t.Errorf("[%s] allows %v, want %v; set %v", text, list.Allows(addr), want, list.IsSet())
		}
	}
	if zero := (PrefixList{}); !zero.Allows(addr) || zero.IsSet() {
		t.Error("the zero PrefixList must be unset and allow everything")
	}
}

func TestAllowsHost(t *testing.T) {
	host := []netip.Addr{netip.MustParseAddr("fe80::1"), netip.MustParseAddr("2001:db8::1")}
	for text, want := range map[string]bool{
		"2001:db8::/32": true, "3fff::/20": false, "!2001:db8::/32": false,
		"fe80::/10 !2001:db8::/32": false, "fe80::1/128 !2001:db8::/32": true,
	} {
		if got := prefixList(text).AllowsHost(host); got != want {
			t.Errorf("[%s] allows %v, want %v", text, got, want)
		}
	}
}

func TestOrderDoesNotMatter(t *testing.T) {
	a, b := prefixList("ff00::/8 !ff05::/16 ff0e::/16"), prefixList("ff0e::/16 ff00::/8 !ff05::/16")
	if !a.Equal(b) || !slices.Equal(a.Rules(), b.Rules()) || a.Rules()[0].String() != "!ff05::/16" {
		t.Errorf("%v and %v", a.Rules(), b.Rules())
	}
	if a.Equal(prefixList("ff00::/8 ff05::/16 ff0e::/16")) || prefixList("").Equal(PrefixList{}) {
		t.Error("lists that allow different addresses are equal")
	}
}
