package config

import (
	"net/netip"
	"slices"

	"pimd/internal/base/tomlfile"
	"pimd/mroute"
	"pimd/rpmap"
)

// checker relates keys to each other: it derives the defaults that depend on
// another key, refuses contradictions, and warns of what can have no effect.
type checker struct {
	*tomlfile.Document
	c *Config
}

// router checks everything outside the [[interface]] tables.
func (k checker) router() {
	k.rp()
	k.anycast()
	k.bsr()
	k.rpf()
	k.registerTimers()
	for i := range k.c.StaticRPs {
		k.mappable(&k.c.StaticRPs[i].Groups)
	}
	if ssm := &k.c.SSM.Groups; ssm.IsSet() && len(ssm.Rules()) > 0 && !slices.ContainsFunc(ssm.Rules(), allows) {
		k.Errorf(ssm, `denials alone would make every other group source-specific; add a range, such as "ff3x::/32"`)
	}
	for _, rule := range k.c.SSM.Groups.Rules() {
		if allows(rule) && k.embedded(rule.Prefix) {
			k.Warnf(&k.c.SSM.Groups, overridesEmbedded, rule.Prefix)
		}
	}
	if k.c.StrictFirewall && k.c.Dataplane == BPF {
		k.Errorf(&k.c.StrictFirewall, `the bpf plane bypasses netfilter; set dataplane = "ip6mr"`)
	}
	if k.c.Dataplane == IP6MR {
		k.idle(`with dataplane = "ip6mr"`, &k.c.Restart.Lapse)
	}
}

func allows(r PrefixRule) bool { return !r.Deny }

// idle warns of those keys that the file gives.
func (k checker) idle(when string, variables ...any) {
	for _, v := range variables {
		if k.Has(v) {
			k.Warnf(v, "has no effect %s", when)
		}
	}
}

func (k checker) rp() {
	rp := &k.c.RP
	switch {
	case !k.Sound(&rp.Enabled, &rp.Advertise):
	case !rp.Enabled:
		k.idle("without rp.enabled = true", &rp.Addresses, &rp.Groups, &rp.Sources, &rp.RegisterFrom, &rp.JoinFrom,
			&rp.Advertise, &rp.AdvertisePriority, &rp.AdvertiseInterval, &rp.Anycast.Local, &rp.Anycast.Peers)
	case len(rp.Advertise) == 0:
		k.idle("without rp.advertise", &rp.AdvertisePriority, &rp.AdvertiseInterval)
	case !k.c.BSR.Enabled:
		k.idle("with bsr.enabled = false", &rp.Advertise)
	default:
		k.mappable(&rp.Advertise)
	}
	if rp.Enabled && len(rp.Addresses) == 0 && k.Sound(&rp.Addresses) {
		k.Errorf(&rp.Enabled, "an RP needs rp.addresses, the addresses for which it is the RP")
	}
}

// anycast follows RFC 4610 section 3: members talk from addresses of their own.
func (k checker) anycast() {
	a := &k.c.RP.Anycast
	shared := func(addr netip.Addr) bool { return slices.Contains(k.c.RP.Addresses, addr) }
	if shared(a.Local) {
		k.Errorf(&a.Local, "is in rp.addresses, which all members share; want an address that only this router has")
	}
	// So that every member can have the same list.
	a.Peers = slices.DeleteFunc(a.Peers, func(peer netip.Addr) bool { return peer == a.Local })
	if slices.ContainsFunc(a.Peers, shared) {
		k.Errorf(&a.Peers, "holds one of rp.addresses, which all members share; want each member's own address")
	}
	if k.c.RP.Enabled && len(a.Peers) == 0 && k.Sound(&a.Peers) {
		k.idle("without other members in rp.anycast.peers", &a.Local)
	}
}

func (k checker) bsr() {
	b := &k.c.BSR
	candidacy := []any{&b.CandidateRPs, &b.Global, &b.Scopes, &b.Priority, &b.HashMaskLength}
	switch {
	case !b.Enabled:
		k.idle("with bsr.enabled = false", append(candidacy, &b.Accept, &b.Candidate, &b.Interval)...)
	case !k.Sound(&b.Candidate, &b.Scopes):
	case !b.Candidate.IsValid():
		k.idle("without bsr.candidate", candidacy...)
	case !b.Global && len(b.Scopes) == 0:
		k.idle("with bsr.global = false and no bsr.scopes", &b.Candidate)
	}
}

func (k checker) rpf() {
	seen := map[netip.Prefix]bool{}
	for i := range k.c.RPF.Routes {
		r := &k.c.RPF.Routes[i]
		switch {
		case !k.Sound(&r.Prefix, &r.Via, &r.Interface):
		case seen[r.Prefix]:
			k.Errorf(&r.Prefix, "an earlier [[rpf.route]] is for %s too", r.Prefix)
		case r.Interface == "" && !r.Via.IsValid():
			k.Errorf(r, "needs via, interface or both")
		case r.Interface == "" && r.Via.IsLinkLocalUnicast():
			k.Errorf(&r.Via, "is link-local, so the route needs an interface too")
		case r.Interface != "" && k.c.Interface(r.Interface) == nil:
			k.Warnf(&r.Interface, "no [[interface]] covers %q, so no Join can leave by it", r.Interface)
		}
		seen[r.Prefix] = true
	}
}

// registerTimers keeps the Register-Stop Timer positive (RFC 7761 section 4.11).
func (k checker) registerTimers() {
	probe, suppression := &k.c.Timers.RegisterProbe, &k.c.Timers.RegisterSuppression
	switch {
	case *probe*2 < *suppression || !k.Sound(probe, suppression):
	case !k.Has(probe):
		*probe = *suppression / 4
	case !k.Has(suppression):
		*suppression = *probe * 4
	default:
		k.Errorf(probe, "must be less than half of register_suppression, which is %s", tomlfile.FormatDuration(*suppression))
	}
}

var (
	embeddedRange = netip.MustParsePrefix("ff70::/12")
	fff0Range     = netip.MustParsePrefix("fff0::/12")
)

const overridesEmbedded = "%s has no effect: these groups embed their RP, and nothing overrides that"

func (k checker) embedded(p netip.Prefix) bool {
	return within(p, embeddedRange) || k.c.EmbeddedRP.FFF0 && within(p, fff0Range)
}

// mappable warns of ranges in which the chain never gets as far as static and BSR entries.
func (k checker) mappable(ranges *[]netip.Prefix) {
	if len(*ranges) == 0 {
		k.idle("when it is empty", ranges)
	}
	for _, p := range *ranges {
		switch {
		case p.Bits() >= 16 && mroute.Scope(p.Addr()) <= 2:
			k.Warnf(ranges, "%s has no effect: groups of scope %d are never routed", p, mroute.Scope(p.Addr()))
		case k.embedded(p):
			k.Warnf(ranges, overridesEmbedded, p)
		case k.allSSM(p):
			k.Warnf(ranges, "%s has no effect: these groups are source-specific, and have no RP", p)
		}
	}
}

func (k checker) allSSM(p netip.Prefix) bool {
	ssm := k.c.SSM.Groups
	if !ssm.IsSet() {
		return p.Bits() >= 32 && rpmap.IsSSM(p.Addr())
	}
	rules := ssm.Rules()
	return ssm.Allows(p.Addr()) &&
		slices.ContainsFunc(rules, func(r PrefixRule) bool { return !r.Deny && within(p, r.Prefix) }) &&
		!slices.ContainsFunc(rules, func(r PrefixRule) bool { return r.Deny && within(r.Prefix, p) })
}

func within(inner, outer netip.Prefix) bool {
	return inner.Bits() >= outer.Bits() && outer.Contains(inner.Addr())
}
