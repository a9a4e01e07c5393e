package cli

import (
	"fmt"
	"net/netip"
	"strings"

	"pimd/internal/api"
	"pimd/internal/base/tomlfile"
)

// ParseFlow reads a group and perhaps a source, in either order, or as "(S,G)" or "(*,G)".
func ParseFlow(args []string) (group, source netip.Addr, err error) {
	parts := flowWords(args)
	if len(parts) == 0 || len(parts) > 2 {
		return group, source, fmt.Errorf("%q: want a group, and perhaps a source", strings.Join(args, " "))
	}
	if len(parts) == 2 {
		if _, err := ParseGroup(parts[1]); err == nil {
			parts[0], parts[1] = parts[1], parts[0]
		}
	}
	if group, err = ParseGroup(parts[0]); err == nil && len(parts) == 2 {
		source, err = ParseUnicast(parts[1])
	}
	return group, source, err
}

func flowWords(args []string) []string {
	return strings.FieldsFunc(strings.Join(args, " "), func(r rune) bool { return strings.ContainsRune("(*, )", r) })
}

// Narrow adds arguments to a filter. Each is a group, a source or an interface, by its form.
func Narrow(f api.Filter, args []string) (api.Filter, error) {
	for _, arg := range flowWords(args) {
		prefix, err := tomlfile.ParseIPv6Prefix(strings.Trim(arg, "[]"))
		_, notIPv4 := netip.ParseAddr(arg)
		var taken bool
		switch {
		case err != nil && (notIPv4 == nil || strings.ContainsAny(arg, ":/")): // which no interface's name has
			return f, fmt.Errorf("%q: %w", arg, err)
		case err != nil:
			taken, f.Interface = f.Interface != "", arg
		case prefix.Addr().IsMulticast():
			taken, f.Group = f.Group.IsValid(), prefix
		default:
			taken, f.Source = f.Source.IsValid(), prefix
		}
		if taken {
			return f, fmt.Errorf("unexpected argument %q: name one group, one source and one interface at most", arg)
		}
	}
	return f, nil
}
