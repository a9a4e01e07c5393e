package cli

import (
	"cmp"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"
	"text/tabwriter"

	"pimd/internal/api"
	"pimd/internal/base/printable"
	"pimd/internal/base/table"
	"pimd/internal/base/tomlfile"
)

// list joins with commas those that are not empty.
func list(items ...string) string {
	return strings.Join(slices.DeleteFunc(items, func(item string) bool { return item == "" }), ", ")
}

func timers(i api.Interface) string {
	t := i.Timers
	return list(
		when(t.NextHello > 0, fmt.Sprintf("hello %s (next in %s), join %s", span(t.Hello), remaining(t.NextHello), span(t.Join))),
		when(t.NextQuery > 0, fmt.Sprintf("query %s (next in %s)", span(t.Query), remaining(t.NextQuery))),
		when(t.QuerierExpires > 0, fmt.Sprintf("query %s (querier expires in %s)", span(t.Query), remaining(t.QuerierExpires))))
}

func messages(i api.Interface) string {
	m := i.Messages
	both := func(name string, e api.Exchange) string {
		return when(e != api.Exchange{}, fmt.Sprintf("%s %d/%d", name, e.Received, e.Sent))
	}
	one := func(name string, n uint64) string { return when(n > 0, name+" "+number(n)) }
	return list(both("hellos", m.Hellos), both("join/prunes", m.JoinPrunes), both("asserts", m.Asserts), both("bootstraps", m.Bootstraps),
		both("queries", m.Queries), one("reports", m.Reports), one("registers", m.Registers), one("register-stops", m.RegisterStops),
		one("faults", m.Faults))
}

// RPF prints `show rpf`.
func RPF(out Output, r api.RPF) error {
	if out.JSON {
		return table.WriteJSON(out, table.Rows(r))
	}
	text := labelled("address    ", address(r.Address)+when(r.Group.IsValid(), ", the RP of "+address(r.Group)))
	var hops []string
	for _, hop := range r.NextHops {
		hops = append(hops, words(when(hop.Gateway.IsValid(), "via "+address(hop.Gateway)), "on", printable.Escape(hop.Interface)))
	}
	switch {
	case r.Self:
		text += labelled("route      ", "this router's own address")
	case len(hops) == 0 && r.Incoming == "":
		text += labelled("route      ", "none")
	default:
		overridden := r.Incoming != "" && !slices.ContainsFunc(r.NextHops, func(hop api.NextHop) bool { return hop.Interface == r.Incoming })
		text += labelled("route      ", cmp.Or(when(len(hops) > 0, words(tomlfile.FormatValid(r.Prefix), list(hops...))), "none")) +
			labelled("interface  ", cmp.Or(printable.Escape(r.Incoming), "none: pimd does not route there")+when(overridden, ", by external_sources or mld_proxy")) +
			labelled("neighbor   ", cmp.Or(when(r.Direct, "none: directly connected"), address(r.Upstream), "none: the next hop is no PIM neighbor")) +
			labelled("cost       ", fmt.Sprintf("preference %d, metric %d", r.Preference, r.Metric))
	}
	_, err := io.WriteString(out, text)
	return err
}

// Config prints `show config`.
func Config(out Output, toml string) error {
	if out.JSON {
		return table.WriteJSON(out, table.Rows(struct {
			TOML string `json:"toml"`
		}{toml}))
	}
	_, err := io.WriteString(out, printable.Lines(toml))
	return err
}

// BriefRoutes prints a line for each route, however long, for grep and sort.
func BriefRoutes(out Output, routes iter.Seq2[api.Route, error]) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, "GROUP\tSOURCE\tIN\tOUT\tPPS\tUPTIME")
	for r, err := range routes {
		if err != nil {
			return err
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%s\n", address(r.Group), cmp.Or(address(r.Source), "*"),
			cmp.Or(printable.Escape(r.Incoming), "-"), cmp.Or(printable.Escape(strings.Join(r.Outgoing, ",")), "-"),
			cmp.Or(when(r.Installed, fmt.Sprintf("%.0f", r.PacketRate)), "-"), span(r.Uptime))
	}
	return w.Flush()
}
