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
		Example: "  pimd show neighbors\n  pimd show routes ff7e::/16 --brief\n  pimd show rpf 2001:db8::1 --json",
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
		routesCommand(),
		listing("rp", "Static and BSR mappings, and the embedded RPs in use", (*client.Client).RPs, cli.RPColumns),
		listing("bsr", "The Bootstrap Router of each scope zone", (*client.Client).BSRs, cli.BSRColumns),
		listing("bfd", "BFD sessions with the neighbors", (*client.Client).BFDSessions, cli.BFDColumns),
		countersCommand(),
		rpfCommand(),
		configCommand(),
		statusCommand(),
	)
	for _, sub := range cmd.Commands() {
		sub.Aliases = aliases[sub.Name()]
	}
	acceptEarly(cmd, "json", "all", "brief")
	return cmd
}

func listing[R any](name, short string, rows func(*client.Client, context.Context, api.Filter) iter.Seq2[R, error],
	columns []table.Column[R],
) *cobra.Command {
	cmd := &cobra.Command{Use: name + narrowedBy, Short: short}
	daemon, output, filter := socketFlag(cmd), jsonFlag(cmd), filterFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		f, err := cli.Narrow(*filter, args)
		if err != nil {
			return err
		}
		return cli.List(output(), columns, rows(daemon(), cmd.Context(), f))
	}
	return cmd
}

const narrowedBy = " [GROUP] [SOURCE] [INTERFACE]"

func routesCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "routes" + narrowedBy, Short: "Multicast routes, with their timers and traffic"}
	daemon, output, filter := socketFlag(cmd), jsonFlag(cmd), filterFlags(cmd)
	brief := cmd.Flags().BoolP("brief", "b", false, "print one line for each route")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		f, err := cli.Narrow(*filter, args)
		if err != nil {
			return err
		}
		rows := daemon().Routes(cmd.Context(), f)
		if *brief && !output().JSON {
			return cli.BriefRoutes(output(), rows)
		}
		return cli.List(output(), cli.RouteColumns, rows)
	}
	return cmd
}

func rpfCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "rpf ADDRESS", Short: "The reverse path to a source, an RP, or a group's RP", Args: arguments(1, 1)}
	daemon, output := socketFlag(cmd), jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		addr, err := cli.ParseAddress(args[0])
		if err != nil {
			return err
		}
		row, err := daemon().RPF(cmd.Context(), addr)
		if err != nil {
			return err
		}
		return cli.RPF(output(), row)
	}
	return cmd
}

func configCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "config", Short: "The config that the daemon runs with, defaults included", Args: arguments(0, 0)}
	daemon, output := socketFlag(cmd), jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		toml, err := daemon().Config(cmd.Context())
		if err != nil {
			return err
		}
		return cli.Config(output(), toml)
	}
	return cmd
}

func countersCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "counters" + narrowedBy, Short: "Messages, drops and refusals, with their reasons"}
	daemon, output, filter := socketFlag(cmd), jsonFlag(cmd), filterFlags(cmd)
	all := cmd.Flags().Bool("all", false, "list the counters at zero too, as --json does")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		f, err := cli.Narrow(*filter, args)
		if err != nil {
			return err
		}
		rows := daemon().Counters(cmd.Context(), f)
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
