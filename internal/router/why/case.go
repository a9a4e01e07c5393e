package why

import (
	"slices"
	"time"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/base/capture"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/internal/bfd"
	"pimd/mld"
	"pimd/mroute"
	"pimd/pim"
)

const (
	// refusalMemory is how long a fault stands as the explanation. A refused
	// report or Join is repeated within one Query Interval.
	refusalMemory = 140 * time.Second
	// Silence is the pause after which a source no longer counts as sending.
	Silence = 5 * time.Second

	// A sample proves something once it is a glance old and holds a few packets.
	glance = 300 * time.Millisecond
	few    = 3
)

// Case is all that a walk looks at.
type Case struct {
	pim.FlowState
	SharedTree, SourceTree pim.Route // zero without state
	Config                 *config.Config
	Links                  []Link
	BFD                    []bfd.Session
	Name                   func(mroute.IfIndex) string

	Counters *report.Recorder
	Fault    *report.Fault                                  // the last drop or refusal that concerned the flow
	Heaviest func(*report.Counter, report.About) api.Holder // of a limit
	Sample   *capture.Sample                                // nil if the wire cannot be watched
	Kernel   KernelFaults

	// Asker, unless zero, leads to the router from which a trace came. The walk
	// then leaves out what concerns only other outputs.
	Asker mroute.IfIndex
	// OnSourcePath says that the trace has left the shared tree for the way to the source.
	OnSourcePath bool

	tentative bool
}

// Link is any interface of the machine.
type Link struct {
	mroute.Link
	Settings  *config.Interface // nil unless multicast is to be routed here
	State     api.InterfaceState
	Problem   Problem
	Neighbors int
	MLD       mld.Interface
	Hosts     mld.Group // what they want of the group; zero for nothing
}

func (l Link) routed() bool { return l.State == api.InterfaceUp }

// link returns the zero Link for an interface that the machine lacks.
func (c *Case) link(index mroute.IfIndex) Link {
	if i := slices.IndexFunc(c.Links, func(l Link) bool { return l.Index == index }); i >= 0 {
		return c.Links[i]
	}
	return Link{}
}

// narrow drops what does not concern the Asker.
func (c *Case) narrow() {
	if c.Asker == 0 {
		return
	}
	c.OnSPT = c.OnSPT || c.OnSourcePath
	c.Downstream = slices.DeleteFunc(slices.Clone(c.Downstream), func(to pim.Receiver) bool { return to.IfIndex != c.Asker })
	if c.RefusedOn != 0 && c.RefusedOn != c.Asker && c.RefusedOn != c.ToSource.Hop.IfIndex {
		c.Refusal = ""
	}
	// Reports and Joins come from link-local addresses. Registers do not, and concern no router in transit.
	if f := c.Fault; f != nil && f.Peer.IsValid() {
		local := f.Peer.IsLinkLocalUnicast()
		if local && f.IfIndex != c.Asker || !local && !c.OwnsRP && !c.ToSource.Direct {
			c.Fault = nil
		}
	}
}

func (c *Case) since(at timer.Time) time.Duration { return c.Counters.Now.Sub(at) }

// recent returns the last occasion of each of some counters, if it was not long ago.
// It is for messages that are dropped before their group is known.
func (c *Case) recent(counters ...string) (faults []report.Fault) {
	for _, name := range counters {
		counter := report.Named(name)
		if t := c.Counters.Tally(counter); t.Value > 0 && c.since(t.At) <= refusalMemory {
			faults = append(faults, report.Fault{Counter: counter, About: t.Last, At: t.At})
		}
	}
	return faults
}

// await marks the verdict as tentative until the sample has an age.
func (c *Case) await(age time.Duration) {
	c.tentative = c.tentative || c.Sample != nil && c.Sample.Age < age
}

func (c *Case) silent() bool { return c.Stats.Packets == 0 || c.Stats.Idle > Silence }

func (c *Case) servesAnyone() bool { return len(c.outputs()) > 0 }

// outputs lists the interfaces on which the flow should leave.
func (c *Case) outputs() (out []mroute.IfIndex) {
	for _, to := range c.Downstream {
		if to.Forwarding && !to.Upstream {
			out = append(out, to.IfIndex)
		}
	}
	return out
}

// trace is the command that follows the flow from the listener's router.
func (c *Case) trace() string {
	if c.Source.IsValid() {
		return "`pimd trace " + c.Group.String() + " " + c.Source.String() + "`"
	}
	return "`pimd trace " + c.Group.String() + "`"
}
