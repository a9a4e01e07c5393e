package main

import (
	"github.com/spf13/cobra"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/api/client"
	"pimd/internal/base/tomlfile"
	"pimd/internal/tool/cli"
)

// The functions here add flags to a command, and return how to get their value once it runs.

func socketFlag(cmd *cobra.Command) func() *client.Client {
	path := cmd.Flags().String("socket", config.DefaultSocket, "the `PATH` of the daemon's control socket")
	return func() *client.Client { return client.New(*path) }
}

func jsonFlag(cmd *cobra.Command) func() cli.Output {
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	return func() cli.Output { return cli.Output{Writer: cmd.OutOrStdout(), JSON: *asJSON} }
}

// configFlag is empty unless given, because only the default file may be absent.
func configFlag(cmd *cobra.Command) *string {
	return cmd.Flags().StringP("config", "c", "", "the config `FILE` (default "+config.DefaultFile+")")
}

func filterFlags(cmd *cobra.Command) *api.Filter {
	var f api.Filter
	cmd.Flags().VarP(parsed(&f.Group, "", tomlfile.ParseIPv6Prefix), "group", "g", "only this group or `PREFIX`")
	cmd.Flags().VarP(parsed(&f.Source, "", tomlfile.ParseIPv6Prefix), "source", "s", "only this source or `PREFIX`")
	cmd.Flags().StringVarP(&f.Interface, "interface", "i", "", "only the interface with this `NAME`")
	return &f
}

// value is a flag that a function of ours parses.
type value[T any] struct {
	variable *T
	text     string
	parse    func(string) (T, error)
}

// parsed makes a flag whose help calls the variable's present value text.
func parsed[T any](variable *T, text string, parse func(string) (T, error)) *value[T] {
	return &value[T]{variable, text, parse}
}

func (v *value[T]) String() string { return v.text }
func (v *value[T]) Type() string   { return "value" }

func (v *value[T]) Set(text string) (err error) {
	v.text = text
	*v.variable, err = v.parse(text)
	return err
}
