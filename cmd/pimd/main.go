// Command pimd is an IPv6 multicast router, and the tools to look into it.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"pimd/internal/base/printable"
	"pimd/internal/service/logging"
	"pimd/internal/tool/cli"
)

func main() { os.Exit(execute(context.Background(), os.Args[1:], os.Stdout, os.Stderr)) }

// execute runs a command line and returns the exit status.
func execute(ctx context.Context, args []string, stdout, stderr io.Writer) int {
	root := rootCommand()
	root.SetArgs(withoutProtocol(args))
	root.SetOut(stdout)
	root.SetErr(stderr)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	if !errors.Is(err, cli.ErrReported) {
		logging.PrintError(stderr, "pimd: "+strings.ReplaceAll(err.Error(), "\n\t", "\n  ")) // cobra indents its suggestions
	}
	return 1
}

func rootCommand() *cobra.Command {
	cobra.EnableCommandSorting, cobra.EnablePrefixMatching = false, true
	root := &cobra.Command{
		Use:   "pimd",
		Short: "IPv6 multicast router: PIM-SM with embedded-RP, and MLD",
		Example: `  sudo pimd demo                  see a stream cross three routers
  sudo pimd run -i eth0 -i eth1   route between two interfaces
  sudo pimd why ff3e::8000:1      find out why a stream is missing`,
		SilenceErrors:     true,
		SilenceUsage:      true,
		DisableAutoGenTag: true,
	}
	addVersionFlag(root)
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see %s --help", err, cmd.CommandPath())
	})
	section := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	section("Run a router:", runCommand(), demoCommand(), checkCommand())
	section("Ask the running daemon:", showCommand(), whyCommand(), traceCommand(), watchCommand(), clearCommand(), reloadCommand(), logLevelCommand())
	section("Tools that need no daemon:", rpCommand(), groupCommand(), decodeCommand(), sendCommand(), listenCommand())
	root.AddCommand(versionCommand(), manCommand())
	acceptEarly(root, "json")
	return root
}

// arguments checks how many there are, and shows the usage if that is wrong.
func arguments(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return fmt.Errorf("an argument is missing; usage: %s", cmd.UseLine())
		case len(args) > most:
			return fmt.Errorf("unexpected argument %q; usage: %s", args[most], cmd.UseLine())
		}
		return nil
	}
}

// untilInterrupted returns a context that Ctrl-C ends, for a command with something left to do then.
func untilInterrupted(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
}

func warn(cmd *cobra.Command, lines ...string) {
	for _, line := range lines {
		cmd.PrintErrln(printable.Escape(line))
	}
}
