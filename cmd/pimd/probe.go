package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"pimd/internal/tool/cli"
	"pimd/internal/tool/probe"
)

func sendCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "send GROUP",
		Short:   "Send numbered datagrams to a group",
		Long:    `Send numbered UDP datagrams for "pimd listen" to count, from any host, until Ctrl-C.`,
		Example: "  pimd send ff7e:740:2001:db8:beef:feed:0:1234 -i eth0 --rate 50 --count 100",
		Args:    arguments(1, 1),
	}
	var o probe.SendOptions
	flags := cmd.Flags()
	flags.StringVarP(&o.Interface, "interface", "i", "", "send on the interface with this `NAME` (default: the kernel's choice)")
	flags.VarP(parsed(&o.Source, "", cli.ParseUnicast), "source", "s", "send from this `ADDRESS` (default: the kernel's choice)")
	flags.Uint16VarP(&o.Port, "port", "p", probe.DefaultPort, "the UDP `PORT`")
	flags.IntVarP(&o.Count, "count", "n", 0, "stop after `N` datagrams")
	flags.Float64Var(&o.Rate, "rate", probe.DefaultRate, "`N` datagrams a second")
	flags.IntVar(&o.Size, "size", probe.DefaultSize, "the UDP payload in `BYTES`; 1452 makes a packet of 1500")
	flags.IntVar(&o.HopLimit, "hop-limit", probe.DefaultHopLimit, "a hop limit of `N` crosses N-1 routers")
	output, lifetime := jsonFlag(cmd), durationFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if o.Group, err = cli.ParseGroup(args[0]); err != nil {
			return err
		}
		// The probe would take a zero for its default.
		if o.Port == 0 || o.Rate == 0 || o.Size == 0 || o.HopLimit == 0 {
			return errors.New("--port, --rate, --size and --hop-limit must be above 0")
		}
		sender, err := probe.NewSender(o)
		if err != nil {
			return err
		}
		defer sender.Close()
		ctx, stop := lifetime()
		defer stop()
		warn(cmd, fmt.Sprintf("sending to %s port %d", o.Group, o.Port))
		result, err := sender.Run(ctx)
		return errors.Join(err, cli.Summary(output(), result))
	}
	return cmd
}

func listenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "listen GROUP",
		Short: "Join a group, and count what arrives",
		Long: `Join a group on any host and, at Ctrl-C, report the loss, the duplicates and the time
to the first datagram of "pimd send". The exit status is 1 if nothing arrived, or
less than --count.`,
		Example: "  pimd listen ff7e:740:2001:db8:beef:feed:0:1234 -i eth0 --count 100 --duration 10s",
		Args:    arguments(1, 1),
	}
	var o probe.ListenOptions
	flags := cmd.Flags()
	flags.StringVarP(&o.Interface, "interface", "i", "", "join on the interface with this `NAME` (default: the kernel's choice)")
	flags.VarP(parsed(&o.Source, "", cli.ParseUnicast), "source", "s", "join only the source with this `ADDRESS`, as SSM needs")
	flags.Uint16VarP(&o.Port, "port", "p", probe.DefaultPort, "the UDP `PORT`")
	flags.IntVarP(&o.Count, "count", "n", 0, "stop after `N` different datagrams")
	output, lifetime := jsonFlag(cmd), durationFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if o.Group, err = cli.ParseGroup(args[0]); err != nil {
			return err
		}
		if o.Port == 0 {
			return errors.New("--port must be above 0")
		}
		listener, err := probe.NewListener(o)
		if err != nil {
			return err
		}
		defer listener.Close()
		ctx, stop := lifetime()
		defer stop()
		warn(cmd, fmt.Sprintf("listening to %s port %d", o.Group, o.Port))
		result, err := listener.Run(ctx)
		if err = errors.Join(err, cli.Summary(output(), result)); err == nil && result.Received < uint64(max(o.Count, 1)) {
			return fmt.Errorf("datagrams are missing; on the nearest router, ask: pimd why %s", o.Group)
		}
		return err
	}
	return cmd
}

// durationFlag gives a context that ends at Ctrl-C, or when the time is up.
func durationFlag(cmd *cobra.Command) func() (context.Context, context.CancelFunc) {
	limit := cmd.Flags().Duration("duration", 0, "stop after this `TIME`, such as 10s")
	return func() (context.Context, context.CancelFunc) {
		ctx, stop := untilInterrupted(cmd)
		if *limit == 0 {
			return ctx, stop
		}
		ctx, cancel := context.WithTimeout(ctx, *limit)
		return ctx, func() { cancel(); stop() }
	}
}
