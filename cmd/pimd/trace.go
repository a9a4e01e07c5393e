package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"pimd/internal/tool/cli"
)

func traceCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "trace GROUP [SOURCE]",
		Short: "Follow a stream hop by hop, and name the broken one",
		Long: `Run this on the listener's router. It follows the tree to the RP and on to the source,
prints a line for each router, and ends with the verdict of the first broken hop.
The exit status is 1 if there is one. Name the source if the RP has not heard of it.`,
		Example: "  pimd trace ff7e:740:2001:db8:beef:feed:0:1234 2001:db8:1::10",
		Args:    arguments(1, 2),
	}
	daemon, output := socketFlag(cmd), jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		group, source, err := cli.ParseFlow(args)
		if err != nil {
			return fmt.Errorf("%w; usage: %s", err, cmd.UseLine())
		}
		trace, err := daemon().Trace(cmd.Context(), group, source)
		if err != nil {
			return err
		}
		return cli.Trace(output(), trace)
	}
	return cmd
}
