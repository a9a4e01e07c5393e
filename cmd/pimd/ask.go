package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"pimd/internal/api/client"
	"pimd/internal/base/setting"
	"pimd/internal/tool/cli"
)

func whyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "why GROUP [SOURCE]",
		Short: "Find out why a stream is missing",
		Long: `Walk this router's part of a stream's path, stop at the first step that is broken,
and say what to do about it. The exit status is 1 if a step failed.`,
		Example: "  pimd why ff7e:740:2001:db8:beef:feed:0:1234 2001:db8:1::10",
		Args:    arguments(1, 2),
	}
	daemon, output := socketFlag(cmd), jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		group, source, err := cli.ParseFlow(args)
		if err != nil {
			return fmt.Errorf("%w; usage: %s", err, cmd.UseLine())
		}
		steps, err := client.Collect(daemon().Why(cmd.Context(), group, source))
		if err != nil {
			return err
		}
		return cli.Why(output(), steps)
	}
	return cmd
}

func watchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Print events as they happen",
		Long:  "Print a line for each change of state until Ctrl-C. With --json, each line is an object.",
		Args:  arguments(0, 0),
	}
	daemon, output, filter := socketFlag(cmd), jsonFlag(cmd), filterFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx, stop := untilInterrupted(cmd)
		defer stop()
		if err := cli.Watch(output(), daemon().Watch(ctx, *filter)); ctx.Err() == nil {
			return err
		}
		return nil
	}
	return cmd
}

func reloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Apply the config file again",
		Long: `Make the daemon read its config file again and apply the changes in place. If the
file has errors, they are printed and the old config stays.`,
		Args: arguments(0, 0),
	}
	daemon := socketFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		warnings, err := daemon().Reload(cmd.Context())
		if err != nil {
			return err
		}
		warn(cmd, warnings...)
		_, err = fmt.Fprintln(cmd.OutOrStdout(), "reloaded")
		return err
	}
	return cmd
}

func logLevelCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:       "log-level " + strings.Join(setting.LogLevels, "|"),
		Short:     "Change how much the daemon logs",
		ValidArgs: setting.LogLevels,
		Args:      arguments(1, 1),
	}
	daemon := socketFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return daemon().SetLogLevel(cmd.Context(), strings.ToLower(args[0]))
	}
	return cmd
}
