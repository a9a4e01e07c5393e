package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"pimd/internal/api"
	"pimd/internal/base/table"
)

func clearCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "clear",
		Short:   "Remove state, so that it is learnt again",
		Long:    "Remove what `pimd show` lists with the same flags. Streams pause until their state is learnt again.",
		Example: "  pimd clear counters\n  pimd clear groups --interface eth1\n  pimd clear routes --group ff3e::8000:1",
		// Without this, a mistyped table with flags is reported as an unknown flag.
		FParseErrWhitelist: cobra.FParseErrWhitelist{UnknownFlags: true},
		RunE:               func(*cobra.Command, []string) error { return api.Clearing{}.Validate() },
	}
	cmd.AddCommand(
		clearing(api.TableCounters, "Set counters to zero", "counter"),
		clearing(api.TableNeighbors, "Forget PIM neighbors, and ask for their Hellos", "neighbor"),
		clearing(api.TableGroups, "Forget what hosts have joined, and query them", "group"),
		clearing(api.TableRoutes, "Forget multicast routes, and ask for their Joins", "route", "mroute"),
	)
	return cmd
}

func clearing(what api.Table, short string, aliases ...string) *cobra.Command {
	cmd := &cobra.Command{Use: string(what), Short: short, Aliases: aliases, Args: arguments(0, 0)}
	daemon, output, filter := socketFlag(cmd), jsonFlag(cmd), filterFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		result, err := daemon().Clear(cmd.Context(), api.Clearing{Table: what, Filter: *filter})
		if err != nil {
			return err
		}
		if output().JSON {
			return table.WriteJSON(output(), table.Rows(result))
		}
		noun := string(what)
		if result.Rows == 1 {
			noun = aliases[0]
		}
		_, err = fmt.Fprintln(output(), "cleared", result.Rows, noun)
		return err
	}
	return cmd
}
