package pim

import (
	"testing"
	"time"

	"pimd/config"
	"pimd/mroute"
)

func TestSection4_2_ForwardingRules(t *testing.T) {
	shared, own := says("d1", "me", longHold, "Join(*,G)"), says("d1", "me", longHold, "Join(S,G)")
	onSPT := all(own, listens(hosts, "*"), arrives(src), after(2))
	for name, c := range map[string]struct {
		state script
		in    mroute.IfIndex
		sent  []string
		entry string
	}{
		"no state":                           {nothing, up, nil, "up>"},
		"no route at all":                    {all(routes("S", 0, 0), routes("RP", 0, 0), shared), up, nil, "up>"},
		"shared tree":                        {shared, up, []string{"#2 on down"}, "up>down"},
		"shared tree, from the source":       {shared, src, nil, "up>down"},
		"shared tree, from downstream":       {shared, down, []string{"Assert(S,G) rpt 120/30 on down"}, "up>down"},
		"shared tree, not back upstream":     {all(shared, says("u2", "me", longHold, "Join(*,G)")), up, []string{"#2 on down"}, "up>down"},
		"source tree":                        {onSPT, src, []string{"#2 on down,hosts"}, "src>down,hosts"},
		"source tree, from the RP":           {onSPT, up, nil, "src>down,hosts"},
		"source tree, from downstream":       {onSPT, down, []string{"Assert(S,G) 110/20 on down"}, "src>down,hosts"},
		"source tree, first packet":          {own, src, []string{"#2 on down"}, "src>down"},
		"excluded by hosts":                  {all(shared, func(w *world) { w.listenExcept(hosts) }), up, []string{"#2 on down"}, "up>down"},
		"hosts of another DR":                {all(func(w *world) { w.hello("hHigh") }, shared, listens(hosts, "*")), up, []string{"#2 on down"}, "up>down"},
		"directly connected, from the RP":    {all(sourceIsLocal, shared), up, []string{"#2 on down"}, "src> punt watch up"},
		"directly connected, from both":      {all(sourceIsLocal, shared, arrives(src)), up, nil, "src>down punt"},
		"directly connected, from elsewhere": {all(sourceIsLocal, shared), hosts, nil, "src>down punt"},
		"directly connected": {
			all(sourceIsLocal, shared), src, []string{"#2 on down", "Register(S,G) #2 to RP", "Prune(S,G,rpt) to u1"}, "src>down punt",
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, neverSwitch)
			c.state(w)
			w.forget()
			w.data(c.in, 2)
			w.expect(c.sent...)
			w.expectEntry(c.entry)
		})
	}
}

func TestSection4_2_KeepaliveFollowsTheKernelsCounters(t *testing.T) {
	w := newWorld(t)
	all(listens(hosts, "*"), arrives(up), arrives(src), after(100), arrives(src))(w)
	w.expectEntry("src>hosts")
	took, _ := w.waitUntil(time.Hour, func() bool { w.forget(); return !w.row("S").Joined })
	equal(t, "time from the last packet", took, 210*time.Second)
	w.expectEntry("none")
}

func TestSection4_2_1_CheckSwitchToSpt(t *testing.T) {
	for name, c := range map[string]struct {
		script script
		joins  bool
	}{
		"a listener and a packet":     {all(listens(hosts, "*"), arrives(up)), true},
		"a packet, then a listener":   {all(arrives(up), listens(hosts, "*")), true},
		"a listener and no packet":    {listens(hosts, "*"), false},
		"only routers downstream":     {all(says("d1", "me", longHold, "Join(*,G)"), arrives(up)), false},
		"a listener that excludes it": {all(func(w *world) { w.listenExcept(hosts) }, arrives(up)), false},
		"a group that never switches": {all(staysOnRPT, listens(hosts, "*"), arrives(up)), false},
		"another group never switches": {all(func(w *world) {
			w.configure(func(c *config.Config) { c.SPT.Groups = except("G2") })
		}, listens(hosts, "*"), arrives(up)), true},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			c.script(w)
			equal(t, "joined", w.row("S").Joined, c.joins)
		})
	}
}

func TestSection4_2_2_UpdateSPTbit(t *testing.T) {
	both, sameLAN := says("d1", "me", longHold, "Join(*,G) Join(S,G)"), routes("S", 1, 1, via("u2"))
	for name, c := range map[string]struct {
		state script
		in    mroute.IfIndex
		set   bool
	}{
		"not on RPF_interface(S)":        {both, up, false},
		"not JoinDesired":                {says("d1", "me", longHold, "Join(*,G)"), src, false},
		"directly connected":             {all(routes("S", 1, 1, onLink(up)), both), up, true},
		"another interface than the RP":  {both, src, true},
		"nobody on the shared tree":      {all(sameLAN, says("d1", "me", longHold, "Join(S,G)")), up, true},
		"the same neighbor":              {all(routes("S", 1, 1, via("u1")), both), up, true},
		"the same, but no neighbor":      {all(routes("S", 1, 1, via("u1")), both, func(w *world) { w.goodbye("u1") }), up, false},
		"another neighbor on one LAN":    {all(sameLAN, both), up, false},
		"one LAN, and a link that waits": {all(sameLAN, both, listens(hosts, "S")), up, false},
		"an Assert lost before joining": {
			all(sameLAN, says("d1", "me", longHold, "Join(*,G)"), func(w *world) { w.assertSG("u2", 1, 1) }, both), up, true,
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			c.state(w)
			equal(t, "SPTbit before", w.row("S").SPT, false)
			w.data(c.in, 1)
			equal(t, "SPTbit", w.row("S").SPT, c.set)
		})
	}
}

func TestSection4_2_2_NoRouteToTheSourceFallsBackOnTheSharedTree(t *testing.T) {
	w := newWorld(t)
	all(listens(hosts, "*"), arrives(up), arrives(src), after(2))(w)
	w.forget()
	w.route("S", 0, 0)
	w.expect("Join(S,G,rpt) to u1", "Prune(S,G) to s1")
	w.expectEntry("up>hosts")
}

// ip6mr holds a first packet, and treats it by the first entry that follows.
func TestTheFirstEntryAcceptsTheQueuedPacket(t *testing.T) {
	w := newWorld(t)
	w.listen(hosts, "*", "G")
	w.step(func() {
		w.r.Upcall(mroute.Upcall{Kind: mroute.Miss, Flow: flowOf("S", "G"), In: up})
		w.kernel.apply(w.r.outbox.Changes[0])
		w.expectEntry("up>hosts")
	})
	w.expectEntry("src> punt watch up")
}

func TestApplicationsOnTheRouter(t *testing.T) {
	w := newWorld(t)
	w.hello("sHigh")
	w.listen(hosts, "*", "G")
	w.step(func() { w.r.SetLocal(hosts, addr("G"), true) })
	w.forget()
	flow := flowOf("loopback", "G")
	w.arrive(src, flow, datagram(flow, 1))
	w.expect("#1 on hosts", "Register(loopback,G) #1 to RP", "Prune(loopback,G,rpt) to u1")
	equal(t, "entry", w.entryOf(flow), "src>hosts punt local hosts")
}

func TestSection4_8_1_SSM(t *testing.T) {
	w, flow := newWorld(t), flowOf("S", "SSM")
	w.listen(hosts, "*", "SSM")
	w.tell("d1", "Join(*,SSM) Prune(S,SSM,rpt)")
	w.expectCount(joinSSM, 1)
	w.arrive(up, flow, datagram(flow, 1))
	w.arrive(src, flow, datagram(flow, 2))
	w.expect()

	w.tell("d1", "Join(S,SSM)")
	equal(t, "entry", w.entryOf(flow), "src>down punt")
	w.arrive(src, flow, datagram(flow, 3))
	equal(t, "entry", w.entryOf(flow), "src>down")
	w.arrive(down, flow, datagram(flow, 3))
	w.joinPrune("s2", "s1", 210, "Prune(S2,SSM,rpt)")
	w.wait(10 * time.Second)
	w.expect("Join(S,SSM) to s1", "#3 on down", "Assert(S,SSM) 110/20 on down")

	sourceIsLocal(w)
	w.arrive(src, flow, datagram(flow, 4))
	w.expect("Prune(S,SSM) to s1", "#4 on down")

	w.becomeRP()
	w.receive(registerOf("DR", "RP", flowOf("S2", "SSM"), 5))
	w.expect("Register-Stop(S2,SSM) to DR")
}

func TestAScopeBoundaryStopsBothWays(t *testing.T) {
	boundary := func(i *config.Interface) { i.BoundaryScope = 14 }
	w := newWorld(t, neverSwitch)
	all(says("d1", "me", longHold, "Join(*,G)"), listens(hosts, "*"), streams(up))(w)
	w.configure(on(down, boundary))
	w.tell("d1", "Join(*,G)")
	w.expectCount(joinBounded, 1)
	w.expectEntry("up>hosts")
	w.forget()
	w.configure(on(up, boundary))
	w.data(up, 1)
	w.expect("Prune(*,G) to u1")
}
