package sim

import (
	"net/netip"
	"testing"
	"time"

	"pimd/mroute"
)

// These stories are of streams that RFC 7761 delivers in networks that are not tidy.

var unmapped = address(1, 0xff0e)

func (s *story) useMetrics(m metrics) {
	for _, r := range s.nodes {
		r.metrics = m
	}
}

func (s *story) name(host string, group netip.Addr) {
	s.host(host).listen(group, include(s.host("S").addr))
	s.run(time.Second)
}

func TestStoryNamedSourceBesideAnySource(t *testing.T) {
	tell(t, line+" I", func(s *story) {
		group := s.group("unmapped", unmapped)
		s.begin()
		s.name("H", group)
		st := s.send("S", group)
		s.join("I", group)
		s.quietly(2 * listeningInterval)
		s.delivered("H", st.sent)
	})
}

const mapped = "[[static_rp]]\naddress = '{rp}'\n"

func TestStoryStreamOutlivesItsMapping(t *testing.T) {
	tell(t, triangle, func(s *story) {
		group := s.group("G", unmapped)
		s.configure("first last", mapped)
		s.configure("rp", isRP+mapped)
		s.begin()
		s.join("H", group)
		st := s.send("S", group)
		s.run(time.Second)
		s.configure("last first rp", "")
		s.quietly(2 * joinHoldtime)
		s.delivered("H", st.sent)
	})
}

func TestStoryStreamOutlivesItsCandidate(t *testing.T) {
	tell(t, triangle, func(s *story) {
		group := s.group("G", unmapped)
		candidate(s, "rp", "ff0e::/16", 1, 1)
		s.begin()
		s.quietly(40 * time.Second)
		s.join("H", group)
		st := s.send("S", group)
		s.run(time.Second)
		s.node("rp").stop()
		s.quietly(2 * joinHoldtime)
		s.delivered("H", st.sent)
	})
}

// loop has w win the LAN on its address, though its data comes from there by way of x.
const loop = `
	src: S rp
	up: rp u
	lan: u x w=9 H
	back: x w`

// settlesLoop lets the first packet go round until its hop limit ends it. None may be lost, and no other repeated.
func (s *story) settlesLoop(st *stream) {
	packets := s.during(4*time.Second, st)
	s.nearly("H", packets[:1], 0, 32)
	s.delivered("H", packets[1:])
}

func TestStoryEqualMetrics(t *testing.T) {
	tell(t, loop, func(s *story) {
		group := s.group("SSM", ssmGroup)
		s.useMetrics(zebra)
		s.begin()
		s.name("H", group)
		st := s.send("S", group)
		s.settlesLoop(st)
		s.delivered("H", s.during(2*joinHoldtime, st))
		s.steady()
	})
}

func TestStoryEqualMetricsOnTheSharedTree(t *testing.T) {
	tell(t, loop, func(s *story) {
		s.configure("u x w", neverSwitch)
		s.useMetrics(zebra)
		s.begin()
		s.join("H", s.G)
		st := s.send("S", s.G)
		s.settlesLoop(st)
		s.delivered("H", s.during(2*joinHoldtime, st))
		s.steady()
	})
}

// w has a static route, which beats any other, and v is between it and x.
func TestStoryIncomparableMetrics(t *testing.T) {
	tell(t, `
		src: S rp
		up: rp u
		lan: u x w=9 H
		out: x v
		back: v w`, func(s *story) {
		group := s.group("SSM", ssmGroup)
		s.node("w").metrics, s.node("x").metrics = staticRoutes, bird
		s.begin()
		s.name("H", group)
		st := s.send("S", group)
		s.settlesLoop(st)
		s.delivered("H", s.during(joinHoldtime, st))
		s.steady()
	})
}

// y's metric is 20, and the winner's is 30.
func TestStoryTransitRouterFollowsCostlierWinner(t *testing.T) {
	tell(t, `
		src: S rp
		upa: rp a=30
		upb: rp b=31
		lan: a b x y
		left: x X
		down: y z
		right: z Y`, func(s *story) {
		group := s.group("SSM", ssmGroup)
		s.node("y").metrics = zebra
		disagree(s)
		s.name("X", group)
		s.name("Y", group)
		st := s.send("S", group)
		s.nearly("X Y", s.during(4*time.Second, st), 0, 1)
		s.delivered("X Y", s.during(joinHoldtime, st))
		s.silent("upb", s.during(time.Second, st))
	})
}

func TestStoryRouterWithoutTheData(t *testing.T) {
	tell(t, `
		src: S first
		long: first f=5
		short: first dr
		lan: f=9 y dr H
		down: y Y`, func(s *story) {
		group := s.group("SSM", ssmGroup)
		s.port("first", "short").disablePIM()
		s.begin()
		s.node("y").via = s.port("f", "lan")
		s.name("Y", group)
		st := s.send("S", group)
		s.name("H", group)
		s.run(10 * time.Second)
		s.delivered("H Y", st.sent)
	})
}

// x joins the shared tree through a, and the source's through b, which has no way there.
func TestStoryBothTreesFromOneLan(t *testing.T) {
	tell(t, `
		src: S first
		up: first rp
		upa: rp a
		upb: first b
		lan: a b x
		any: x H
		named: x N`, func(s *story) {
		s.port("first", "upb").disablePIM()
		s.begin()
		s.join("H", s.G)
		s.name("N", s.G)
		st := s.send("S", s.G)
		s.delivered("H N", s.during(70*time.Second, st))
	})
}

// x gets S on the shared tree alone, over the LAN that should bring the source's tree too. y is on the source's tree.
func TestStorySharedTreeDataWinsNoSourceAssert(t *testing.T) {
	tell(t, `
		src: S first
		up: first rp
		upb: first b
		upy: first y=3
		both: rp=2 b x
		lan: y=9 x=9 z N
		far: z F
		any: x H`, func(s *story) {
		s.useMetrics(zebra)
		s.port("first", "upb").disablePIM()
		s.configure("x", onInterface("lan", "dr_priority = 9\nassert_metric = 1"))
		s.node("z").via = s.port("y", "lan")
		s.begin()
		s.name("N", s.G)
		s.name("F", s.G)
		st := s.send("S", s.G)
		s.join("H", s.G)
		s.run(5 * time.Second)
		s.node("rp").stop()
		s.delivered("N F", s.during(10*time.Second, st))
	})
}

const remapped = "[[static_rp]]\naddress = '{new}'\n"

// prepareRenumbering gives the RP the address {new}, while the other routers still map to its old one.
func (s *story) prepareRenumbering() (group netip.Addr) {
	rp := s.node("rp")
	rp.addresses = append(rp.addresses, s.group("new", address(2, 0x2001, 0xdb8, 2)))
	s.configure("first last", neverSwitch+"\n"+mapped)
	return s.group("G", unmapped)
}

func TestStoryRenumberedRPReloadsLast(t *testing.T) {
	tell(t, line, func(s *story) {
		group := s.prepareRenumbering()
		s.configure("rp", isRP+mapped)
		s.begin()
		s.configure("first last", neverSwitch+"\n"+remapped)
		s.join("H", group)
		st := s.send("S", group)
		s.run(10 * time.Second)
		s.configure("rp", "rp.enabled = true\nrp.addresses = ['{new}']\n"+remapped)
		s.run(nextJoin)
		s.delivered("H", s.during(time.Second, st))
	})
}

// An RP that follows section 4.5.1 drops a Join that comes before its new mapping, and does not ask for it again.
func TestStoryFirstJoinToANewRPIsDropped(t *testing.T) {
	tell(t, line, func(s *story) {
		group := s.prepareRenumbering()
		s.configure("rp", "rp.enabled = true\nrp.addresses = ['{new}']\n"+remapped)
		s.drop = func(p *port, _ mroute.Packet) bool {
			return p == s.port("rp", "down") && s.now.Sub(epoch) > time.Second
		}
		s.begin()
		s.join("H", group)
		s.configure("first last", neverSwitch+"\n"+remapped)
		st := s.send("S", group)
		s.run(time.Second)
		s.drop = nil
		s.run(3 * time.Second)
		s.delivered("H", s.during(time.Second, st))
	})
}

func TestStoryPathDropsFragments(t *testing.T) {
	tell(t, line, func(s *story) {
		s.link("up").filtered = true
		s.begin()
		s.join("H", s.G)
		st := s.send("S", s.G)
		st.large = true
		s.nearly("H", s.during(time.Second, st), 1, 0)
		s.steady()
	})
}

func TestStoryScopeZoneLeavesOtherRanges(t *testing.T) {
	tell(t, line, func(s *story) {
		group := s.group("G", address(1, 0xff15))
		candidate(s, "rp", "ff00::/8", 1, 1)
		s.configure("last", `
			bsr = {candidate = '{last}', priority = 0, scopes = [5]}
			rp = {enabled = true, addresses = ['{last}'], advertise = ['ff05::/16']}`)
		s.begin()
		s.quietly(70 * time.Second)
		s.join("H", group)
		s.delivered("H", s.during(time.Second, s.send("S", group)))
	})
}

// u hears w's Assert before its own first packet, and so loses without a word each time.
func TestStoryLoopBehindSlowRouter(t *testing.T) {
	tell(t, loop, func(s *story) {
		group := s.group("SSM", ssmGroup)
		s.node("w").metrics, s.node("x").metrics = staticRoutes, staticRoutes
		s.node("u").plane.upcalls.latency = 20 * time.Millisecond
		s.begin()
		s.name("H", group)
		st := s.host("S").send(group, 5*time.Second)
		s.run(20 * time.Second)
		s.delivered("H", s.during(30*time.Second, st))
	})
}

// w has been the winner for so long that u has no state, when its route moves to x.
func TestStoryWinnerMovesBehindItsFollower(t *testing.T) {
	tell(t, `
		src: S rp
		up: rp u
		lan: u x w=9 H
		direct: rp w=2
		back: x w=2
		down: x X`, func(s *story) {
		group := s.group("SSM", ssmGroup)
		s.useMetrics(zebra)
		s.begin()
		s.name("H", group)
		s.name("X", group)
		st := s.send("S", group)
		s.quietly(joinHoldtime + 10*time.Second)
		s.port("w", "direct").cost = 20
		s.reroute()
		s.run(4 * time.Second)
		s.delivered("H X", s.during(time.Second, st))
	})
}

func TestStoryWinnerLosesItsNeighbor(t *testing.T) {
	tell(t, twoForwarders, func(s *story) {
		group := s.group("SSM", ssmGroup)
		disagree(s)
		s.name("X", group)
		s.name("Y", group)
		st := s.send("S", group)
		s.run(4 * time.Second)
		s.configure("rp", onInterface("upa", "pim = false"))
		s.nearly("X Y", s.during(5*time.Second, st), 1, 0)
	})
}
