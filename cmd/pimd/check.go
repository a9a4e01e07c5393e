package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"pimd/config"
	"pimd/internal/base/tomlfile"
	"pimd/internal/tool/cli"
)

func checkCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check [FILE]",
		Short: "Validate the config file",
		Long: `Report every error in the config file with its line and column, and warn of
settings that can have no effect. The exit status is 1 if there is an error.`,
		Args: arguments(0, 1),
	}
	file := configFlag(cmd)
	effective := cmd.Flags().Bool("print", false, "print the effective config, with every default")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 && *file != "" {
			return errors.New("name the file once: as an argument, or with --config")
		}
		path := cmp.Or(append(args, *file, config.DefaultFile)...)
		data, err := tomlfile.Read(path)
		if err != nil {
			return err
		}
		c, warnings, err := config.Parse(path, data)
		warn(cmd, warnings...)
		if err != nil {
			warn(cmd, strings.Split(err.Error(), "\n")...)
			return cli.ErrReported
		}
		if len(c.Interfaces) == 0 {
			warn(cmd, path+": warning: no [[interface]] is named, so pimd run will need -i")
		}
		if *effective {
			_, err = io.WriteString(cmd.OutOrStdout(), c.Effective())
		} else {
			_, err = fmt.Fprintln(cmd.OutOrStdout(), "the config is valid")
		}
		return err
	}
	return cmd
}
