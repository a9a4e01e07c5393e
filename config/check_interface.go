package config

import (
	"regexp"
	"strings"
	"time"

	"pimd/internal/base/tomlfile"
	"pimd/rpmap"
)

func (k checker) interfaces() {
	chain := k.c.RPMap()
	seen := map[string]bool{}
	var globs []string
	for n := range k.c.Interfaces {
		i := &k.c.Interfaces[n]
		if seen[i.Name] {
			k.Errorf(&i.Name, "an earlier [[interface]] is for %q too", i.Name)
		}
		seen[i.Name] = true
		if isGlob(i.Name) {
			k.shadowed(i, globs)
			globs = append(globs, i.Name)
		}
		if advice := misspelt(i.Name); advice != "" {
			k.Warnf(&i.Name, "%q probably matches no interface: %s", i.Name, advice)
		}
		k.proxy(i)
		k.pim(i)
		k.mld(i)
		k.mrd(i)
		k.queryTimers(i)
		k.staticJoins(i, chain)
	}
}

// bracketed is a glob's character class, in which any character may be meant.
var bracketed = regexp.MustCompile(`\[[^]]*\]`)

// misspelt has advice for a name in another tool's syntax. Linux allows such names, so it is no error.
func misspelt(name string) string {
	switch plain := bracketed.ReplaceAllString(name, "?"); {
	case strings.Contains(plain, "@"):
		return "leave out the @ and what follows, which is how `ip link` shows a device's parent"
	case strings.ContainsAny(plain, "{}"):
		return `globs have no braces; write a class such as "eth[01]", or a table for each name`
	case strings.ContainsAny(plain, ",;|"):
		return "write a table for each name"
	case strings.HasPrefix(plain, "!"):
		return "to leave an interface out, give it a table with pim = false and mld = false"
	case strings.ContainsAny(plain, `+^$()%`) || strings.Contains(plain, `\d`):
		return `this is a glob, so write "*" for any ending, as in "eth*"`
	}
	return ""
}

// shadowed warns of a glob that an earlier one always takes the interfaces from.
func (k checker) shadowed(i *Interface, earlier []string) {
	for _, glob := range earlier {
		if stem, ok := strings.CutSuffix(glob, "*"); ok && strings.HasPrefix(i.Name, stem) && !isGlob(stem) {
			k.Warnf(&i.Name, "has no effect: the first glob that matches wins, and %q comes before it", glob)
			return
		}
	}
}

// proxy turns the router's roles off on an upstream link (RFC 4605 section 3).
func (k checker) proxy(i *Interface) {
	if !i.MLDProxy {
		return
	}
	for _, role := range []*bool{&i.PIM, &i.MLD, &i.MRD} {
		if *role && k.Has(role) {
			k.Errorf(role, "must be false with mld_proxy = true, which makes pimd a host on this interface")
		}
		*role = false
	}
}

func (k checker) pim(i *Interface) {
	talk := []any{&i.BSRBorder, &i.Neighbors, &i.JoinGroups, &i.JoinSources, &i.DRPriority,
		&i.AssertPreference, &i.AssertMetric, &i.HelloInterval,
		&i.JoinInterval, &i.PropagationDelay, &i.OverrideInterval, &i.RequireHello, &i.BFD, &i.BFDInterval, &i.BFDMultiplier}
	switch {
	case !i.PIM:
		k.idle("with pim = false", talk...)
	case i.Passive:
		k.idle("with passive = true", talk...)
	case !i.BFD:
		k.idle("without bfd = true", &i.BFDInterval, &i.BFDMultiplier)
	case i.BFDMultiplier == 1:
		k.Warnf(&i.BFDMultiplier, "with 1, a single lost packet removes a neighbor")
	}
}

func (k checker) mld(i *Interface) {
	if !i.MLDv1Hosts && i.MLDVersion == 1 {
		k.Errorf(&i.MLDv1Hosts, "with mld_version = 1 every host speaks MLDv1; set this to true, or mld_version to 2")
	}
	if !i.MLD && !i.MLDProxy {
		k.idle("with mld = false", &i.MLDVersion, &i.Robustness, &i.QueryInterval, &i.QueryResponseInterval)
	}
	if !i.MLD {
		k.idle("with mld = false", &i.MLDGroups, &i.MLDSources, &i.LastListenerQueryInterval, &i.MLDv1Hosts, &i.ImmediateLeave, &i.SSMMaps)
	} else if i.Robustness == 1 {
		k.Warnf(&i.Robustness, "with 1, a single lost report ends a stream (RFC 9777 section 9.1)")
	}
	for n := range i.SSMMaps {
		if m := &i.SSMMaps[n]; len(m.Sources) == 0 {
			k.idle("when it is empty", &m.Sources)
		}
	}
	for _, delay := range []*time.Duration{&i.QueryResponseInterval, &i.LastListenerQueryInterval} {
		if i.MLDVersion == 1 && *delay > maxDelay {
			k.Errorf(delay, "an MLDv1 query cannot carry more than %s", tomlfile.FormatDuration(maxDelay))
		}
	}
}

func (k checker) mrd(i *Interface) {
	if i.MRDInterval%time.Second != 0 {
		k.Errorf(&i.MRDInterval, "must be whole seconds")
	}
	if !i.MRD {
		k.idle("with mrd = false", &i.MRDInterval)
	}
}

// queryTimers keeps the response interval below the query interval (RFC 9777 section 9.3).
func (k checker) queryTimers(i *Interface) {
	response, query := &i.QueryResponseInterval, &i.QueryInterval
	switch {
	case *response < *query || !k.Sound(response, query):
	case !k.Has(response):
		*response = *query / 2
	case !k.Has(query):
		*query = *response * 2
	default:
		k.Errorf(response, "must be less than query_interval, which is %s", tomlfile.FormatDuration(*query))
	}
}

func (k checker) staticJoins(i *Interface, chain *rpmap.Map) {
	for n := range i.StaticJoins {
		join := &i.StaticJoins[n]
		if !k.Sound(&join.Group, &join.Source) {
			continue
		}
		// A BSR may yet bring a mapping, and a source's tree needs no RP.
		reason := chain.Lookup(join.Group).Reason
		needsRP := reason != 0 && reason != rpmap.ReasonNoMapping && !join.Source.IsValid()
		switch {
		case reason == rpmap.ReasonScope:
			k.Warnf(&join.Group, "has no effect: %s", reason)
		case needsRP:
			k.Warnf(&join.Group, "has no effect without a source: %s", reason)
		case i.Bounds(join.Group):
			k.Warnf(&join.Group, "has no effect: boundary_scope stops this group")
		}
	}
}
