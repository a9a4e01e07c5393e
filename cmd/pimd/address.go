package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"net/netip"

	"github.com/spf13/cobra"

	"pimd/config"
	"pimd/internal/base/setting"
	"pimd/internal/tool/cli"
	"pimd/rpmap"
)

func rpCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rp GROUP...",
		Short: "Tell the RP of a group, and why",
		Long: `Find each group's RP from its address and the config file, and draw the fields of
an embedded-RP address. What a daemon has learnt from a BSR is in "pimd show rp".`,
		Example: "  pimd rp ff7e:740:2001:db8:beef:feed:0:1234",
		Args:    arguments(1, math.MaxInt),
	}
	file, output := configFlag(cmd), jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var groups []netip.Addr
		for _, arg := range args {
			group, err := cli.ParseGroup(arg)
			if err != nil {
				return err
			}
			groups = append(groups, group)
		}
		c, _, err := config.Load(cmp.Or(*file, config.DefaultFile))
		switch {
		case *file == "" && errors.Is(err, fs.ErrPermission):
			warn(cmd, fmt.Sprintf("warning: %v; answering as for an empty config", err))
			c = config.Default()
		case *file == "" && errors.Is(err, fs.ErrNotExist):
			c = config.Default()
		case err != nil:
			return err
		}
		return cli.RP(output(), c.RPMap(), groups)
	}
	return cmd
}

func groupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "group --rp ADDRESS",
		Short: "Make an embedded-RP group address",
		Long: `Print the group address that embeds an RP (RFC 3956). The last 64 bits of the
RP's address must be a number from 1 to f.`,
		Example: "  pimd group --rp 2001:db8:beef:feed::7 --scope site --id 0x1234",
		Args:    arguments(0, 0),
	}
	var rp netip.Addr
	scope := uint8(0xe)
	cmd.Flags().Var(parsed(&rp, "", cli.ParseUnicast), "rp", "the `ADDRESS` of the RP")
	cmd.Flags().Var(parsed(&scope, "global", setting.ParseScope), "scope", "the `SCOPE`: realm, admin, site, organization, global or 3 to 14")
	id := cmd.Flags().Uint32("id", 1, "the 32-bit group ID `N`, in decimal, or in hex after 0x")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !rp.IsValid() {
			return errors.New("name the RP with --rp ADDRESS")
		}
		group, err := rpmap.Embed(rp, scope, *id)
		if err == nil {
			_, err = fmt.Fprintln(cmd.OutOrStdout(), group)
		}
		return err
	}
	return cmd
}
