package sixpe_test

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"pimd/test/frr"
)

// quickBFD is as quick as the emulator allows without a false alarm.
const quickBFD = "bfd = true\nbfd_interval = '500ms'\nbfd_multiplier = 6"

func bfdIsUp(r peerRow) bool { return r.State == "established" && r.BFD == "up" }

// pair starts pe1 and pe2 as each other's only peer.
func (s star) pair(t *testing.T, keys, peerKeys string) {
	t.Helper()
	s.staticLSPs(t)
	s.pe1.start(t, s.pe1.config(keys, peer(s.pe2.id, peerKeys)))
	s.pe2.start(t, s.pe2.config(keys, peer(s.pe1.id, peerKeys)))
	s.pe1.awaitInstalled(t, s.pe2.island)
	s.pe2.awaitInstalled(t, s.pe1.island)
}

// watchRoutes returns a function that requires that no route of sixped's has changed since.
func (p *pe) watchRoutes(t *testing.T) (wantNoChange func()) {
	t.Helper()
	updates := make(chan netlink.RouteUpdate, 1000)
	must(t, p.Do(func() error { return netlink.RouteSubscribe(updates, t.Context().Done()) }))
	return func() {
		t.Helper()
		for len(updates) > 0 {
			if update := <-updates; update.Protocol == ownProtocol {
				t.Errorf("%s changed %v", p.Name, update)
			}
		}
	}
}

func TestRestartWithBFDLosesNothing(t *testing.T) {
	s := newNetwork(t).star()
	s.pair(t, "label = 1000\n"+multicastKey, quickBFD)
	streams, ours, theirs := startUnicast(t, s.pe1, s.pe2), s.pe1.watchRoutes(t), s.pe2.watchRoutes(t)
	for _, signal := range []syscall.Signal{syscall.SIGUSR2, syscall.SIGKILL} {
		s.pe2.awaitPeer(t, s.pe1.id, "BFD", bfdIsUp)
		s.pe1.halt(t, signal)
		s.pe2.awaitPeer(t, s.pe1.id, "without BFD", func(r peerRow) bool { return r.BFD == "down" && r.Stale == 1 })
		s.pe1.run(t)
		s.pe1.awaitLog(t, "restart complete")
		s.pe2.awaitInstalled(t, s.pe1.island)
	}
	streams.wantAll(t)
	ours()
	theirs()
}

func TestADaemonThatNeverReturns(t *testing.T) {
	s := newNetwork(t).star()
	s.pair(t, "label = 1000\nrestart_time = '4s'\n"+multicastKey, "")
	clean := func() (string, error) { return s.pe1.Run(program(t, "SIXPED_BIN"), "clean", "--socket", s.pe1.socket) }
	state := func() string {
		return ip(t, s.pe1.Node, "link show", "route show table all") + mpls(t, s.pe1.Node, "route show")
	}
	if out, err := clean(); err == nil || !strings.Contains(out, "a daemon runs") {
		t.Errorf("clean beside a daemon gives %v: %s", err, out)
	}
	s.pe1.halt(t, syscall.SIGKILL)
	s.pe2.awaitWithdrawn(t, s.pe1.island)
	if left := state(); !strings.Contains(left, tunnelToPE2) || !strings.Contains(left, "1000 dev lo") || len(s.pe1.inKernel(t, mainTable)) != 1 {
		t.Errorf("the crash left only:\n%s", left)
	}
	_, err := clean()
	if left := state(); err != nil || strings.Contains(left, "proto 66") || strings.Contains(left, tunnelToPE2) {
		t.Errorf("clean gives %v, and leaves:\n%s", err, left)
	}

	// A daemon that hangs closes no connection, so the hold time is all that its routes get.
	s.pe2.reconfigure(t, s.pe2.config(peer(s.pe1.id)))
	s.pe1.start(t, s.pe1.config(peer(s.pe2.id, "hold_time = '9s'")))
	s.pe2.awaitInstalled(t, s.pe1.island)
	must(t, s.pe1.daemon.Signal(syscall.SIGSTOP))
	s.pe2.awaitWithdrawn(t, s.pe1.island)
	s.pe2.awaitLog(t, "nothing came from it for the hold time")
}

// The first release left no notes, and its peers send no End-of-RIB.
func TestRoutesOfTheFirstReleaseAreAdopted(t *testing.T) {
	s := newNetwork(t).star()
	s.staticLSPs(t)
	const route = "-6 route add %s encap mpls 10%d/2 via ::ffff:10.0.1.2 dev to-core onlink proto 66 metric 2048"
	for i, p := range s.pes[1:] {
		_, err := s.pe1.Run("ip", strings.Fields(fmt.Sprintf(route, p.island, i+2))...)
		must(t, err)
	}
	s.pe1.start(t, s.pe1.config(peer(s.pe2.id)))
	s.pe1.awaitRoute(t, s.pe2.island, "adopted", func(r routeRow) bool { return r.Installed && r.Stale })
	s.pe2.start(t, s.pe2.config("graceful_restart = false", peer(s.pe1.id)))
	s.pe1.awaitInstalled(t, s.pe2.island)
	s.pe2.awaitInstalled(t, s.pe1.island)
	streams := startUnicast(t, s.pe1, s.pe2)
	s.pe1.awaitLog(t, "restart complete")
	s.pe1.awaitWithdrawn(t, s.pe3.island)
	streams.wantAll(t)

	s.pe2.halt(t, syscall.SIGKILL)
	s.pe1.awaitWithdrawn(t, s.pe2.island)
}

const reflectorConfig = `router bgp 65000
 bgp router-id 198.51.100.3
 no bgp default ipv4-unicast
 bgp graceful-restart
 neighbor PE peer-group
 neighbor PE remote-as 65000
 neighbor PE update-source 198.51.100.3
 neighbor PE timers connect 2
 neighbor 198.51.100.1 peer-group PE
 neighbor 198.51.100.2 peer-group PE
 address-family ipv6 labeled-unicast
  neighbor PE activate
  neighbor PE route-reflector-client
`

// FRR's bgpd is pe3, and reflects for the others.
func TestRestartOfBGPDAsReflectorLosesNothing(t *testing.T) {
	s := newNetwork(t).star()
	s.staticLSPs(t)
	ip(t, s.pe3.Node, "address add 2001:db8:ff::3/128 dev lo nodad")
	router := frr.Start(t, s.pe3.Node, reflectorConfig, "bgpd")
	pes := s.pes[:2]
	for _, p := range pes {
		p.start(t, p.config(peer(s.pe3.id)))
	}
	awaitFresh := func() {
		s.pe1.awaitInstalled(t, s.pe2.island)
		s.pe2.awaitInstalled(t, s.pe1.island)
	}
	awaitFresh()
	streams := startUnicast(t, s.pe1, s.pe2)
	must(t, router.Process("bgpd").Signal(syscall.SIGTERM))
	<-router.Process("bgpd").Done()
	for _, p := range pes {
		p.awaitPeer(t, s.pe3.id, "restarting", func(r peerRow) bool { return r.Stale == 1 && r.State == "active" })
	}
	// With pe2 late, bgpd's End-of-RIB reaches pe1 without pe2's route before it.
	must(t, s.pe2.daemon.Signal(syscall.SIGSTOP), router.Restart("bgpd"))
	fewSeconds := regexp.MustCompile(`up to \d+s`)
	s.pe1.awaitPeer(t, s.pe3.id, "End-of-RIB", func(r peerRow) bool { return r.State == "established" && fewSeconds.MatchString(r.Reason) })
	must(t, s.pe2.daemon.Signal(syscall.SIGCONT))
	awaitFresh()
	streams.wantAll(t)
}

func TestABlockedOrClosedLogDoesNoHarm(t *testing.T) {
	s := newNetwork(t).star()
	s.staticLSPs(t)
	pipe := t.TempDir() + "/log"
	must(t, syscall.Mkfifo(pipe, 0o600))
	full, err := syscall.Open(pipe, syscall.O_RDWR|syscall.O_NONBLOCK|syscall.O_CLOEXEC, 0)
	must(t, err)
	defer syscall.Close(full)
	for err == nil {
		_, err = syscall.Write(full, make([]byte, os.Getpagesize()))
	}
	for i, script := range []string{`exec "$@" 2>` + pipe, `exec 2> >(:); wait $!; exec "$@"`} {
		p := s.pes[i]
		p.write(t, p.config(peer(s.pes[1-i].id)))
		p.daemon, err = p.Command(exec.Command("bash", "-c", script, "bash", program(t, "SIXPED_BIN"), "run", "--config", p.file))
		must(t, err)
	}
	s.pe1.awaitInstalled(t, s.pe2.island)
	s.pe2.awaitInstalled(t, s.pe1.island)
	deliverAmong(t, s.pe1, s.pe2)
	s.pe1.stop(t)
	s.pe2.awaitWithdrawn(t, s.pe1.island)
	s.pe2.stop(t)
}
