package cli

import (
	"fmt"
	"net/netip"
	"strings"

	"pimd/internal/base/tomlfile"
)

// ParseGroup reads a multicast address from the command line.
func ParseGroup(s string) (netip.Addr, error) {
	addr, err := ParseAddress(s)
	if err == nil && !addr.IsMulticast() {
		err = fmt.Errorf("%q: not a multicast group; those start with ff", s)
	}
	return addr, err
}

// ParseUnicast reads the address of a host or router from the command line.
func ParseUnicast(s string) (netip.Addr, error) {
	addr, err := ParseAddress(s)
	if err == nil && (addr.IsMulticast() || addr.IsUnspecified()) {
		err = fmt.Errorf("%q: not the address of a host or router", s)
	}
	return addr, err
}

// ParseAddress reads any IPv6 address from the command line.
func ParseAddress(s string) (netip.Addr, error) {
	addr, err := tomlfile.ParseIPv6(strings.Trim(s, "[] "))
	if err != nil {
		return addr, fmt.Errorf("%q: %w", s, err)
	}
	return addr, nil
}
