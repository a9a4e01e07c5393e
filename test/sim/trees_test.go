package sim

import (
	"testing"
	"time"
)

const (
	// line has one way from the source, through the RP.
	line = `
		src: S first
		up: first rp
		down: rp last
		dst: last H`
	// triangle has a shortest path that passes the RP by.
	triangle = line + `
		short: first last`

	neverSwitch = "spt.groups = []"
)

var ssmGroup = address(0x8001, 0xff3e)

func TestStorySharedTreeAndRegisters(t *testing.T) {
	tell(t, line, func(s *story) {
		s.begin()
		s.join("H", s.G)
		st := s.send("S", s.G)
		s.delivered("H", s.during(time.Second, st))
		s.steady()
		s.log.say("Null-Registers keep the RP informed")
		s.delivered("H", s.during(90*time.Second, st))
		s.host("H").leave(s.G)
		s.run(3 * time.Second)
		s.silent("up down dst", s.during(time.Second, st))
		s.log.say("S stops")
		st.stopped = true
		s.drain(drainTime)
	})
}

func TestStorySourceBeforeListener(t *testing.T) {
	tell(t, line, func(s *story) {
		s.begin()
		st := s.send("S", s.G)
		s.silent("up down dst", s.during(time.Second, st))
		s.host("H").join(s.G)
		s.run(10 * time.Millisecond)
		s.delivered("H", s.during(time.Second, st))
		s.steady()
	})
}

func TestStorySwitchToShortestPath(t *testing.T) {
	tell(t, triangle, func(s *story) {
		s.begin()
		s.join("H", s.G)
		st := s.send("S", s.G)
		s.delivered("H", s.during(time.Second, st))
		s.silent("up down", s.during(time.Second, st))
		s.steady()
	})
}

// The kernel reports few packets on wrong interfaces. Here those of a LAN that
// last has no use for always come just before those of the shortest path.
func TestStorySwitchBesideBusyLan(t *testing.T) {
	tell(t, triangle+"\nbusy: first=5 last=5 I 100us", func(s *story) {
		s.configure("first", onInterface("busy", "dr_priority = 9"))
		s.begin()
		s.join("H I", s.G)
		st := s.host("S").send(s.G, 10*time.Second)
		s.nearly("H", s.during(25*time.Second, st), 0, 1)
		s.silent("down", s.during(10*time.Second, st))
	})
}

func TestStoryNeverSwitch(t *testing.T) {
	tell(t, triangle, func(s *story) {
		s.configure("last", neverSwitch)
		s.begin()
		s.join("H", s.G)
		packets := s.during(time.Second, s.send("S", s.G))
		s.delivered("H down", packets)
		s.silent("short", packets)
		s.steady()
	})
}

func TestStoryPruneOverrideAndSuppression(t *testing.T) {
	tell(t, `
		src: S rp
		lan: rp a b
		left: a A
		right: b B`, func(s *story) {
		s.configure("a b", neverSwitch)
		s.begin()
		s.join("A", s.G)
		s.join("B", s.G)
		st := s.send("S", s.G)
		s.log.say("one Join a period serves both")
		before := s.node("rp").counter("pim_join_prunes_received")
		s.delivered("A B", s.during(190*time.Second, st))
		if joins := s.node("rp").counter("pim_join_prunes_received") - before; joins != 3 {
			s.t.Errorf("%d Joins in three periods", joins)
		}
		s.host("A").leave(s.G)
		s.delivered("B", s.during(10*time.Second, st))
		s.log.say("nobody overrides the last Prune, which is echoed")
		s.host("B").leave(s.G)
		s.run(5100 * time.Millisecond)
		s.silent("lan", s.during(time.Second, st))
	})
}

// twoForwarders has x join through a, and y through b.
const twoForwarders = `
	src: S rp
	upa: rp a
	upb: rp b=2
	lan: a b x y
	left: x X
	right: y Y`

// disagree makes y prefer b, as a static route would.
func disagree(s *story) {
	s.begin()
	s.node("y").via = s.port("b", "lan")
}

func TestStorySourceTreeAssert(t *testing.T) {
	tell(t, twoForwarders, func(s *story) {
		disagree(s)
		group := s.group("SSM", ssmGroup)
		s.host("X").listen(group, include(s.host("S").addr))
		s.host("Y").listen(group, include(s.host("S").addr))
		s.run(time.Second)
		st := s.send("S", group)
		s.nearly("X Y", s.during(4*time.Second, st), 0, 1)
		s.steady()
		s.log.say("the winner repeats its Assert before the loser forgets")
		s.delivered("X Y", s.during(200*time.Second, st))
		s.log.say("the winner loses its way to the source, and cancels")
		s.port("a", "upa").plug(false)
		s.nearly("X Y", s.during(5*time.Second, st), 1, 0)
		s.quietly(joinHoldtime)
		s.steady()
	})
}

func TestStorySharedTreeAssert(t *testing.T) {
	tell(t, twoForwarders, func(s *story) {
		s.configure("x y", neverSwitch)
		disagree(s)
		s.join("X Y", s.G)
		st := s.send("S", s.G)
		s.nearly("X Y", s.during(4*time.Second, st), 0, 1)
		s.silent("upb", s.during(time.Second, st))
		s.steady()
	})
}

func TestStoryDRChange(t *testing.T) {
	tell(t, `
		src: S a b
		upa: a rp
		upb: b rp
		downc: rp c
		downd: rp d
		dst: c d H`, func(s *story) {
		s.begin()
		s.join("H", s.G)
		st := s.send("S", s.G)
		s.delivered("H", s.during(time.Second, st))
		s.log.say("the listener's DR stops")
		s.node("d").stop()
		s.nearly("H", s.during(time.Second, st), 1, 0)
		s.log.say("the source's DR dies, and its successor registers when its Hellos are missed")
		s.node("b").crash()
		s.nearly("H", s.during(110*time.Second, st), 1, 0)
		s.counted("a", "pim_registers_sent")
		s.steady()
	})
}

func TestStorySourceSpecific(t *testing.T) {
	tell(t, triangle+"\nother: T first", func(s *story) {
		group := s.group("SSM", ssmGroup)
		s.begin()
		s.log.say("a join without a source is refused")
		s.join("H", group)
		s.counted("last", "mld_ssm_needs_source")
		s.host("H").listen(group, include(s.host("S").addr))
		s.run(time.Second)
		wanted, unwanted := s.send("S", group), s.send("T", group)
		s.delivered("H", s.during(time.Second, wanted))
		s.silent("H short up", unwanted.sent)
		s.steady()
	})
}

func TestStoryExcludedSource(t *testing.T) {
	tell(t, line+"\nother: T first", func(s *story) {
		s.begin()
		s.join("H", s.G)
		wanted, unwanted := s.send("S", s.G), s.send("T", s.G)
		s.delivered("H", s.during(time.Second, unwanted))
		s.host("H").listen(s.G, exclude(s.host("T").addr))
		s.run(2100 * time.Millisecond)
		s.silent("H down up", s.during(time.Second, unwanted))
		s.steady()
		s.host("H").join(s.G)
		s.nearly("H", s.during(time.Second, unwanted), 1, 0)
		s.delivered("H", wanted.sent)
	})
}

func TestStoryRouteChange(t *testing.T) {
	tell(t, triangle, func(s *story) {
		s.begin()
		s.join("H", s.G)
		st := s.send("S", s.G)
		s.delivered("H", s.during(time.Second, st))
		s.log.say("the link in use fails")
		s.port("last", "short").plug(false)
		s.port("first", "short").plug(false)
		s.nearly("H", s.during(time.Second, st), 1, 0)
		s.steady()
		s.log.say("it comes back")
		s.port("last", "short").plug(true)
		s.port("first", "short").plug(true)
		s.nearly("H", s.during(time.Second, st), 1, 0)
		s.steady()
	})
}

func TestStoryRestart(t *testing.T) {
	tell(t, triangle, func(s *story) {
		s.begin()
		s.join("H", s.G)
		st := s.send("S", s.G)
		s.run(time.Second)
		for _, name := range []string{"first", "last"} {
			s.log.say("%s restarts", name)
			s.node(name).detach()
			s.run(time.Second)
			s.node(name).start()
			s.run(75 * time.Second)
		}
		s.delivered("H", st.sent)
		s.steady()
	})
}

func TestStoryReload(t *testing.T) {
	tell(t, triangle, func(s *story) {
		s.configure("last", neverSwitch)
		s.begin()
		s.join("H", s.G)
		st := s.send("S", s.G)
		s.run(time.Second)
		s.log.say("the same config changes nothing")
		for _, r := range s.nodes {
			r.reload(r.cfg)
		}
		s.run(time.Second)
		s.configure("last", "timers.keepalive = '100s'")
		s.run(time.Second)
		s.silent("down", s.during(time.Second, st))
		s.delivered("H", st.sent)
		s.steady()
	})
}
