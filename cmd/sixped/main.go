// Command sixped joins IPv6 islands across an IPv4 MPLS core (6PE, RFC 4798).
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"pimd/internal/base/printable"
	"pimd/internal/service/logging"
	"pimd/sixpe"
)

func main() {
	if err := rootCommand().Execute(); err != nil {
		logging.PrintError(os.Stderr, "sixped: "+err.Error())
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "sixped",
		Short:         "Join IPv6 islands across an IPv4 MPLS core (6PE, RFC 4798)",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	show := &cobra.Command{
		Use:   "show",
		Short: "Ask the running daemon",
		Args:  cobra.NoArgs,
		RunE:  func(*cobra.Command, []string) error { return errors.New("say what to show: peers or routes") },
	}
	show.AddCommand(
		showCommand("peers", "List the BGP sessions", sixpe.ShowPeers),
		showCommand("routes", "List the routes, and why any is not installed", sixpe.ShowRoutes),
	)
	root.AddCommand(
		configCommand("run", "Run the daemon in the foreground; SIGHUP reloads the config, SIGUSR2 stops for a restart", run),
		configCommand("check", "Validate the config file; exit 0 or 1", check),
		show,
		cleanCommand(),
	)
	return root
}

func run(cmd *cobra.Command, file string) error {
	if err := sixpe.Run(cmd.Context(), file, cmd.ErrOrStderr()); !errors.Is(err, sixpe.ErrRestart) {
		return err
	}
	return nil
}

func cleanCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "clean", Short: "Remove the routes, label and tunnels that a daemon left in the kernel", Args: cobra.NoArgs}
	socket := cmd.Flags().String("socket", sixpe.DefaultSocket, "`PATH` of the daemon's control socket")
	cmd.RunE = func(*cobra.Command, []string) error { return sixpe.Clean(*socket) }
	return cmd
}

func check(cmd *cobra.Command, file string) error {
	warnings, err := sixpe.Check(file)
	for _, warning := range warnings {
		cmd.PrintErrln("sixped: warning:", printable.Escape(warning))
	}
	if err == nil {
		_, err = fmt.Fprintln(cmd.OutOrStdout(), printable.Escape(file)+": ok")
	}
	return err
}

func configCommand(name, short string, action func(*cobra.Command, string) error) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs}
	file := cmd.Flags().StringP("config", "c", sixpe.DefaultConfig, "config `FILE`")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return action(cmd, *file) }
	return cmd
}

func showCommand(name, short string, show func(context.Context, io.Writer, string, bool) error) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs}
	socket := cmd.Flags().String("socket", sixpe.DefaultSocket, "`PATH` of the daemon's control socket")
	asJSON := cmd.Flags().Bool("json", false, "print one JSON array")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return show(cmd.Context(), cmd.OutOrStdout(), *socket, *asJSON)
	}
	return cmd
}
