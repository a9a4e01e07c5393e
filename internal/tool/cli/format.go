// Package cli prints what pimd's commands have to say, as text or as JSON.
package cli

import (
	"fmt"
	"io"
	"iter"
	"math"
	"net/netip"
	"strconv"
	"strings"

	"pimd/internal/api"
	"pimd/internal/base/table"
	"pimd/internal/base/tomlfile"
)

// Output is where results go, and in which form.
type Output struct {
	io.Writer
	JSON bool
}

// List prints rows under their columns, or as JSON.
func List[R any](out Output, columns []table.Column[R], rows iter.Seq2[R, error]) error {
	if out.JSON {
		return table.WriteJSON(out, rows)
	}
	return table.Write(out, columns, rows)
}

// labelled returns text after a label, wrapped with a hanging indent.
func labelled(label, text string) string {
	indent := strings.Repeat(" ", len(label))
	return label + strings.Join(table.Wrap(text, table.Width-len(label)), "\n"+indent) + "\n"
}

func address(a netip.Addr) string { return tomlfile.FormatValid(a) }

func addresses(list []netip.Addr) string {
	texts := make([]string, len(list))
	for i, a := range list {
		texts[i] = a.String()
	}
	return strings.Join(texts, " ")
}

func number[N ~int | ~uint8 | ~uint32 | ~uint64](n N) string { return fmt.Sprint(n) }

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

// words joins those that are not empty.
func words(list ...string) string { return strings.Join(strings.Fields(strings.Join(list, " ")), " ") }

// span writes a time in its two largest units.
func span(seconds api.Seconds) string {
	switch s := int64(seconds); {
	case s < 60:
		return fmt.Sprintf("%ds", s)
	case s < 3600:
		return fmt.Sprintf("%dm%02ds", s/60, s%60)
	case s < 86400:
		return fmt.Sprintf("%dh%02dm", s/3600, s/60%60)
	default:
		return fmt.Sprintf("%dd%02dh", s/86400, s/3600%24)
	}
}

// remaining is empty for a timer that is not running, and never says 0s of one that is.
func remaining(seconds api.Seconds) string {
	return when(seconds > 0, span(api.Seconds(math.Ceil(float64(seconds)))))
}

// scaled writes a quantity with an SI prefix before its unit.
func scaled(value float64, unit string) string {
	prefixes := []string{"", "k", "M", "G", "T"}
	for ; value >= 999.95 && len(prefixes) > 1; prefixes = prefixes[1:] {
		value /= 1000
	}
	return strings.TrimSuffix(strconv.FormatFloat(value, 'f', 1, 64), ".0") + " " + prefixes[0] + unit
}

func subject(s api.Subject) string {
	return words(
		when(s.Interface != "", "interface="+s.Interface),
		when(s.Source.IsValid(), "source="+s.Source.String()),
		when(s.Group.IsValid(), "group="+s.Group.String()),
		when(s.Peer.IsValid(), "peer="+s.Peer.String()))
}

// Summary prints a result that has a text of its own.
func Summary[R fmt.Stringer](out Output, result R) error {
	if out.JSON {
		return table.WriteJSON(out, table.Rows(result))
	}
	_, err := fmt.Fprintln(out, result)
	return err
}
