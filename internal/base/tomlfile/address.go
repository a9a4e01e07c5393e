package tomlfile

import (
	"errors"
	"fmt"
	"net/netip"
	"strings"
)

// IPv6 is an IPv6 address without a zone.
func IPv6() Type[netip.Addr] { return Text("an IPv6 address", ParseIPv6, FormatValid) }

// IPv6Prefix is an IPv6 prefix, or an address that stands for its /128.
func IPv6Prefix() Type[netip.Prefix] { return Text("an IPv6 prefix", ParseIPv6Prefix, FormatValid) }

// IPv4 is an IPv4 address.
func IPv4() Type[netip.Addr] {
	return Text("an IPv4 address", func(s string) (netip.Addr, error) {
		addr, err := netip.ParseAddr(s)
		if err != nil || !addr.Is4() {
			return netip.Addr{}, errors.New("not four numbers with dots between them")
		}
		return addr, nil
	}, FormatValid)
}

// AddrPort is an address of either family and a port to listen on.
func AddrPort() Type[netip.AddrPort] {
	return Text(`an address and a port, as in "[::1]:9100" or "127.0.0.1:9100"`, func(s string) (netip.AddrPort, error) {
		addr, err := netip.ParseAddrPort(s)
		if err != nil || addr.Port() == 0 {
			return netip.AddrPort{}, errWrong
		}
		return addr, nil
	}, FormatValid)
}

// FormatValid prints an address or a prefix, and nothing for the zero value.
func FormatValid[T interface {
	IsValid() bool
	String() string
}](v T) string {
	if !v.IsValid() {
		return ""
	}
	return v.String()
}

// ParseIPv6 reads an address in any of its spellings, and says why other text is none.
func ParseIPv6(s string) (netip.Addr, error) {
	addr, err := netip.ParseAddr(strings.TrimSuffix(s, "/128"))
	switch {
	case strings.Contains(s, "%"):
		err = errors.New("a zone (%) has no meaning here")
	case err != nil && strings.Contains(s, "/"):
		err = errors.New("a prefix, not a single address")
	case err != nil:
		err = errors.New("not an IPv6 address")
	case addr.Unmap().Is4():
		err = errors.New("IPv4 where IPv6 is needed")
	default:
		return addr, nil
	}
	return netip.Addr{}, err
}

// ParseIPv6Prefix reads a prefix, or an address as its /128.
func ParseIPv6Prefix(s string) (netip.Prefix, error) {
	text, length, hasLength := strings.Cut(s, "/")
	addr, err := ParseIPv6(text)
	if err != nil {
		return netip.Prefix{}, err
	}
	if !hasLength {
		length = "128"
	}
	prefix, err := netip.ParsePrefix(text + "/" + length)
	switch {
	case err != nil:
		return netip.Prefix{}, errors.New("the length is not from 0 to 128")
	case prefix != prefix.Masked():
		return netip.Prefix{}, fmt.Errorf("bits are set past the length, so it could mean %s or %s/128", prefix.Masked(), addr)
	}
	return prefix, nil
}
