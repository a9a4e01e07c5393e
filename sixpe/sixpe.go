// Package sixpe is the 6PE router (RFC 4798) behind the sixped command: it joins
// IPv6 islands across an IPv4 MPLS core. docs/6pe.md describes its config file.
package sixpe

import (
	"context"
	"io"

	"pimd/internal/base/table"
	"pimd/internal/service/control"
	"pimd/sixpe/internal/config"
	"pimd/sixpe/internal/daemon"
	"pimd/sixpe/internal/status"
)

// Where the config file and the control socket usually are.
const (
	DefaultConfig = config.DefaultFile
	DefaultSocket = config.DefaultSocket
)

// ErrRestart says that Run has left the kernel forwarding and the BGP sessions open.
// The process must end now: that is how the peers learn of a graceful restart.
var ErrRestart = daemon.ErrRestart

// Run routes until ctx ends or the process gets SIGTERM or SIGINT, and then removes
// what it put into the kernel. SIGHUP reloads the file. After SIGUSR2 it returns ErrRestart.
func Run(ctx context.Context, configFile string, log io.Writer) error {
	return daemon.Run(ctx, configFile, log)
}

// Clean removes the routes, labels and tunnels that a daemon has left in the kernel.
// It refuses while one answers at the control socket.
func Clean(socket string) error { return daemon.Clean(socket) }

// Check validates a config file. It needs no privilege and no MPLS.
func Check(configFile string) (warnings []string, err error) {
	_, warnings, err = config.Load(configFile)
	return warnings, err
}

// ShowPeers prints the BGP sessions of the daemon at a control socket.
func ShowPeers(ctx context.Context, w io.Writer, socket string, asJSON bool) error {
	return show(ctx, w, socket, asJSON, status.PeersCommand, status.PeerColumns)
}

// ShowRoutes prints every path that the daemon at a control socket knows, and why it is or is not in use.
func ShowRoutes(ctx context.Context, w io.Writer, socket string, asJSON bool) error {
	return show(ctx, w, socket, asJSON, status.RoutesCommand, status.RouteColumns)
}

func show[R any](ctx context.Context, w io.Writer, socket string, asJSON bool, command string, columns []table.Column[R]) error {
	client := control.Client{Path: socket, Timeout: control.DefaultTimeout}
	rows := control.Rows[R](ctx, client, command, control.None{})
	if asJSON {
		return table.WriteJSON(w, rows)
	}
	return table.Write(w, columns, rows)
}
