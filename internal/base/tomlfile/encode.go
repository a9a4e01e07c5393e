package tomlfile

import (
	"fmt"
	"strings"
	"unicode"
)

// Encode prints the fields' variables as TOML that Decode reads back to the same values.
func Encode(fields []Field) string {
	return strings.TrimPrefix(encodeTable("", fields), "\n")
}

func encodeTable(path string, fields []Field) string {
	var keys, tables strings.Builder
	for _, f := range fields {
		if f.format != nil {
			keys.WriteString(f.encode(path))
		} else {
			tables.WriteString(f.encode(path))
		}
	}
	return keys.String() + tables.String()
}

func (f Field) encode(path string) string {
	key := join(path, f.name)
	var b strings.Builder
	switch {
	case f.format != nil:
		if value := f.format(); value != "" {
			fmt.Fprintf(&b, "%s = %s\n", f.name, value)
		}
	case f.elements != nil:
		for _, element := range f.elements() {
			fmt.Fprintf(&b, "\n%s\n%s", f.header(key), encodeTable(key, element))
		}
	default:
		if body := encodeTable(key, f.children); body != "" {
			fmt.Fprintf(&b, "\n%s\n%s", f.header(key), body)
		}
	}
	return b.String()
}

func (f Field) header(key string) string {
	if f.elements != nil {
		return "[[" + key + "]]"
	}
	return "[" + key + "]"
}

// Keys returns the dotted name of every key that the fields declare.
func Keys(fields []Field) (keys []string) {
	for _, f := range fields {
		if f.format != nil {
			keys = append(keys, f.name)
		}
		for _, key := range Keys(f.children) {
			keys = append(keys, join(f.name, key))
		}
	}
	return keys
}

// Changed returns the dotted names of the keys and arrays of tables that differ
// between two bindings of the same declaration.
func Changed(before, after []Field) (keys []string) {
	for i, f := range before {
		if f.variable == nil {
			for _, key := range Changed(f.children, after[i].children) {
				keys = append(keys, join(f.name, key))
			}
		} else if f.encode("") != after[i].encode("") {
			keys = append(keys, f.name)
		}
	}
	return keys
}

// quote differs from strconv.Quote in using only the escapes that TOML has.
func quote(s string) string {
	var b strings.Builder
	for _, r := range s {
		switch {
		case r == '"' || r == '\\':
			b.WriteString(`\` + string(r))
		case unicode.IsPrint(r):
			b.WriteRune(r)
		default:
			fmt.Fprintf(&b, `\U%08X`, r)
		}
	}
	return `"` + b.String() + `"`
}
