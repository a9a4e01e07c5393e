package cli

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"pimd/internal/base/tomlfile"
)

// ParseGroup reads a multicast address from the command line.
func ParseGroup(s string) (netip.Addr, error) {
	addr, err := parseAddress(s)
	if err == nil && !addr.IsMulticast() {
		err = fmt.Errorf("%q: not a multicast group; those start with ff", s)
	}
	return addr, err
}

// ParseUnicast reads the address of a host or router from the command line.
func ParseUnicast(s string) (netip.Addr, error) {
	addr, err := parseAddress(s)
	if err == nil && (addr.IsMulticast() || addr.IsUnspecified()) {
		err = fmt.Errorf("%q: not the address of a host or router", s)
	}
	return addr, err
}

func parseAddress(s string) (netip.Addr, error) {
	addr, err := tomlfile.ParseIPv6(strings.Trim(s, "[] "))
	if err != nil {
		return addr, fmt.Errorf("%q: %w", s, err)
	}
	return addr, nil
}

// scopeNames are those of RFC 7346.
var scopeNames = [16]string{
	0: "reserved", 1: "interface", 2: "link", 3: "realm", 4: "admin", 5: "site", 8: "organization", 14: "global", 15: "reserved",
}

func scopeName(scope uint8) string { return cmp.Or(scopeNames[scope&0xf], "unassigned") }

// ParseScope reads a scope as a name, a number, or the hex digit that an address shows.
func ParseScope(s string) (uint8, error) {
	s = strings.TrimSuffix(strings.ToLower(s), "-local")
	for scope, name := range scopeNames {
		digit := strconv.FormatInt(int64(scope), 16)
		if name != "" && s == name || s == strconv.Itoa(scope) || s == digit || s == "0x"+digit {
			return uint8(scope), nil
		}
	}
	return 0, errors.New("want realm, admin, site, organization, global, 3 to 14, or a hex digit")
}
