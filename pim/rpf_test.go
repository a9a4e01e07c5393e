package pim

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"pimd/config"
	"pimd/mroute"
)

func TestECMPIsStable(t *testing.T) {
	const sources = 600
	w := newWorld(t)
	choices := func(hops ...mroute.NextHop) (list []string) {
		w.route("S", 1, 1, hops...)
		for i := range sources {
			_, neighbor := bsrHost{w.r}.RPF(nth("S", i))
			list = append(list, nameOf(neighbor))
		}
		return list
	}
	three, shares := choices(via("s1"), via("s2"), via("u1")), map[string]int{}
	equal(t, "in another order", fmt.Sprint(choices(via("u1"), via("s2"), via("s1"))), fmt.Sprint(three))
	two := choices(via("s1"), via("u1"))
	for i, hop := range three {
		if shares[hop]++; hop != "s2" {
			equal(t, "after another hop went", two[i], hop)
		}
	}
	equal(t, fmt.Sprint("fair ", shares), min(shares["s1"], shares["s2"], shares["u1"]) > sources/4, true)
	w.goodbye("s2")
	equal(t, "with a hop that is no neighbor", fmt.Sprint(choices(via("s1"), via("s2"), via("u1"))), fmt.Sprint(two))
}

func TestECMPFollowsNeighbors(t *testing.T) {
	w := newWorld(t)
	w.route("S", 1, 1, via("s1"), via("u1"))
	w.listen(hosts, "S", "SSM")
	_, first := bsrHost{w.r}.RPF(addr("S"))
	other := map[string]string{"s1": "u1", "u1": "s1"}[nameOf(first)]
	w.goodbye(nameOf(first))
	equal(t, "entry", w.entryOf(flowOf("S", "SSM")), linkNames[linkOf[other[0]]]+">hosts punt")
}

func TestPointToPointLinks(t *testing.T) {
	w := newWorld(t)
	w.changeLink(hosts, func(l *mroute.Link) { l.PointToPoint = true })
	w.hello("hLow")
	w.route("RP", 1, 1, onLink(hosts))
	w.route("S", 1, 1, mroute.NextHop{IfIndex: hosts, Gateway: addr("::10.0.0.1")})
	w.tell("d1", "Join(*,G) Join(S,G)")
	w.expect("Join(*,G) Join(S,G) to hLow")

	w.route("S", 1, 1, onLink(hosts))
	w.data(hosts, 1)
	w.expect("#1 on down") // and no Register, as S is behind the neighbor

	w.route("S", 1, 1, via("s1"))
	w.joinPrune("hLow", "::", longHold, "Join(S,G)")
	w.expectEntry("src>down,hosts")
}

func TestSection4_5_RoutersThatSendNoHello(t *testing.T) {
	for _, c := range []struct{ pointToPoint, require, want bool }{{true, true, false}, {true, false, true}, {false, false, false}} {
		w := newWorld(t, on(hosts, func(i *config.Interface) { i.RequireHello = c.require }))
		w.changeLink(hosts, func(l *mroute.Link) { l.PointToPoint = c.pointToPoint })
		equal(t, fmt.Sprintf("%+v", c), w.accepts(hosts, addr("hLow")), c.want)
	}
}

func TestAFailedLookUpKeepsTheRouteAndIsRepeated(t *testing.T) {
	w := newWorld(t)
	w.listen(hosts, "S", "G")
	w.expect("Join(S,G) to s1")
	w.kernel.failure = errors.New("netlink is busy")
	w.route("S", 1, 1, via("s2"))
	w.kernel.failure = nil
	w.expectAfter(time.Second, "Prune(S,G) to s1", "Join(S,G) to s2")
}

func TestEveryPathFollowsAFullReread(t *testing.T) {
	const sources = 3*lookUpsPerStep + 1
	w := newWorld(t)
	w.listenToMany(sources, manySources)
	w.kernel.routes[subnetOf(addr("S"))] = mroute.RPF{NextHops: []mroute.NextHop{via("u2")}}
	w.step(func() { w.r.RoutesChanged(prefixes("::/0")[0]) })
	for i := range sources {
		equal(t, "entry", w.entryOf(manySources(i)), "up>hosts punt")
	}
}

// The plane has dropped the interface from its entries, though they look the same.
func TestALinkThatReturnsWithinAStepIsSetAgain(t *testing.T) {
	w := newWorld(t)
	w.listen(hosts, "S", "SSM")
	w.step(func() {
		w.r.RemoveLink(hosts)
		w.kernel.entries[flowOf("S", "SSM")].Out = nil
		w.setLink(w.links[hosts])
		w.listen(hosts, "S", "SSM")
	})
	equal(t, "entry", w.entryOf(flowOf("S", "SSM")), "src>hosts punt")
}

func TestAnUplinkFlaps(t *testing.T) {
	w := newWorld(t)
	w.listen(hosts, "S", "SSM")
	w.step(func() { w.r.RemoveLink(src) })
	equal(t, "entry", w.entryOf(flowOf("S", "SSM")), "none")
	w.changeLink(src, func(*mroute.Link) {})
	w.hello("s1")
	w.expect("Join(S,SSM) to s1", "Join(S,SSM) to s1")
	equal(t, "entry", w.entryOf(flowOf("S", "SSM")), "src>hosts punt")
}
