package netns

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"syscall"
	"testing"

	"pimd/internal/api"
	"pimd/internal/tool/lab"
	"pimd/test/bird"
	"pimd/test/frr"
	"pimd/test/rig"
)

// bfdPeer is a BFD that we did not write, with one session.
type bfdPeer struct {
	up    func() bool
	falls func() int
	kill  func()
}

func startBIRD(r *rig.Rig, port *lab.Port, protocol, options string, peer netip.Addr) bfdPeer {
	d := bird.Start(r.T, port.Node, fmt.Sprintf("protocol bfd { %s\ninterface \"*\" { interval %d ms; multiplier %d; %s };\nneighbor %s dev %q; }\n",
		protocol, bfdInterval.Milliseconds(), bfdMultiplier, options, peer, port.Name))
	return bfdPeer{func() bool { return d.Up(peer) }, d.Falls, d.Kill}
}

func startBFDD(r *rig.Rig, port *lab.Port, peer netip.Addr) bfdPeer {
	router := frr.Start(r.T, port.Node, "", "bfdd")
	ms := bfdInterval.Milliseconds()
	_, err := router.Vtysh("bfdd", "configure terminal", "bfd", fmt.Sprintf("peer %s local-address %s interface %s", peer, port.LinkLocal, port.Name),
		fmt.Sprint("receive-interval ", ms), fmt.Sprint("transmit-interval ", ms), fmt.Sprint("detect-multiplier ", bfdMultiplier), "end")
	r.Must(err)
	type row struct {
		Status string
		Falls  int `json:"session-down"`
	}
	ask := func(command string) row {
		var rows []row
		out, err := router.Vtysh("bfdd", command)
		r.Must(err, json.Unmarshal([]byte(out), &rows))
		return append(rows, row{})[0]
	}
	return bfdPeer{
		func() bool { return ask("show bfd peers json").Status == "up" },
		func() int { return ask("show bfd peers counters json").Falls },
		router.Process("bfdd").Kill,
	}
}

type startBFDPeer func(port, other *lab.Port) bfdPeer

// withEachBFDPeer runs a test with BIRD and with FRR's bfdd.
func withEachBFDPeer(t *testing.T, test func(*testing.T, *rig.Rig, startBFDPeer)) {
	t.Parallel()
	t.Run("BIRD", func(t *testing.T) {
		rig.Planes(t, func(t *testing.T, r *rig.Rig) {
			test(t, r, func(port, other *lab.Port) bfdPeer { return startBIRD(r, port, "", "", other.LinkLocal) })
		})
	})
	t.Run("FRR", func(t *testing.T) {
		rig.BothPlanes(t, func(t *testing.T, r *rig.Rig) {
			test(t, r, func(port, other *lab.Port) bfdPeer { return startBFDD(r, port, other.LinkLocal) })
		})
	})
}

func expectUndisturbed(r *rig.Rig, peers ...bfdPeer) {
	r.T.Helper()
	for _, p := range peers {
		if !p.up() || p.falls() > 0 {
			r.T.Fatalf("the other daemon's session is up: %t, and fell %d times", p.up(), p.falls())
		}
	}
}

// b's pimd leaves BFD to the other daemon altogether.
func TestBFDWithAnotherImplementation(t *testing.T) {
	withEachBFDPeer(t, func(_ *testing.T, r *rig.Rig, start startBFDPeer) {
		n := newBFDPair(r)
		a, theirs := r.Start(n.a.Node, withBFD+briskAnswers), start(n.b, n.a)
		r.Converge(a, r.Start(n.b.Node, rareHellos))
		awaitBFD(r, a, n.b, api.BFDOwn)
		c := tune(r, n.src, n.dst, ssm, 6000)

		end(r, a, syscall.SIGUSR2)
		outlast(c)
		a.Launch()
		awaitBFD(r, a.Await(), n.b, api.BFDOwn)
		expectUndisturbed(r, theirs)

		plug := unplug(r, n.b)
		r.Eventually("both see the failure", func() bool { return !hasNeighbor(a, n.b) && !theirs.up() })
		plug()
		r.Eventually("both see its end", func() bool { return bfdSession(a, n.b).State == api.BFDUp && theirs.up() })
	})
}

func TestBFDFollowsADaemonThatStartedFirst(t *testing.T) {
	withEachBFDPeer(t, func(t *testing.T, r *rig.Rig, start startBFDPeer) {
		n := newBFDPair(r)
		onA, onB := start(n.a, n.b), start(n.b, n.a)
		r.Eventually("their session", func() bool { return onA.up() && onB.up() })
		a, b := n.start(r, api.BFDFollowing)
		a.Stop()
		a.Launch()
		awaitBFD(r, a.Await(), n.b, api.BFDFollowing)
		awaitBFD(r, b, n.a, api.BFDFollowing) // a's goodbye made b forget the session
		expectUndisturbed(r, onA, onB)

		plug := unplug(r, n.b)
		r.Eventually("both remove the other", func() bool { return !hasNeighbor(a, n.b) && !hasNeighbor(b, n.a) })
		plug()
		awaitBFD(r, a, n.b, api.BFDFollowing)
		awaitBFD(r, b, n.a, api.BFDFollowing)
		if sent := a.Counter("bfd_sent") + b.Counter("bfd_sent"); sent > 0 {
			t.Errorf("pimd sent %d BFD packets", sent)
		}
	})
}

func TestBFDYieldsToADaemonThatStartsLater(t *testing.T) {
	withEachBFDPeer(t, func(_ *testing.T, r *rig.Rig, start startBFDPeer) {
		n := newBFDPair(r)
		a, b := n.start(r, api.BFDOwn)
		c := tune(r, n.src, n.dst, ssm, 6000)
		onA := start(n.a, n.b)
		awaitBFD(r, a, n.b, api.BFDFollowing)
		awaitBFD(r, b, n.a, api.BFDOwn)
		expectUndisturbed(r, onA)

		onA.kill()
		awaitBFD(r, a, n.b, api.BFDOwn)
		awaitBFD(r, b, n.a, api.BFDOwn)
		c.expectWhole()
		expectNoBFDFailure(r, a, b)
	})
}

func TestBFDFollowsEveryKindOfSession(t *testing.T) {
	t.Parallel()
	const secret = `authentication meticulous keyed sha1; password "secret";`
	for name, test := range map[string]struct{ onA, onB string }{"passive": {onA: "passive;"}, "authenticated": {secret, secret}} {
		t.Run(name, func(t *testing.T) {
			rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
				n := newBFDPair(r)
				a, b := n.start(r, api.BFDOwn)
				startBIRD(r, n.a, "", test.onA, n.b.LinkLocal)
				startBIRD(r, n.b, "", test.onB, n.a.LinkLocal)
				awaitBFD(r, a, n.b, api.BFDFollowing)
				awaitBFD(r, b, n.a, api.BFDFollowing)
				expectNoBFDFailure(r, a, b)
				unplug(r, n.b)
				r.Eventually("a removes b", func() bool { return !hasNeighbor(a, n.b) })
			})
		})
	}
}

// That is how BGP has it.
func TestBFDFollowsASessionOfGlobalAddresses(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := newBFDPair(r)
		onA, onB := startBIRD(r, n.a, "", "", n.b.Addr), startBIRD(r, n.b, "", "", n.a.Addr)
		r.Eventually("their session", func() bool { return onA.up() && onB.up() })
		a, _ := n.start(r, api.BFDFollowing)
		expectUndisturbed(r, onA, onB)
		unplug(r, n.b)
		r.Eventually("a removes b", func() bool { return !hasNeighbor(a, n.b) })
	})
}
