package config

import (
	"cmp"
	"net/netip"
	"slices"
)

// PrefixRule is one element of a list: "2001:db8::/32", or "!2001:db8::/32" to deny.
type PrefixRule struct {
	Prefix netip.Prefix
	Deny   bool
}

func (r PrefixRule) String() string {
	if r.Deny {
		return "!" + r.Prefix.String()
	}
	return r.Prefix.String()
}

// PrefixList decides which addresses are allowed. The longest matching prefix wins,
// and a denial wins a tie. An address that matches nothing is allowed only if
// the list consists of denials. The zero PrefixList, a key left out, allows
// everything; an empty one allows nothing.
type PrefixList struct {
	rules      []PrefixRule // longest first
	denyOthers bool
}

// NewPrefixList returns the list of these rules.
func NewPrefixList(rules ...PrefixRule) PrefixList {
	sorted := slices.Clone(rules)
	slices.SortFunc(sorted, func(a, b PrefixRule) int {
		return cmp.Or(b.Prefix.Bits()-a.Prefix.Bits(), cmp.Compare(a.String(), b.String()))
	})
	allowsSome := slices.ContainsFunc(rules, func(r PrefixRule) bool { return !r.Deny })
	return PrefixList{rules: sorted, denyOthers: allowsSome || len(rules) == 0}
}

// Allows reports whether the list lets addr pass.
func (l PrefixList) Allows(addr netip.Addr) bool {
	for _, r := range l.rules {
		if r.Prefix.Contains(addr) {
			return !r.Deny
		}
	}
	return !l.denyOthers
}

// AllowsHost is Allows for a host with several addresses: the longest prefix
// that matches any of them decides.
func (l PrefixList) AllowsHost(addrs []netip.Addr) bool {
	for _, r := range l.rules {
		if slices.ContainsFunc(addrs, r.Prefix.Contains) {
			return !r.Deny
		}
	}
	return !l.denyOthers
}

// Equal reports whether both lists have the same rules.
func (l PrefixList) Equal(other PrefixList) bool {
	return l.denyOthers == other.denyOthers && slices.Equal(l.rules, other.rules)
}

// IsSet reports whether the list was given, and so is not the zero PrefixList.
func (l PrefixList) IsSet() bool { return l.denyOthers || len(l.rules) > 0 }

// Rules returns the rules, longest first.
func (l PrefixList) Rules() []PrefixRule { return slices.Clone(l.rules) }
