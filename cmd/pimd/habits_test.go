package main

import (
	"strings"
	"testing"
)

func TestHabitsOfOtherRouters(t *testing.T) {
	backend := lastHop()
	socket := serve(t, backend)
	for typed, meant := range map[string]string{
		"show neighbor":                          "show neighbors",
		"sh nei":                                 "show neighbors",
		"show neighbours eth0":                   "show neighbors --interface eth0",
		"show ipv6 pim neighbor":                 "show neighbors",
		"show --json neighbors":                  "show neighbors --json",
		"--json show -i eth0 int":                "show interfaces --json -i eth0",
		"show route":                             "show routes",
		"sh ipv6 mroute ff05::1":                 "show routes --group ff05::1",
		"show --brief mroute":                    "show routes --brief",
		"show routes 2001:db8::1 ff05::/16 eth0": "show routes -g ff05::/16 -s 2001:db8::1 -i eth0",
		"show routes (*,ff05::1)":                "show routes --group ff05::1",
		"show ipv6 mld group ff05::1":            "show groups --group ff05::1",
		"show ipv6 pim rp-info":                  "show rp",
		"show run":                               "show config",
		"why 2001:db8::1 ff05::1":                "why ff05::1 2001:db8::1",
		"why (2001:db8::1, ff05::1)":             "why ff05::1 2001:db8::1",
		"why * ff05::1":                          "why ff05::1",
	} {
		got, gotAsked := pimd(t, append(strings.Fields(typed), socket)...), backend.Asked()
		want := pimd(t, append(strings.Fields(meant), socket)...)
		if got != want || gotAsked != backend.Asked() || want.stdout == "" {
			t.Errorf("%s: got %+v after asking %q, want %+v after %q", typed, got, gotAsked, want, backend.Asked())
		}
	}
}
