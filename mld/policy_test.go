package mld

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"pimd/config"
	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
)

func immediateLeave(s *config.Interface) { s.ImmediateLeave = true }
func mldOff(s *config.Interface)         { s.MLD = false }
func boundary(s *config.Interface)       { s.BoundaryScope = 14 }

// staticJoins takes * for the (*,G).
func staticJoins(sources string) option {
	return func(s *config.Interface) {
		s.StaticJoins = nil
		for _, letter := range sources {
			flow := mroute.Flow{Group: asmGroup}
			if letter != '*' {
				flow.Source = sourceNumber(int(letter))
			}
			s.StaticJoins = append(s.StaticJoins, flow)
		}
	}
}

func (b *bench) refuseOnly(source string) {
	b.refuse = func(f mroute.Flow) bool { return letters(f.Source) == source }
}

func TestRefusedGroupsAreWithdrawnAndCounted(t *testing.T) {
	for reason, change := range map[*report.Counter]option{
		groupFiltered: func(s *config.Interface) { s.MLDGroups = deny(asmGroup) },
		groupBounded:  boundary,
		interfaceOff:  mldOff,
	} {
		b := inExclude(t)
		b.configure(change)
		b.wantDeltas("-a -b -* -c -d")
		b.report(wire.Allow, "a")
		b.reportV1()
		b.wantCount(reason, 2)
		b.wantEmpty()
	}
}

func TestSourceFilter(t *testing.T) {
	b := inInclude(t)
	b.loseElection()
	b.configure(func(s *config.Interface) { s.MLDSources = deny(addrs("ac")...) })
	b.wantDeltas("-a")
	b.wantGeneral("10")
	b.wantQuerier(lowerRouter)
	b.report(wire.Allow, "cd")
	b.wantState("INCLUDE(b=260 d=270)")
	b.report(wire.IsExclude, "ce")
	b.wantState("EXCLUDE=270(e=0)")
	b.wantCount(sourceFiltered, 1)
}

func TestUnrelatedChangeDisturbsNothing(t *testing.T) {
	filter := func(s *config.Interface) { s.MLDGroups = deny(ssmGroup) }
	b := inExclude(t, filter)
	b.configure(filter, func(s *config.Interface) { s.DRPriority = 9 })
	b.wantState("EXCLUDE=250(a=260 b=260 c=0 d=0)")
	b.wait(20)
	b.wantDeltas("")
	b.wantGeneral("31.25")
}

func TestNewTimersApplyAtOnce(t *testing.T) {
	b := inInclude(t)
	b.configure(func(s *config.Interface) { s.QueryInterval = 20 * time.Second })
	b.wait(40)
	b.wantGeneral("10 30 50")
	b.report(wire.IsInclude, "a")
	b.wantState("INCLUDE(a=60 b=220)")
}

func TestMLDOffAndOnAgain(t *testing.T) {
	b := inInclude(t, staticJoins("a"))
	b.configure(mldOff)
	b.wantDeltas("-b")
	b.wantQuerier(netip.Addr{})
	b.wait(990)
	b.configure(func(s *config.Interface) { s.MLD = true })
	b.wait(40)
	b.wantGeneral("1000 1031.25")
	b.wantDeltas("")
}

func TestLinkGoesWhileLeaveTimersRun(t *testing.T) {
	b := inExclude(t, staticJoins("az"))
	b.hear(ourAddr, oneRecord(wire.Allow, b.group, addrs("b")...))
	b.report(wire.ToInclude, "")
	b.forget()
	b.removeLink()
	b.removeLink()
	b.wantEmpty()
	if b.next() != timer.Off || len(b.sent) > 0 {
		t.Errorf("next timer %v, sent %v", b.next(), b.sent)
	}
	b.configure(staticJoins(""))
	b.report(wire.Allow, "a")
	b.wantState("INCLUDE(a=270)")
}

func TestAReloadWithNoChangeSendsNoQuery(t *testing.T) {
	b := inExclude(t)
	b.loseElection()
	b.forget()
	b.configure(func(*config.Interface) {})
	b.wantGeneral("")
}

func TestSSMRangeChange(t *testing.T) {
	b := inExclude(t, staticJoins("*"))
	b.ssmRange(b.group)
	b.wantState("INCLUDE(a=260 b=260)")
	b.wantDeltas("!c !d -* -c -d")
	b.wantGeneral("20")
	b.ssmRange()
	b.wantDeltas("+*")
}

func TestSSMRangeChangeKeepsASourceThatAHostNamed(t *testing.T) {
	b := newBench(t)
	b.report(wire.Allow, "a")
	b.wait(10)
	b.reportV1()
	b.forget()
	b.ssmRange(b.group)
	b.wantState("INCLUDE(a=260)")
	b.wantDeltas("-*")
}

func TestStaticJoinsNeedNoMLDAndNeverExpire(t *testing.T) {
	b := newBench(t, mldOff, staticJoins("a*a"), func(s *config.Interface) { s.MLDGroups = deny(asmGroup) })
	b.wait(1000)
	b.wantDeltas("+* +a")
	b.wantGeneral("")
	b.configure(staticJoins("b"))
	b.wantDeltas("+b -* -a")
	b.configure(boundary)
	b.wantCount(groupBounded, 1)
	b.wantEmpty()
}

func TestStaticJoinsOverrideHosts(t *testing.T) {
	b := inExclude(t)
	b.configure(staticJoins("c"))
	b.wantDeltas("+c")
	b.configure(staticJoins("*"))
	b.wantDeltas("-d -c")
	b.configure(staticJoins(""))
	b.wantDeltas("!c !d")
}

func TestRefusedStaticJoinIsOfferedAgain(t *testing.T) {
	b := newBench(t, mldOff)
	b.refuse = func(mroute.Flow) bool { return true }
	b.configure(staticJoins("*a"))
	b.wait(25)
	b.wantEmpty()
	b.refuseOnly("z")
	b.wait(5)
	b.wantDeltas("+* +a")
}

func TestHostRefusalKeepsNoState(t *testing.T) {
	b := newBench(t)
	b.refuseOnly("*")
	b.report(wire.IsExclude, "a")
	b.wantEmpty()
	b.report(wire.Allow, "a")
	b.reportV1()
	b.report(wire.ToExclude, "ab")
	b.wantState("INCLUDE(a=270)")
	b.report(wire.Block, "a") // the refused MLDv1 Report left no compatibility mode
	b.wantState("INCLUDE(a=2)")

	b.refuseOnly("b")
	b.report(wire.Allow, "bc")
	b.wantState("INCLUDE(a=2 c=270)")
	b.report(wire.IsExclude, "bd")
	b.wantState("EXCLUDE=270(d=0)")
	b.report(wire.Allow, "b")
	b.report(wire.ToInclude, "b")
	b.wait(2)
	b.wantEmpty()
}

func TestLimits(t *testing.T) {
	b := inInclude(t)
	b.limit(1, 3)
	b.report(wire.Allow, "cdea")
	b.wantState("INCLUDE(a=270 b=260 c=270)")
	b.wantCount(sourceLimit, 2)
	b.hear(hostAddr, oneRecord(wire.Allow, ssmGroup, addrs("a")...))
	b.hear(hostAddr, oneRecord(wire.Block, ssmGroup, addrs("a")...))
	b.wantCount(groupLimit, 1)

	b.limit(1, 1)
	b.report(wire.IsInclude, "abc")
	b.wantState("INCLUDE(a=270 b=270 c=270)")
	b.report(wire.IsExclude, "z") // takes no room from the sources that hosts have included
	b.wantState("EXCLUDE=270()")
}

func TestSourceRefusedOnTheSwitchToIncludeGoesOnce(t *testing.T) {
	b := newBench(t)
	b.report(wire.IsExclude, "")
	b.report(wire.IsExclude, "ab")
	b.refuseOnly("a")
	b.ssmRange(asmGroup)
	b.wantDeltas("+* +b -*")
	b.want("groups", fmt.Sprint(b.Interface(lan).Groups), "1")
	b.wait(300)
	b.wantDeltas("-b")
	b.wantEmpty()
}
