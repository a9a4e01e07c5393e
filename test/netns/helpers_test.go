package netns

import (
	"os/exec"

	"pimd/internal/tool/lab"
	"pimd/test/labtest"
	"pimd/test/rig"
)

// ip runs iproute2 in a node, as an operator would.
func ip(r *rig.Rig, node *lab.Node, args ...string) {
	r.T.Helper()
	program, err := exec.LookPath("ip")
	if err != nil {
		labtest.Unable(r.T, "iproute2", err)
	}
	if out, err := node.Run(program, args...); err != nil {
		r.T.Fatalf("ip %q: %v: %s", args, err, out)
	}
}

// flowing starts the Line's routers and a stream that reaches its listener.
func flowing(r *rig.Rig, n rig.Line, config string) (daemons [3]*rig.Daemon, stream *rig.Stream, listener *rig.Listener) {
	r.T.Helper()
	r1, r2, r3 := r.StartLine(n, config, rig.RPRole)
	listener = r.Listen(n.Receiver, rig.Group)
	r2.AwaitTree(rig.Any, rig.Group)
	stream = r.Send(n.Source, rig.Group)
	listener.Await(5)
	r1.AwaitRoute(n.Source.Addr(), rig.Group, "no longer registering", stopped)
	return [3]*rig.Daemon{r1, r2, r3}, stream, listener
}

// expectRecovery waits for the stream to arrive again, and then demands it whole.
func expectRecovery(stream *rig.Stream, listener *rig.Listener) {
	listener.AwaitAfter(stream.Sent())
	first := stream.Sent()
	stream.Await(20)
	listener.ExpectOnce(first, stream.Sent())
}
