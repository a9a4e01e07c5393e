package setting

import (
	"cmp"
	"errors"
	"strconv"
	"strings"
)

// scopeNames are those of RFC 7346.
var scopeNames = [16]string{
	0: "reserved", 1: "interface", 2: "link", 3: "realm", 4: "admin", 5: "site", 8: "organization", 14: "global", 15: "reserved",
}

// ScopeName returns the name of a scope.
func ScopeName(scope uint8) string { return cmp.Or(scopeNames[scope&0xf], "unassigned") }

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
