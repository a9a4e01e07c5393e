// Package match is the one matcher behind every address list in the config.
package match

import (
	"cmp"
	"net/netip"
	"slices"
)

// Rule is one element of a list: "2001:db8::/32", or "!2001:db8::/32" to deny.
type Rule struct {
	Prefix netip.Prefix
	Deny   bool
}

func (r Rule) String() string {
	if r.Deny {
		return "!" + r.Prefix.String()
	}
	return r.Prefix.String()
}

// List decides which addresses are allowed. The longest matching prefix wins,
// and a denial wins a tie. An address that matches nothing is allowed only if
// the list consists of denials. The zero List, a key left out, allows
// everything; an empty one allows nothing.
type List struct {
	rules      []Rule // longest first
	denyOthers bool
}

// New returns the list of these rules.
func New(rules ...Rule) List {
	sorted := slices.Clone(rules)
	slices.SortFunc(sorted, func(a, b Rule) int {
		return cmp.Or(b.Prefix.Bits()-a.Prefix.Bits(), cmp.Compare(a.String(), b.String()))
	})
	allowsSome := slices.ContainsFunc(rules, func(r Rule) bool { return !r.Deny })
	return List{rules: sorted, denyOthers: allowsSome || len(rules) == 0}
}

// Allows reports whether the list lets addr pass.
func (l List) Allows(addr netip.Addr) bool {
	for _, r := range l.rules {
		if r.Prefix.Contains(addr) {
			return !r.Deny
		}
	}
	return !l.denyOthers
}

// AllowsHost is Allows for a host with several addresses: the longest prefix
// that matches any of them decides.
func (l List) AllowsHost(addrs []netip.Addr) bool {
	for _, r := range l.rules {
		if slices.ContainsFunc(addrs, r.Prefix.Contains) {
			return !r.Deny
		}
	}
	return !l.denyOthers
}

// Equal reports whether both lists have the same rules.
func (l List) Equal(other List) bool {
	return l.denyOthers == other.denyOthers && slices.Equal(l.rules, other.rules)
}

// IsSet reports whether the list was given, and so is not the zero List.
func (l List) IsSet() bool { return l.denyOthers || len(l.rules) > 0 }

// Rules returns the rules, longest first.
func (l List) Rules() []Rule { return slices.Clone(l.rules) }
