package sim

import (
	"testing"
	"time"
)

const isRP = "rp.enabled = true\nrp.addresses = ['{rp}']\n"

// refusal is a setting that keeps a stream from its listener until a reload lifts it.
type refusal struct {
	router, config, counter string
	quiet                   string        // links besides the listener's that the stream must not reach
	recovery                time.Duration // after the reload
}

const (
	atOnce       = time.Second
	nextRegister = 91 * time.Second // the longest Register-Stop Timer
	nextReport   = 11 * time.Second // a reload sends a General Query
	nextHello    = 31 * time.Second
	nextJoin     = 3 * time.Second // a new Generation ID asks for one
)

func (r refusal) tell(t *testing.T) {
	tell(t, line, func(s *story) {
		if r.router == "rp" { // which has no say in a source's own tree
			s.configure("last", neverSwitch)
		}
		allow := s.node(r.router).cfg
		s.configure(r.router, r.config)
		refuse := s.node(r.router).cfg
		s.begin()
		s.join("H", s.G)
		st := s.send("S", s.G)
		s.silent("H "+r.quiet, s.during(time.Second, st))
		if r.counter != "" {
			s.counted(r.router, r.counter)
		}
		s.log.say("%s is reloaded without the setting", r.router)
		s.node(r.router).reload(allow)
		s.run(r.recovery)
		s.delivered("H", s.during(time.Second, st))
		s.log.say("and with it again")
		s.node(r.router).reload(refuse)
		switch r.counter {
		case "rp_router_refused": // it judges Registers, and the stream no longer needs any
			return
		case "rp_neighbor_refused", "pim_neighbor_refused": // a Join that was accepted runs its time
			s.quietly(joinHoldtime)
		}
		s.run(atOnce)
		s.silent("H", s.during(time.Second, st))
	})
}

func onInterface(name, settings string) string {
	return "[[interface]]\nname = '" + name + "'\n" + settings
}

func TestStoryRPRoleOff(t *testing.T) {
	refusal{"rp", "rp.enabled = false", "rp_role_off", "up down", nextJoin}.tell(t)
}

func TestStoryRPGroups(t *testing.T) {
	refusal{"rp", isRP + "rp.groups = ['!{G}/128']", "rp_group_refused", "up down", nextJoin}.tell(t)
}

func TestStoryRPSources(t *testing.T) {
	refusal{"rp", isRP + "rp.sources = ['!{src}']", "rp_source_refused", "up down", nextJoin}.tell(t)
}

func TestStoryRPRegisterFrom(t *testing.T) {
	refusal{"rp", isRP + "rp.register_from = ['{last}/128']", "rp_router_refused", "up down", nextJoin}.tell(t)
}

func TestStoryRPJoinFrom(t *testing.T) {
	refusal{"rp", isRP + "rp.join_from = ['{up}']", "rp_neighbor_refused", "up down", nextJoin}.tell(t)
}

func TestStoryEmbeddedGroups(t *testing.T) {
	refusal{"last", "embedded_rp.groups = ['!{G}/128']\n[[static_rp]]\naddress = '{rp}'", "", "up down", atOnce}.tell(t)
}

func TestStoryEmbeddedRpPrefixes(t *testing.T) {
	refusal{"last", "embedded_rp.rps = ['2001:db8:ffff::/48']", "", "up down", atOnce}.tell(t)
}

func TestStoryBoundaryTowardListener(t *testing.T) {
	refusal{"last", onInterface("dst", "boundary_scope = 14"), "mld_boundary", "up down", nextReport}.tell(t)
}

func TestStoryBoundaryDownstream(t *testing.T) {
	refusal{"rp", isRP + onInterface("down", "boundary_scope = 14"), "pim_join_boundary", "up down", nextJoin}.tell(t)
}

func TestStoryBoundaryUpstream(t *testing.T) {
	refusal{"last", onInterface("down", "boundary_scope = 14"), "", "up down", atOnce}.tell(t)
}

func TestStoryBoundaryTowardSource(t *testing.T) {
	refusal{"first", onInterface("src", "boundary_scope = 14"), "", "up down", atOnce}.tell(t)
}

func TestStoryBoundaryHoldsRegistersIn(t *testing.T) {
	refusal{"first", onInterface("up", "boundary_scope = 14"), "", "up down", atOnce}.tell(t)
}

func TestStoryBoundaryKeepsRegistersOut(t *testing.T) {
	refusal{"rp", isRP + onInterface("up", "boundary_scope = 14"), "rp_register_boundary", "up down", nextJoin}.tell(t)
}

func TestStoryJoinGroups(t *testing.T) {
	refusal{"rp", isRP + onInterface("down", "join_groups = ['ff05::/16']"), "pim_join_refused", "up down", nextJoin}.tell(t)
}

func TestStoryJoinSources(t *testing.T) {
	refusal{"rp", isRP + onInterface("down", "join_sources = ['!{S}/128']"), "", "up down", atOnce}.tell(t)
}

func TestStoryMLDGroups(t *testing.T) {
	refusal{"last", onInterface("dst", "mld_groups = ['ff05::/16']"), "mld_group_filtered", "up down", nextReport}.tell(t)
}

func TestStoryMLDSources(t *testing.T) {
	refusal{"last", onInterface("dst", "mld_sources = ['!{S}/128']"), "", "", atOnce}.tell(t)
}

func TestStoryNeighbors(t *testing.T) {
	refusal{"rp", isRP + onInterface("down", "neighbors = ['fe80::ffff/128']"), "pim_neighbor_refused", "up down", nextJoin}.tell(t)
}

func TestStoryPassiveTowardRouter(t *testing.T) {
	refusal{"rp", isRP + onInterface("down", "passive = true"), "pim_interface_off", "up down", atOnce}.tell(t)
}

func TestStoryPassiveServesHosts(t *testing.T) {
	tell(t, line, func(s *story) {
		s.configure("first", onInterface("src", "passive = true"))
		s.configure("last", onInterface("dst", "passive = true"))
		s.begin()
		s.join("H", s.G)
		s.delivered("H", s.during(time.Second, s.send("S", s.G)))
	})
}

func TestStoryStaticJoin(t *testing.T) {
	tell(t, line, func(s *story) {
		s.configure("last", onInterface("dst", "static_joins = [{group = '{G}'}]"))
		s.begin()
		st := s.send("S", s.G)
		s.delivered("dst", s.during(time.Second, st))
		s.configure("last", "")
		s.silent("dst", s.during(time.Second, st)[1:])
	})
}

func TestStorySSMMap(t *testing.T) {
	tell(t, line+"\nother: T first", func(s *story) {
		group := s.group("SSM", ssmGroup)
		s.configure("last", onInterface("dst", "ssm_map = [{groups = ['{SSM}/128'], sources = ['{S}']}]"))
		s.begin()
		s.host("H").v1 = true
		s.join("H", group)
		mapped, other := s.send("S", group), s.send("T", group)
		s.delivered("H", s.during(time.Second, mapped))
		s.silent("H up", other.sent)
		s.host("H").leave(group)
		s.run(2100 * time.Millisecond)
		s.silent("H up", s.during(time.Second, mapped))
	})
}

func TestStoryRegisterRate(t *testing.T) {
	tell(t, line, func(s *story) {
		s.configure("first", "limits.register_rate = 20")
		s.begin()
		s.log.say("the RP never answers")
		s.node("rp").detach()
		s.host("S").send(s.G, time.Millisecond)
		s.run(3 * time.Second)
		s.counted("first", "limit_register_rate")
		// A second's worth may come at once.
		if sent := s.node("first").counter("pim_registers_sent"); sent < 60 || sent > 80 {
			s.t.Errorf("%d Registers in 3 s", sent)
		}
	})
}

// limit lets one stream through and refuses a second, which starts when the first has gone.
func limit(t *testing.T, setting, counter string) {
	tell(t, line, func(s *story) {
		s.node("first").serve(s.node("first").addresses[0])
		second := s.group("G2", embeddedGroup(s.node("first").addresses[0], 1))
		s.configure("last", "limits."+setting)
		s.begin()
		s.join("H", s.G)
		established := s.send("S", s.G)
		s.run(time.Second)
		s.join("H", second)
		refused := s.send("S", second)
		s.silent("H", s.during(time.Second, refused))
		s.counted("last", counter)
		s.delivered("H", established.sent)

		s.log.say("the first stream ends, and makes room")
		established.stopped = true
		s.host("H").leave(s.G)
		s.quietly(400 * time.Second)
		s.delivered("H", s.during(time.Second, refused))
	})
}

func TestStoryLimitRoutes(t *testing.T) { limit(t, "routes = 2", "limit_routes") }

func TestStoryLimitRoutesPerInterface(t *testing.T) {
	limit(t, "routes_per_interface = 1", "limit_routes_per_interface")
}

func TestStoryLimitGroups(t *testing.T) { limit(t, "groups_per_interface = 1", "mld_group_limit") }

func TestStoryLimitEmbeddedRps(t *testing.T) { limit(t, "embedded_rps = 1", "limit_embedded_rps") }
