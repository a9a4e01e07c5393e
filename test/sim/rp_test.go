package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

// twoMembers has the source near one member of an Anycast-RP, and a listener near each.
const twoMembers = `
	src: S first
	upa: first a
	upb: first=5 b=5
	mesh: a b
	downa: a near
	downb: b far
	spare: near=5 far=5
	left: near N
	right: far F`

func anycast(s *story, members ...string) {
	s.G = s.group("G", embeddedGroup(s.group("anycast", anycastRP), 1))
	for _, name := range members {
		s.node(name).addresses = append(s.node(name).addresses, anycastRP)
		s.configure(name, fmt.Sprintf(`
			rp.enabled = true
			rp.addresses = ['{anycast}']
			rp.anycast = {local = '{%s}', peers = ['{a}', '{b}']}`, name))
	}
}

func TestStoryAnycastRP(t *testing.T) {
	tell(t, twoMembers, func(s *story) {
		anycast(s, "a", "b")
		s.configure("near far", neverSwitch)
		s.begin()
		s.join("N F", s.G)
		st := s.send("S", s.G)
		s.delivered("N F", s.during(2*time.Second, st))
		if slices.ContainsFunc(st.sent, func(p *packet) bool { return p.registers > 2 }) || s.node("b").counter("pim_registers_copied") > 0 {
			s.t.Error("a Register was copied more than once")
		}
		s.steady()
	})
}

func TestStoryAnycastFailover(t *testing.T) {
	tell(t, twoMembers+"\nother: T first", func(s *story) {
		anycast(s, "a", "b")
		s.configure("near far", neverSwitch)
		s.begin()
		s.join("N", s.G)
		running := s.send("S", s.G)
		s.delivered("N", s.during(2*time.Second, running))
		s.log.say("a dies, and the routes move")
		s.node("a").crash()
		s.nearly("N", s.during(time.Second, running), 1, 0)
		s.delivered("N", s.during(2*time.Second, s.send("T", s.G)))
		s.quietly(joinHoldtime)
		s.steady()
	})
}

// A member that starts has not heard of the running sources, yet the routes bring it their listeners.
func TestStoryAnycastMemberReturns(t *testing.T) {
	tell(t, twoMembers, func(s *story) {
		anycast(s, "a", "b")
		s.configure("near far", neverSwitch)
		s.begin()
		s.node("b").crash()
		s.join("F", s.G)
		st := s.send("S", s.G)
		s.delivered("F", s.during(2*time.Second, st))
		s.log.say("b starts, and learns of S by the next Null-Register")
		s.node("b").powerOn()
		s.run(90 * time.Second)
		s.delivered("F", s.during(time.Second, st))
		s.steady()
	})
}

const twoCandidates = `
	src: S first
	upa: first a
	upb: first b
	downa: a last
	downb: b last
	dst: last H`

func candidate(s *story, name, groups string, bsrPriority, rpPriority int) {
	s.configure(name, fmt.Sprintf(`
		bsr = {candidate = '{%s}', priority = %d}
		rp = {enabled = true, addresses = ['{%[1]s}'], advertise = ['%[3]s'], advertise_priority = %d}`,
		name, bsrPriority, groups, rpPriority))
}

func (s *story) elected(name string) {
	s.t.Helper()
	for _, r := range s.nodes {
		if r.core != nil && r.core.BSRs()[0].Address != s.node(name).addresses[0] {
			s.t.Errorf("%s has %+v for its BSR, want %s", r.name, r.core.BSRs(), name)
		}
	}
}

func TestStoryBootstrap(t *testing.T) {
	tell(t, twoCandidates, func(s *story) {
		s.G = s.group("G", address(1, 0xff0e))
		candidate(s, "a", "ff0e::/16", 200, 10)
		candidate(s, "b", "ff0e::/16", 100, 20)
		s.configure("last", neverSwitch)
		s.begin()
		s.join("H", s.G)
		s.run(40 * time.Second)
		s.elected("a")
		st := s.send("S", s.G)
		s.delivered("H downa", s.during(time.Second, st))

		s.log.say("b becomes the better RP, and the live tree moves")
		candidate(s, "b", "ff0e::/16", 100, 5)
		s.nearly("H", s.during(20*time.Second, st), 1, 1)
		s.silent("upa downa", s.during(time.Second, st))
		s.steady()

		s.log.say("the BSR dies")
		s.node("a").crash()
		s.delivered("H", s.during(170*time.Second, st))
		s.elected("b")
	})
}

func TestStoryBootstrapCannotTakeEmbeddedGroup(t *testing.T) {
	tell(t, line+"\nside: last thief", func(s *story) {
		candidate(s, "thief", "{G}/128", 255, 0)
		s.begin()
		s.run(40 * time.Second)
		s.elected("thief")
		s.join("H", s.G)
		packets := s.during(time.Second, s.send("S", s.G))
		s.delivered("H", packets)
		s.silent("side", packets)
		if status := s.node("thief").core.Status(); status.Routes > 0 {
			s.t.Errorf("the thief has %d routes", status.Routes)
		}
	})
}
