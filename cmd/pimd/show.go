package main

import (
	"context"
	"fmt"
	"iter"
	"strings"

	"github.com/spf13/cobra"

	"pimd/internal/api"
	"pimd/internal/api/client"
	"pimd/internal/base/table"
	"pimd/internal/tool/cli"
)

func showCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show",
		Short:   "List the daemon's state",
		Example: "  pimd show neighbors\n  pimd show routes --group ff7e::/16 --json",
		// Without this, a mistyped listing with flags is reported as an unknown flag.
		FParseErrWhitelist: cobra.FParseErrWhitelist{UnknownFlags: true},
		RunE: func(cmd *cobra.Command, _ []string) error {
			var names []string
			for _, sub := range cmd.Commands() {
				names = append(names, sub.Name())
			}
			return fmt.Errorf("show what? Choose from %s", strings.Join(names, ", "))
		},
	}
	cmd.AddCommand(
		listing("interfaces", "Interfaces, with their DR and querier", (*client.Client).Interfaces, cli.InterfaceColumns),
		listing("neighbors", "PIM neighbors", (*client.Client).Neighbors, cli.NeighborColumns),
		listing("groups", "Groups that hosts have joined", (*client.Client).Groups, cli.GroupColumns),
		listing("routes", "Multicast routes, with their timers and traffic", (*client.Client).Routes, cli.RouteColumns),
		listing("rp", "Static and BSR mappings, and the embedded RPs in use", (*client.Client).RPs, cli.RPColumns),
		listing("bsr", "The Bootstrap Router of each scope zone", (*client.Client).BSRs, cli.BSRColumns),
		countersCommand(),
		statusCommand(),
	)
	return cmd
}

func listing[R any](name, short string, rows func(*client.Client, context.Context, api.Filter) iter.Seq2[R, error],
	columns []table.Column[R],
) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Args: arguments(0, 0)}
	daemon, output, filter := socketFlag(cmd), jsonFlag(cmd), filterFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return cli.List(output(), columns, rows(daemon(), cmd.Context(), *filter))
	}
	return cmd
}

func countersCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "counters", Short: "Messages, drops and refusals, with their reasons", Args: arguments(0, 0)}
	daemon, output, filter := socketFlag(cmd), jsonFlag(cmd), filterFlags(cmd)
	all := cmd.Flags().Bool("all", false, "list the counters at zero too, as --json does")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		rows := daemon().Counters(cmd.Context(), *filter)
		if !*all && !output().JSON {
			rows = cli.Counted(rows)
		}
		return cli.List(output(), cli.CounterColumns, rows)
	}
	return cmd
}

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "status", Short: "The daemon in a few lines", Args: arguments(0, 0)}
	daemon, output := socketFlag(cmd), jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		status, err := daemon().Status(cmd.Context())
		if err != nil {
			return err
		}
		return cli.Status(output(), status)
	}
	return cmd
}
