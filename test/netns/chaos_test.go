package netns

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"slices"
	"syscall"
	"testing"
	"time"

	"pimd/internal/tool/lab"
	"pimd/internal/tool/probe"
	"pimd/test/labtest"
	"pimd/test/rig"
)

var (
	chaosSeed     = flag.Uint64("chaos.seed", 1, "the seed of TestChaos")
	chaosDuration = flag.Duration("chaos.duration", 6*time.Second, "how long TestChaos does harm")
)

const (
	// A blow lasts for up to this many datagrams.
	longestBlow = rig.Rate / 2
	// What a lost message left wrong is right again after one holdtime.
	chaosHoldtime = 4 * rig.Rate
	chaosTimers   = "hello_interval = \"1s\"\njoin_interval = \"1s\"\nquery_interval = \"2s\"\nlast_listener_query_interval = \"200ms\"\n"
	chaosTables   = "[timers]\nkeepalive = \"3s\"\nregister_suppression = \"1s\"\n"
)

// chaos harms a diamond. The seed alone decides the blows and their order.
type chaos struct {
	*rig.Rig
	*diamond
	rand     *rand.Rand
	nft      string
	links    []*lab.Net // between routers
	survivor *rig.Daemon
}

// harm is something that is wrong until it is healed.
type harm struct {
	what string
	heal func()
}

func TestChaos(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		t.Logf("make chaos SEED=%d DURATION=%v repeats this run", *chaosSeed, *chaosDuration)
		r.LongestStream += 2 * *chaosDuration // which counts only the pauses between blows
		c := newChaos(r)
		before := map[*rig.Daemon]footprint{}
		for _, d := range c.daemons() {
			before[d] = footprintOf(d)
		}
		channels := c.tune(r)
		c.rage(channels[0].Stream)

		channels[0].Await(chaosHoldtime)
		for _, d := range c.daemons() {
			awaitEndOfHold(r, d)
		}
		c.awaitSourceTrees() // staysShared may have been adopted on either tree
		for _, ch := range channels {
			ch.resume()
		}
		channels[0].Await(2 * rig.Rate)
		for _, ch := range channels {
			ch.expectWhole()
			ch.Stop()
			r.Must(ch.listener.Close())
		}
		for _, d := range c.daemons() {
			awaitFootprint(r, d, before[d])
		}
	})
}

func newChaos(r *rig.Rig) *chaos {
	c := &chaos{Rig: r, diamond: newDiamond(r, chaosTimers+briskAnswers+chaosTables+shortHold), rand: rand.New(rand.NewPCG(*chaosSeed, 0))}
	var err error
	if c.nft, err = exec.LookPath("nft"); err != nil {
		labtest.Unable(r.T, "nftables", err)
	}
	around := []*rig.Daemon{c.first, c.rp, c.shared, c.last, c.short, c.first}
	for i := range around[1:] {
		c.links = append(c.links, around[i].Node.To(around[i+1].Node).Net)
	}
	// One process sees it all, so that its leaks can add up.
	c.survivor = pick(c.rand, c.daemons())
	return c
}

func pick[T any](rand *rand.Rand, from []T) T { return from[rand.IntN(len(from))] }

// rage does and heals harms, several at a time but one of each kind, and ends with all healed.
func (c *chaos) rage(clock *rig.Stream) {
	kinds := []func() harm{c.flap, c.reroute, c.reload, c.kill, c.lose, c.zap}
	done := make([]*harm, len(kinds))
	heal := func(i int) {
		if done[i] != nil {
			c.T.Log("healing:", done[i].what)
			done[i].heal()
			done[i] = nil
		}
	}
	for left := int(chaosDuration.Seconds() * rig.Rate); left > 0; {
		for _, i := range c.rand.Perm(len(kinds)) {
			if done[i] == nil {
				done[i] = new(kinds[i]())
				c.T.Log(done[i].what)
			} else if c.rand.IntN(3) > 0 {
				heal(i)
			}
			pause := c.rand.IntN(longestBlow)
			clock.Await(uint64(pause))
			left -= pause
		}
	}
	for i := range done {
		heal(i)
	}
}

func (c *chaos) flap() harm {
	port := pick(c.rand, pick(c.rand, c.links).Ports)
	c.Must(port.Down(), c.Route())
	return harm{port.Name + " of " + port.Node.Name + " is down", func() { c.Must(port.Up(), c.Route()) }}
}

func (c *chaos) reroute() harm {
	link := pick(c.rand, c.links)
	link.Cost = 10
	c.Must(c.Route())
	return harm{"routes avoid " + link.Ports[0].Name + " of " + link.Ports[0].Node.Name, func() {
		link.Cost = 1
		c.Must(c.Route())
	}}
}

func (c *chaos) reload() harm {
	d := pick(c.rand, c.daemons())
	setting := pick(c.rand, []string{"pim = false", "mld = false", "passive = true", "dr_priority = 0", "boundary_scope = 14", "join_groups = []"})
	apply := func(config string) {
		d.Configure(config)
		select {
		case <-d.Done(): // its successor reads the file
		default:
			d.Await().Reload(config)
		}
	}
	apply(setting + "\n" + c.configs[d])
	return harm{d.Node.Name + " has " + setting, func() { apply(c.configs[d]) }}
}

func (c *chaos) kill() harm {
	d := pick(c.rand, slices.DeleteFunc(c.daemons(), func(d *rig.Daemon) bool { return d == c.survivor }))
	signal := pick(c.rand, []syscall.Signal{syscall.SIGKILL, syscall.SIGKILL, syscall.SIGUSR2, syscall.SIGTERM})
	end(c.Rig, d.Await(), signal)
	return harm{fmt.Sprintf("%s has ended by signal %d", d.Node.Name, signal), func() {
		d.Launch()
		d.Await()
	}}
}

func (c *chaos) lose() harm {
	node, percent := pick(c.rand, c.daemons()).Node, pick(c.rand, []int{20, 50, 99})
	nft := func(script string) {
		_, err := node.Run(c.nft, script)
		c.Must(err)
	}
	// ICMPv6 passes, or neighbor discovery would add its own delays.
	nft(fmt.Sprintf("table ip6 chaos { chain loss { type filter hook prerouting priority 0; "+
		"meta l4proto != ipv6-icmp numgen random mod 100 < %d drop; }; }", percent))
	return harm{fmt.Sprintf("%s loses %d%%", node.Name, percent), func() { nft("delete table ip6 chaos") }}
}

// zap is a viewer who comes to a new stream, and goes.
func (c *chaos) zap() harm {
	group := rig.Group.Next()
	for range 1 + c.rand.IntN(50) {
		group = group.Next()
	}
	listener := c.ListenWith(c.dst, probe.ListenOptions{Group: group, Port: 7000})
	stream := c.SendWith(c.src, probe.SendOptions{Group: group, Port: 7000})
	return harm{fmt.Sprint(group, " is watched"), func() {
		stream.Stop()
		c.Must(listener.Close())
	}}
}

// footprint is what a daemon holds.
type footprint struct {
	state, goroutines, descriptors int
	heap                           uint64
}

func footprintOf(d *rig.Daemon) footprint {
	descriptors := d.Descriptors() // first, as the daemon closes a client's connection only after it has answered
	s := d.Status()
	return footprint{s.Routes + s.Entries + s.Groups + s.EmbeddedRPs, s.Goroutines, descriptors, s.HeapBytes}
}

func awaitFootprint(r *rig.Rig, d *rig.Daemon, before footprint) {
	r.T.Helper()
	const slack = 2 << 20 // asking makes garbage, so one of the answers comes soon after a collection
	var now footprint
	defer func() { r.T.Logf("%s began with %+v and ends with %+v", d.Node.Name, before, now) }()
	r.Eventually(d.Node.Name+" is as it began", func() bool {
		now = footprintOf(d)
		return now.state == 0 && now.goroutines <= before.goroutines && now.descriptors <= before.descriptors && now.heap <= before.heap+slack
	})
	kernel := r.Tamper(d.Node)
	r.Eventually("the kernel of "+d.Node.Name+" has no entry", func() bool {
		empty, err := kernel.Empty()
		r.Must(err)
		return empty
	})
}
