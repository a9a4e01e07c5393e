package netns

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/base/checksum"
	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/test/labtest"
	"pimd/test/peer"
	"pimd/test/rig"
)

// The Detection Time outlasts the stalls of a loaded machine. Hellos are so rare that they explain nothing.
var (
	bfdInterval   = labtest.Sized(100*time.Millisecond, 300*time.Millisecond)
	bfdMultiplier = 15
	bfdDetection  = bfdInterval * time.Duration(bfdMultiplier)
	rareHellos    = "hello_interval = \"1h\"\n"
	withBFD       = rareHellos + fmt.Sprintf("bfd = true\nbfd_interval = %q\nbfd_multiplier = %d\n", bfdInterval, bfdMultiplier)
)

// unplug takes a port off its switch, and nobody loses the carrier.
func unplug(r *rig.Rig, port *lab.Port) (plug func()) {
	r.T.Helper()
	hub, device := port.Peer.Node.Netlink, &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: port.Peer.Index}}
	link, err := hub.LinkByIndex(port.Peer.Index)
	r.Must(err, hub.LinkSetNoMaster(device))
	return func() { r.Must(hub.LinkSetMasterByIndex(device, link.Attrs().MasterIndex)) }
}

func bfdSession(d *rig.Daemon, with *lab.Port) api.BFDSession {
	for _, s := range rig.Rows(d, d.Client.BFDSessions) {
		if s.Address == with.LinkLocal {
			return s
		}
	}
	return api.BFDSession{}
}

// awaitBFD waits until a session is Up, at its full pace.
func awaitBFD(r *rig.Rig, d *rig.Daemon, with *lab.Port, role api.BFDRole) {
	r.T.Helper()
	var s api.BFDSession
	defer func() {
		if r.T.Failed() {
			r.T.Logf("%s has %+v", d.Node.Name, s)
		}
	}()
	r.Eventually(fmt.Sprintf("%s has BFD (%s) with %s", d.Node.Name, role, with.Node.Name), func() bool {
		s = bfdSession(d, with)
		return s.Role == role && s.State == api.BFDUp && s.IsNeighbor && s.DetectionTime == api.SecondsOf(bfdDetection)
	})
}

func awaitBFDOn(r *rig.Rig, lan *lab.Net, daemons ...*rig.Daemon) {
	r.T.Helper()
	for _, d := range daemons {
		for _, other := range daemons {
			if other != d {
				awaitBFD(r, d, lan.Port(other.Node), api.BFDOwn)
			}
		}
	}
}

func hasNeighbor(d *rig.Daemon, port *lab.Port) bool {
	return slices.ContainsFunc(rig.Rows(d, d.Client.Neighbors), func(n api.Neighbor) bool { return n.Address == port.LinkLocal })
}

func expectNoBFDFailure(r *rig.Rig, daemons ...*rig.Daemon) {
	r.T.Helper()
	for _, d := range daemons {
		if n := d.Counter("bfd_failures"); n > 0 {
			r.T.Errorf("%s counts %d failures", d.Node.Name, n)
		}
	}
}

// bfdFork has two ways onto a LAN:
//
//	src --- root --- a ===+=== others
//	          +----- b ===+
type bfdFork struct {
	src, root, a, b *lab.Node
	lan             *lab.Net
}

func newBFDFork(r *rig.Rig, others ...*lab.Node) bfdFork {
	n := bfdFork{src: r.Node("src"), root: r.Router("root"), a: r.Router("a"), b: r.Router("b")}
	r.Chain(n.src, n.root, n.a)
	r.Link(n.root, n.b)
	n.lan = r.LAN(append(others, n.a, n.b)...)
	return n
}

func (n bfdFork) listen(r *rig.Rig, dst *lab.Node) *rig.Listener {
	return r.ListenWith(dst, probe.ListenOptions{Group: ssm, Source: n.src.Addr()})
}

// forwarder waits until just one of two routers forwards the stream.
func (n bfdFork) forwarder(r *rig.Rig, a, b *rig.Daemon) (active, standby *rig.Daemon) {
	forwards := func(d *rig.Daemon) bool { return len(d.Route(n.src.Addr(), ssm).Outgoing) > 0 }
	r.Eventually("one forwarder", func() bool {
		if active, standby = a, b; forwards(b) {
			active, standby = b, a
		}
		return forwards(active) && !forwards(standby)
	})
	return active, standby
}

func TestBFDMovesTheDR(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		dst := r.Node("dst")
		n := newBFDFork(r, dst)
		r.Must(r.Route())
		a, b := r.Start(n.a, withBFD+"dr_priority = 9\n"), r.Start(n.b, withBFD)
		r.Converge(r.Start(n.root, ""), a, b)
		awaitBFDOn(r, n.lan, a, b)
		stream, listener := r.Send(n.src, ssm), n.listen(r, dst)
		listener.Await(5)

		plug := unplug(r, n.lan.Port(n.a))
		b.AwaitCounter("bfd_failures", 1)
		expectRecovery(stream, listener)
		if out, _ := b.Command("show", "bfd"); !strings.Contains(out, "1, the last: detection time expired") || !strings.Contains(out, "no PIM neighbor") {
			r.T.Errorf("show bfd prints\n%s", out)
		}
		// It is back long before its next Hello.
		a.AwaitCounter("bfd_failures", 1)
		plug()
		awaitBFDOn(r, n.lan, a, b)
		// root has no BFD, and is served as ever.
		if s := bfdSession(a, n.root.To(n.a)); s.State != api.BFDDown || !s.IsNeighbor || s.Failures > 0 {
			r.T.Errorf("a has %+v", s)
		}
	})
}

func TestBFDMovesTheECMPChoice(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		last, dst := r.Router("last"), r.Node("dst")
		n := newBFDFork(r, last)
		r.Link(last, dst)
		r.Must(r.Route())
		name := n.lan.Port(last).Name
		ip(r, last, "-6", "route", "add", n.src.Addr().String(),
			"nexthop", "via", n.lan.Port(n.a).LinkLocal.String(), "dev", name, "nexthop", "via", n.lan.Port(n.b).LinkLocal.String(), "dev", name)
		a, b, d := r.Start(n.a, withBFD), r.Start(n.b, withBFD), r.Start(last, withBFD)
		r.Converge(r.Start(n.root, ""), a, b, d)
		awaitBFDOn(r, n.lan, a, b, d)
		stream, listener := r.Send(n.src, ssm), n.listen(r, dst)
		listener.Await(5)

		active, standby := n.forwarder(r, a, b)
		unplug(r, n.lan.Port(active.Node))
		d.AwaitRoute(n.src.Addr(), ssm, "by the other", func(route api.Route) bool { return route.Upstream == n.lan.Port(standby.Node).LinkLocal })
		expectRecovery(stream, listener)
	})
}

// Each last hop's route leads to another of the two, so they assert.
func TestBFDMovesTheAssertWinner(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		x, y, dstX, dstY := r.Router("x"), r.Router("y"), r.Node("dstx"), r.Node("dsty")
		n := newBFDFork(r, x, y)
		r.Link(x, dstX)
		r.Link(y, dstY)
		source := n.src.Addr().String() + "/128"
		r.Must(r.Route(), x.AddRoute(source, n.lan.Port(n.a)), y.AddRoute(source, n.lan.Port(n.b)))
		onLAN := []*rig.Daemon{r.Start(n.a, withBFD), r.Start(n.b, withBFD), r.Start(x, withBFD), r.Start(y, withBFD)}
		r.Converge(append(onLAN, r.Start(n.root, ""))...)
		awaitBFDOn(r, n.lan, onLAN...)
		served := map[*rig.Daemon]*rig.Listener{onLAN[0]: n.listen(r, dstX), onLAN[1]: n.listen(r, dstY)}
		for d := range served {
			d.AwaitTree(n.src.Addr(), ssm)
		}
		stream := r.Send(n.src, ssm)

		winner, loser := n.forwarder(r, onLAN[0], onLAN[1])
		served[loser].Await(5)
		unplug(r, n.lan.Port(winner.Node))
		loser.AwaitCounter("bfd_failures", 1)
		expectRecovery(stream, served[loser])
	})
}

// bfdPair is src --- a === b --- dst, with a stream that needs the two to be neighbors.
type bfdPair struct {
	src, dst *lab.Node
	a, b     *lab.Port // on the LAN
}

func newBFDPair(r *rig.Rig) bfdPair {
	src, a, b, dst := r.Node("src"), r.Router("a"), r.Router("b"), r.Node("dst")
	lan := r.LAN(a, b)
	r.Link(src, a)
	r.Link(b, dst)
	r.Must(r.Route())
	return bfdPair{src, dst, lan.Port(a), lan.Port(b)}
}

func (n bfdPair) start(r *rig.Rig, role api.BFDRole) (a, b *rig.Daemon) {
	r.T.Helper()
	a, b = r.Start(n.a.Node, withBFD+briskAnswers), r.Start(n.b.Node, withBFD+briskAnswers)
	r.Converge(a, b)
	awaitBFD(r, a, n.b, role)
	awaitBFD(r, b, n.a, role)
	return a, b
}

// outlast lets more than a Detection Time pass.
func outlast(c *channel) { c.Await(uint64(bfdDetection.Seconds()*rig.Rate) * 4 / 3) }

func TestBFDOutlivesAPlannedRestart(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newBFDPair(r)
		a, b := n.start(r, api.BFDOwn)
		c := tune(r, n.src, n.dst, ssm, 6000)
		restart := func() {
			end(r, a, syscall.SIGUSR2)
			outlast(c)
			a.Launch()
			if a.Await(); r.Plane == config.IP6MR { // without systemd, nobody holds its socket
				c.resume()
			}
		}
		restart()
		awaitBFD(r, a, n.b, api.BFDOwn)
		awaitBFD(r, b, n.a, api.BFDOwn)
		if strings.Contains(b.Output(), "bfd down") {
			t.Error("the session went down")
		}
		// The next process will not resume this one.
		a.Configure(rareHellos + briskAnswers)
		restart()
		if s := bfdSession(b, n.a); s.State != api.BFDDown {
			t.Errorf("b has %+v", s)
		}
		c.expectWhole()
		if expectNoBFDFailure(r, b); strings.Contains(b.Output(), "neighbor down") {
			t.Error("the adjacency was dropped")
		}
	})
}

func TestBFDFindsACrash(t *testing.T) {
	rig.Planes(t, func(_ *testing.T, r *rig.Rig) {
		n := newBFDPair(r)
		a, b := n.start(r, api.BFDOwn)
		c := tune(r, n.src, n.dst, ssm, 6000)
		end(r, a, syscall.SIGKILL)
		r.Eventually("b removes a", func() bool { return !hasNeighbor(b, n.a) })
		awaitWhy(r, b, ssm, n.src.Addr(), "bfd_down")
		a.Launch()
		awaitBFD(r, b, n.a, api.BFDOwn)
		c.resume()
		c.expectWhole()
	})
}

func TestBFDReloads(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newBFDPair(r)
		a, b := r.Start(n.a.Node, rareHellos), r.Start(n.b.Node, withBFD)
		r.Converge(a, b)
		c := tune(r, n.src, n.dst, ssm, 6000)
		tapped := func() bool {
			sockets, err := a.Node.Run("cat", "/proc/net/raw6")
			r.Must(err)
			return strings.Contains(sockets, ":0011 ")
		}
		if tapped() {
			t.Error("BFD has sockets while it is off")
		}
		a.Reload(withBFD)
		awaitBFD(r, b, n.a, api.BFDOwn)
		a.Reload(rareHellos + "bfd = true\nbfd_interval = \"2s\"\nbfd_multiplier = 4\n")
		r.Eventually("the new pace", func() bool { s := bfdSession(b, n.a); return s.Interval == 2 && s.DetectionTime == 8 })
		a.Reload(withBFD)
		awaitBFD(r, b, n.a, api.BFDOwn)
		if !tapped() || strings.Contains(b.Output(), "bfd down") {
			t.Error("the session did not last")
		}
		a.Reload(rareHellos)
		r.Eventually("BFD ends", func() bool { return !tapped() && bfdSession(b, n.a).State == api.BFDDown })
		c.expectWhole()
		if expectNoBFDFailure(r, a, b); !hasNeighbor(b, n.a) {
			t.Error("the adjacency was dropped")
		}
	})
}

func TestBFDCountsBadPackets(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		n := newBFDPair(r)
		a, _ := n.start(r, api.BFDOwn)
		s, sender := bfdSession(a, n.b), speakOn(r, n.b)
		down := binary.BigEndian.AppendUint32([]byte{0x20, 0x40, 3, 24}, s.RemoteDiscriminator)
		down = append(binary.BigEndian.AppendUint32(down, s.LocalDiscriminator), make([]byte, 12)...)
		send := func(hopLimit uint8, payload []byte) {
			udp := slices.Concat([]byte{0xc0, 0, 0x0e, 0xc8}, binary.BigEndian.AppendUint16(nil, uint16(8+len(payload))), []byte{0, 0}, payload)
			binary.BigEndian.PutUint16(udp[6:], checksum.Pseudo(n.b.LinkLocal, n.a.LinkLocal, unix.IPPROTO_UDP, udp))
			r.Must(sender.Send(peer.IPv6(n.b.LinkLocal, n.a.LinkLocal, unix.IPPROTO_UDP, hopLimit, udp)))
		}
		send(254, down)
		for _, payload := range [][]byte{nil, down[:23], make([]byte, 1200)} {
			send(255, payload)
		}
		a.AwaitCounter("bfd_hop_limit", 1)
		a.AwaitCounter("bfd_malformed", 3)
		if strings.Contains(a.Output(), "bfd down") {
			t.Error("the session went down")
		}
		send(255, down)
		a.AwaitCounter("bfd_failures", 1)
	})
}

func TestBFDIsSteadyWhileRoutesPourIn(t *testing.T) {
	rig.PlanesAlone(t, func(t *testing.T, r *rig.Rig) {
		routes, n := labtest.Sized(100_000, 5_000), newBFDPair(r)
		down, up := attach(r, n.a.Node, "down"), attach(r, n.a.Node, "up")
		r.Must(r.Route(), n.a.Node.AddRoute(farAway, up.Port))
		a, b := n.start(r, api.BFDOwn)
		greet(a, down, up)
		entries := series(0, routes, func(i int) peer.Entry { return peer.Star(embedding(i/10, i%10)) })
		r.Must(down.Send(down.Joins(n.a.Node.To(down.Node).LinkLocal, entries...)...))
		r.Eventually("the Joins upstream", func() bool { return len(up.Heard().Joins) >= routes })
		if expectNoBFDFailure(r, a, b); strings.Contains(a.Output()+b.Output(), "bfd down") {
			t.Error("the session went down")
		}
	})
}

func TestBFDInAVRF(t *testing.T) {
	rig.BothPlanes(t, func(t *testing.T, r *rig.Rig) {
		n := newBFDPair(r)
		if out, err := n.a.Node.Run("ip", "link", "add", "red", "up", "type", "vrf", "table", "10"); err != nil {
			labtest.Unable(t, "VRF devices", fmt.Errorf("%w: %s", err, out))
		}
		r.Must(n.a.Node.Sysctl("net/ipv6/conf/all/keep_addr_on_down", "1"))
		ip(r, n.a.Node, "link", "set", n.a.Name, "master", "red")
		ip(r, n.a.Node, "address", "replace", netip.PrefixFrom(n.a.LinkLocal, 64).String(), "dev", n.a.Name, "nodad")
		a, b := r.Start(n.a.Node, "vrf = \"red\"\n[[interface]]\nname = \"to-*\"\n"+withBFD).Await(), r.Start(n.b.Node, withBFD).Await()
		awaitBFD(r, a, n.b, api.BFDOwn)
		awaitBFD(r, b, n.a, api.BFDOwn)
		startBIRD(r, n.a, `vrf "red";`, "", n.b.LinkLocal)
		awaitBFD(r, a, n.b, api.BFDFollowing)
		expectNoBFDFailure(r, a, b)
		unplug(r, n.b)
		a.AwaitCounter("bfd_failures", 1)
	})
}
