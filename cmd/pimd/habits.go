package main

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// This file accepts what users of FRR and IOS type. Singulars and other unique prefixes are cobra's work.

// aliases are the other names of the listings.
var aliases = map[string][]string{
	"neighbors": {"neighbours"},
	"groups":    {"joins"},
	"routes":    {"mroutes", "topology"},
	"rp":        {"rps", "rp-info"},
	"rpf":       {"nexthop"},
	"counters":  {"statistics", "stats", "traffic"},
	"config":    {"configuration", "running-config"},
}

// withoutProtocol turns "show ipv6 pim neighbor" into "show neighbor".
func withoutProtocol(args []string) []string {
	verb := func(name string) bool { return len(args[0]) > 1 && strings.HasPrefix(name, args[0]) }
	for len(args) > 1 && (verb("show") || verb("clear")) && slices.Contains([]string{"ipv6", "pim", "mld"}, args[1]) {
		args = slices.Concat(args[:1], args[2:])
	}
	return args
}

// acceptEarly lets switches of a subcommand stand before its name. Cobra would take the name for their value.
func acceptEarly(cmd *cobra.Command, switches ...string) {
	for _, name := range switches {
		cmd.Flags().Bool(name, false, "")
		cmd.Flags().Lookup(name).Hidden = true
	}
}
