package demo

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/api/client"
	"pimd/internal/tool/lab"
)

// network is the demo's three daemons.
type network struct {
	dir   string
	plane config.Dataplane
	story *story
}

// start runs this very program on each router, and waits until they are neighbors.
func (n *network) start(ctx context.Context, r1, r2, r3 *lab.Node) error {
	routers := []struct {
		node      *lab.Node
		config    string
		neighbors int
		process   *lab.Process
	}{
		{node: r1, neighbors: 1},
		{node: r2, neighbors: 2, config: fmt.Sprintf("[rp]\nenabled = true\naddresses = [%q]\n", rp)},
		{node: r3, neighbors: 1},
	}
	var err error
	for i := range routers {
		r := &routers[i]
		if r.process, err = n.launch(r.node, r.config); err != nil {
			return err
		}
	}
	var status api.Status
	for _, r := range routers {
		daemon := client.New(n.socket(r.node))
		if status, err = awaitNeighbors(ctx, daemon, r.process, r.neighbors); err != nil {
			return fmt.Errorf("%s: %w\n%s", r.node.Name, err, r.process.Output())
		}
		if err := n.story.follow(ctx, r.node.Name, daemon); err != nil {
			return err
		}
	}
	n.story.say("routers", "run pimd on the %s plane; only r2 has any multicast config, as the RP", status.Dataplane)
	return nil
}

func (n *network) socket(node *lab.Node) string { return filepath.Join(n.dir, node.Name+".sock") }

func (n *network) launch(node *lab.Node, extra string) (*lab.Process, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	file := filepath.Join(n.dir, node.Name+".toml")
	text := fmt.Sprintf("dataplane = %q\ncontrol_socket = %q\n[[interface]]\nname = \"to-*\"\n%s", n.plane, n.socket(node), extra)
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		return nil, err
	}
	return node.Start(self, "run", "--config", file)
}

func awaitNeighbors(ctx context.Context, daemon *client.Client, process *lab.Process, want int) (api.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		if status, err := daemon.Status(ctx); err == nil && status.Neighbors == want {
			return status, nil
		}
		select {
		case <-process.Done():
			return api.Status{}, fmt.Errorf("the daemon ended: %w", process.Wait())
		case <-ctx.Done():
			return api.Status{}, fmt.Errorf("waiting for its neighbors: %w", ctx.Err())
		case <-time.After(20 * time.Millisecond):
		}
	}
}
