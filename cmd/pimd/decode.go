package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"pimd/internal/tool/decode"
)

func decodeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "decode FILE",
		Short:   "Print the PIM and MLD messages of a capture",
		Long:    "Print a line for each IPv6 PIM and MLD message in a pcap or pcapng file. - is standard input.",
		Example: "  pimd decode trouble.pcapng\n  sudo tcpdump -U -i eth0 -w - ip6 | pimd decode -",
		Args:    arguments(1, 1),
	}
	output := jsonFlag(cmd)
	fff0 := cmd.Flags().Bool("fff0", false, "fff0::/12 embeds an RP too (RFC 7371)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		in, name := cmd.InOrStdin(), "standard input"
		if args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			in, name = file, args[0]
		}
		empty := func(reason string) { fmt.Fprintf(cmd.ErrOrStderr(), "%s: %s\n", name, reason) }
		if err := decode.File(output(), in, decode.Options{JSON: output().JSON, FFF0: *fff0, Empty: empty}); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		return nil
	}
	return cmd
}
