package config

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"pimd/internal/base/setting"
	file "pimd/internal/base/tomlfile"
	"pimd/mroute"
	"pimd/rpmap"
)

var allGroups = netip.MustParsePrefix("ff00::/8")

// The kinds of value that keys take.
var (
	flag         = file.Bool()
	priority     = file.Int[uint8](0, math.MaxUint8)
	scope        = file.Either(file.Int[uint8](3, 14), file.Text(`a scope from 3 to 14, or its name, such as "site"`, parseScope, setting.ScopeName))
	period       = file.Duration(time.Second, maxPeriod)
	responseTime = file.Duration(minResponse, maxResponse)

	deviceName    = file.String("the name of an interface").Where(checkDeviceName)
	devicePattern = file.String(`the name of an interface, or a glob such as "eth*"`).Where(checkDevicePattern)

	group    = address("an IPv6 multicast address").Where(checkGroup)
	routable = address("a routable IPv6 unicast address").Where(checkRoutable)
	nextHop  = address("an IPv6 unicast address").Where(checkUnicast)

	unicastRange = prefix("an IPv6 unicast prefix").Where(checkUnicastRange)

	groupRanges = rangesOf(file.Text("a prefix within ff00::/8", parseGroupRanges, func(p []netip.Prefix) string { return p[0].String() }))
	groupList   = list(`a prefix within ff00::/8, with "!" before it to deny`, checkGroupRule)
	unicastList = list(`an IPv6 unicast address or prefix, with "!" before it to deny`, checkUnicastRange)
)

func address(want string) file.Type[netip.Addr] {
	return file.Text(want, file.ParseIPv6, file.FormatValid)
}

func prefix(want string) file.Type[netip.Prefix] {
	return file.Text(want, file.ParseIPv6Prefix, file.FormatValid)
}

// setOf is a list in which a repeated value counts once.
func setOf[T comparable](t file.Type[T]) file.Type[[]T] {
	return file.Convert(file.ListOf(t), distinct, func(values []T) []T { return values })
}

func distinct[T comparable](values []T) []T {
	seen := map[T]bool{}
	return slices.DeleteFunc(values, func(v T) bool {
		repeated := seen[v]
		seen[v] = true
		return repeated
	})
}

// rangesOf is setOf for elements that may each stand for several prefixes.
func rangesOf(element file.Type[[]netip.Prefix]) file.Type[[]netip.Prefix] {
	return file.Convert(file.ListOf(element),
		func(elements [][]netip.Prefix) []netip.Prefix {
			return distinct(append([]netip.Prefix{}, slices.Concat(elements...)...))
		},
		func(ranges []netip.Prefix) [][]netip.Prefix {
			if ranges == nil {
				return nil
			}
			return slices.AppendSeq([][]netip.Prefix{}, slices.Chunk(ranges, 1))
		})
}

// parseGroupRanges takes ff0x::/16 for that range in every scope that is routed.
func parseGroupRanges(s string) (ranges []netip.Prefix, err error) {
	if strings.HasPrefix(s, "!") {
		return nil, errors.New("a mapping cannot be denied")
	}
	rules, err := parseRules(s, checkGroupRange)
	for _, r := range rules {
		if len(rules) == 1 || mroute.RoutableGroup(r.Prefix.Addr()) {
			ranges = append(ranges, r.Prefix)
		}
	}
	return ranges, err
}

func parseScope(s string) (uint8, error) {
	scope, err := setting.ParseScope(s)
	if err != nil || scope < 3 || scope > 14 {
		return 0, errors.New("not a scope that has a boundary")
	}
	return scope, nil
}

func list(want string, check func(netip.Prefix) error) file.Type[PrefixList] {
	element := file.Text(want,
		func(s string) ([]PrefixRule, error) { return parseRules(s, check) },
		func(rules []PrefixRule) string { return rules[0].String() })
	return file.Convert(file.ListOf(element),
		func(elements [][]PrefixRule) PrefixList { return NewPrefixList(slices.Concat(elements...)...) },
		func(l PrefixList) [][]PrefixRule {
			if !l.IsSet() {
				return nil
			}
			return slices.AppendSeq([][]PrefixRule{}, slices.Chunk(l.Rules(), 1))
		})
}

// anyScope matches the way that the RFCs write a range in every scope: ff3x::/32.
var anyScope = regexp.MustCompile(`(?i)^ff[0-9a-f]x:`)

// ParseUnicastRules reads one element of a list of unicast prefixes, as the config file has it.
func ParseUnicastRules(s string) ([]PrefixRule, error) { return parseRules(s, checkUnicastRange) }

func parseRules(s string, check func(netip.Prefix) error) ([]PrefixRule, error) {
	s, deny := strings.CutPrefix(s, "!")
	s = strings.TrimSpace(s)
	texts := []string{s}
	if anyScope.MatchString(s) {
		texts = nil
		for scope := range 16 {
			texts = append(texts, fmt.Sprintf("%s%x%s", s[:3], scope, s[4:]))
		}
	}
	var rules []PrefixRule
	for _, text := range texts {
		p, err := file.ParseIPv6Prefix(text)
		if err == nil {
			err = check(p)
		}
		if err != nil {
			return nil, err
		}
		rules = append(rules, PrefixRule{Prefix: p, Deny: deny})
	}
	return rules, nil
}

func checkGroup(addr netip.Addr) error {
	if !addr.IsMulticast() {
		return errors.New("not multicast")
	}
	return nil
}

func checkUnicast(addr netip.Addr) error {
	if addr.IsMulticast() || addr.IsUnspecified() || addr.IsLoopback() {
		return errors.New("not the address of a router or host")
	}
	return nil
}

func checkRoutable(addr netip.Addr) error {
	switch {
	case addr.IsMulticast():
		return errors.New("multicast")
	case addr.IsLinkLocalUnicast():
		return errors.New("link-local, so other links cannot reach it")
	case rpmap.CheckRP(addr) != 0:
		return errors.New("reserved")
	}
	return nil
}

func checkGroupRange(p netip.Prefix) error { return checkGroup(p.Addr()) }

// checkGroupRule also lets "::/0" stand for every group.
func checkGroupRule(p netip.Prefix) error {
	if p.Bits() == 0 {
		return nil
	}
	return checkGroupRange(p)
}

func checkUnicastRange(p netip.Prefix) error {
	if p.Addr().IsMulticast() {
		return errors.New("multicast")
	}
	return nil
}

func isGlob(name string) bool { return strings.ContainsAny(name, `*?[\`) }

func checkDeviceName(name string) error {
	if isGlob(name) {
		return errors.New("a glob is not allowed here")
	}
	return checkDevicePattern(name)
}

// checkDevicePattern follows the kernel's dev_valid_name.
func checkDevicePattern(name string) error {
	_, err := path.Match(name, "")
	switch {
	case err != nil:
		return errors.New("not a well-formed glob")
	case name == "" || strings.ContainsAny(name, "/: ") || strings.ContainsFunc(name, unicode.IsControl):
		return errors.New("no interface has a name that is empty, or has a space, a slash, a colon or a control character")
	case len(name) > 15 && !isGlob(name):
		return errors.New("longer than the 15 bytes that Linux allows")
	}
	return nil
}
