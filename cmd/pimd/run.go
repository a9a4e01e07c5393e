package main

import (
	"errors"
	"slices"

	"github.com/spf13/cobra"

	"pimd/config"
	"pimd/internal/daemon"
	"pimd/internal/tool/demo"
)

func runCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the daemon in the foreground",
		Long: `Route multicast on the interfaces that the config file or -i names. With -i, no
file is needed. SIGHUP reloads the file.`,
		Example: "  pimd run -i eth0 -i eth1\n  pimd run --upstream wan -i lan\n  pimd run --config /etc/pimd/blue.toml",
		Args:    arguments(0, 0),
	}
	file := configFlag(cmd)
	interfaces := cmd.Flags().StringArrayP("interface", "i", nil, "also route on this `INTERFACE` or glob; may be repeated")
	upstreams := cmd.Flags().StringArray("upstream", nil, "be an MLD proxy, with this `INTERFACE` toward the provider")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		source := daemon.Source{File: *file, Interfaces: *interfaces, Upstreams: *upstreams}
		return daemon.Run(cmd.Context(), daemon.Options{Source: source, Version: buildVersion()})
	}
	return cmd
}

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Send a stream across a small private network",
		Long: `Build a source, three routers and a receiver in private namespaces, and send an
embedded-RP stream across them. It needs root, and touches no interface of this machine.`,
		Args: arguments(0, 0),
	}
	options := demo.Options{Dataplane: config.Auto}
	cmd.Flags().Var(parsed(&options.Dataplane, "auto", parseDataplane), "dataplane", "the `PLANE`: auto, ip6mr or bpf")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx, stop := untilInterrupted(cmd)
		defer stop()
		return demo.Run(ctx, cmd.OutOrStdout(), options)
	}
	return cmd
}

func parseDataplane(name string) (config.Dataplane, error) {
	if !slices.Contains([]config.Dataplane{config.Auto, config.IP6MR, config.BPF}, config.Dataplane(name)) {
		return "", errors.New("want auto, ip6mr or bpf")
	}
	return config.Dataplane(name), nil
}
