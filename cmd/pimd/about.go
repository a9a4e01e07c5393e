package main

import (
	"cmp"
	"fmt"
	"os"
	"runtime/debug"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

// version is set by the linker for a release: -ldflags "-X main.version=1.2.3".
var version string

func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok && version == "" {
		return cmp.Or(info.Main.Version, "(devel)")
	}
	return version
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  arguments(0, 0),
		RunE:  printVersion,
	}
}

func printVersion(cmd *cobra.Command, _ []string) error {
	_, err := fmt.Fprintln(cmd.OutOrStdout(), "pimd", buildVersion())
	return err
}

// addVersionFlag stands in for cobra's, whose text takes a template to change. A template
// calls methods by name, so the linker would keep all of them, and the daemon be a fifth larger.
func addVersionFlag(root *cobra.Command) {
	wanted := root.Flags().BoolP("version", "v", false, "version for pimd")
	root.RunE = func(cmd *cobra.Command, args []string) error {
		if *wanted {
			return printVersion(cmd, args)
		}
		return cmd.Help()
	}
}

// overview is the Markdown of pimd(8), beyond what the commands say of themselves.
const overview = `pimd routes IPv6 multicast with PIM-SM and MLD. With embedded-RP, the group address names its
rendezvous point, so no router but the RP needs any multicast configuration.

# FILES
/etc/pimd/pimd.toml
: The config. See pimd.toml(5).

/run/pimd/pimd.sock
: The control socket, open only to root and the daemon's user.

/usr/share/doc/pimd-ipv6
: The manual. Begin with tutorial.md.

# SIGNALS
SIGHUP
: Apply the config file again. If it has errors, the old config stays.

SIGTERM, SIGINT
: Prune all trees, say goodbye to the neighbors, clear the kernel's entries and exit.

SIGUSR2
: Exit and leave the kernel forwarding, for the next process to adopt.

# EXIT STATUS
0 on success. 1 after an error, or when a check finds a fault.`

func manCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "man FOLDER",
		Short:  "Write the manual pages, for packaging",
		Hidden: true,
		Args:   arguments(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := os.MkdirAll(args[0], 0o755); err != nil {
				return err
			}
			header := &doc.GenManHeader{Section: "8", Source: "pimd " + buildVersion(), Manual: "System Manager's Manual"}
			cmd.Root().Long = overview
			return doc.GenManTree(cmd.Root(), header, args[0])
		},
	}
}
