package cli

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"pimd/internal/api"
	"pimd/internal/base/printable"
	"pimd/internal/base/table"
	"pimd/mroute"
)

// Trace prints the result of `pimd trace`, and returns ErrReported if a hop is broken.
func Trace(out Output, t api.Trace) error {
	var err error
	if out.JSON {
		err = table.WriteJSON(out, table.Rows(t))
	} else {
		_, err = io.WriteString(out, traceText(t))
	}
	if err == nil && t.BrokenHop != 0 {
		return ErrReported
	}
	return err
}

// traceText keeps each hop on one line, however wide.
func traceText(t api.Trace) string {
	var b strings.Builder
	fmt.Fprintln(&b, mroute.Flow{Source: t.Source, Group: t.Group})
	hops := tabwriter.NewWriter(&b, 0, 0, 2, ' ', 0)
	fmt.Fprintln(hops, "HOP\tROUTER\tOUT\tIN\tPKT/S\tLOSS\tROLE")
	heading := ""
	for _, h := range t.Hops {
		role := words(when(h.IsRP, "RP"), when(h.FirstHop, "first hop"), when(!h.Answered, "no answer"))
		cells := []string{number(h.Hop), address(h.Router), h.Outgoing, h.Incoming, measured(h.PacketRate, "%.1f"), measured(h.Loss, "%.0f%%"), role}
		for i, cell := range cells {
			cells[i] = cmp.Or(printable.Escape(cell), "-")
		}
		fmt.Fprintln(hops, strings.Join(cells, "\t"))
		if h.Hop == t.BrokenHop {
			heading = words("hop", number(h.Hop), when(h.Router.IsValid(), "("+address(h.Router)+")"), "is broken:", printable.Escape(t.Verdict.Code)) + "\n"
		}
	}
	_ = hops.Flush() // a Builder takes all
	return b.String() + "\n" + heading + whyText([]api.Step{t.Verdict})
}

func measured(value *float64, format string) string {
	if value == nil {
		return ""
	}
	return fmt.Sprintf(format, *value)
}
