package mld

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pimd/config"
	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/must"
)

// announcement is an Advertisement or a Termination that was sent.
type announcement struct {
	at      time.Duration
	message wire.Message
}

func withMRD(i *config.Interface) { i.MRD = true }

// pass runs the timers for a while, and returns the announcements since the last call.
func (b *bench) pass(d time.Duration) []announcement {
	end := b.now.Add(d)
	for next := b.next(); next.Running() && next <= end; next = b.next() {
		b.now = next
		b.advance()
	}
	b.now = end
	taken := b.announced
	b.announced = nil
	return taken
}

// advertising returns a bench that has just sent a periodic Advertisement.
func advertising(t *testing.T, options ...option) *bench {
	b := newBench(t, append(options, withMRD)...)
	b.pass(5 * time.Second)
	b.pass(b.links[lan].advertiser.next.Sub(b.now))
	return b
}

func (b *bench) message(m wire.Message, from, to netip.Addr) mroute.Packet {
	return must.Value(wire.Packet(lan, m, from, to))
}

func (b *bench) wantAnnounced(what string, within time.Duration, want ...string) {
	b.t.Helper()
	var got []string
	for _, a := range b.pass(within) {
		got = append(got, fmt.Sprintf("%T%[1]v", a.message)[len("*wire."):])
	}
	if !slices.Equal(got, want) {
		b.t.Fatalf("%s: got %q, want %q", what, got, want)
	}
}

const advertisement, termination = "Advertisement&{20s 2m5s 2}", "Termination&{}"

func TestRFC4286Section3_4_InitialAndPeriodicAdvertisements(t *testing.T) {
	sent, gaps := newBench(t, withMRD).pass(time.Hour), map[time.Duration]bool{}
	if sent[0].at != 0 || len(sent) < 178 {
		t.Fatalf("%d Advertisements, from %v on", len(sent), sent[0].at)
	}
	for i := 1; i < len(sent); i++ {
		least, most := 19500*time.Millisecond, 20500*time.Millisecond
		if i < 3 {
			least, most = 100*time.Millisecond, 2*time.Second
		}
		gap := sent[i].at - sent[i-1].at
		if gaps[gap] = true; gap < least || gap > most {
			t.Errorf("number %d came after %v", i, gap)
		}
	}
	if len(gaps) < 100 {
		t.Errorf("only %d different intervals", len(gaps))
	}
}

func TestRFC4286Section3_2_AdvertisementFields(t *testing.T) {
	b := advertising(t)
	b.configure(func(i *config.Interface) { i.Robustness, i.QueryInterval = 3, time.Minute })
	b.wantAnnounced("new timers trigger nothing", 19*time.Second)
	b.wantAnnounced("but are used", 2*time.Second, "Advertisement&{20s 1m0s 3}")

	b.receive(b.message(&wire.Query{MaxResponse: 10 * time.Minute, Robustness: 5, Interval: 100 * time.Second}, lowerRouter, wire.AllNodes))
	b.wantAnnounced("the Querier's timers", 21*time.Second, "Advertisement&{20s 1m40s 5}")

	b.configure(func(i *config.Interface) { i.MLD, i.MRDInterval = false, 4*time.Second })
	b.wantAnnounced("without MLD", 2*time.Second, "Advertisement&{4s 0s 0}")
}

func TestRFC4286Section4_4_Solicitations(t *testing.T) {
	for _, mld := range []bool{true, false} {
		b := advertising(t, func(i *config.Interface) { i.MLD = mld })
		valid := b.message(&wire.Solicitation{}, hostAddr, wire.AllRouters)
		damaged, short := valid, valid
		damaged.Src, short.Payload = lowerRouter, valid.Payload[:3]
		for _, p := range []mroute.Packet{
			damaged, short, b.message(&wire.Solicitation{}, hostAddr, wire.AllNodes), b.message(&wire.Solicitation{}, sourceNumber(1), wire.AllRouters),
			b.message(&wire.Advertisement{}, lowerRouter, wire.AllSnoopers), b.message(&wire.Termination{}, lowerRouter, wire.AllSnoopers),
		} {
			b.receive(p)
		}
		b.wantAnnounced("after what is not valid", 3*time.Second)
		b.want("invalid", fmt.Sprint(b.rec.Tally(invalidSolicitation).Value), "4")

		b.receive(valid)
		due := b.links[lan].advertiser.next
		for range 100 {
			b.receive(valid)
		}
		if sent := b.pass(2 * time.Second); len(sent) != 1 || sent[0].at != due.Sub(epoch) {
			t.Fatalf("answered with %v, want one at %v", sent, due.Sub(epoch))
		}
		b.wantAnnounced("the periodic timer is reset", 17500*time.Millisecond)
	}
}

func TestRFC4286Section3_1_6_MaxMessageRate(t *testing.T) {
	b, sent := advertising(t), 0
	for range 1000 {
		b.info.CarrierChanges += 2
		b.configure()
		b.receive(b.message(&wire.Solicitation{}, hostAddr, wire.AllRouters))
		b.receive(b.message(&wire.Query{MaxResponse: time.Millisecond}, higherRouter, wire.AllNodes))
		sent += len(b.pass(time.Millisecond))
	}
	b.want("Advertisements in a second", fmt.Sprint(sent), "10")
}

func TestRFC4286Section5_3_Terminations(t *testing.T) {
	for name, c := range map[string]struct {
		event func(*bench)
		want  []string
	}{
		"shutdown":        {func(b *bench) { b.step(b.Shutdown) }, []string{termination}},
		"mrd = false":     {func(b *bench) { b.configure(func(i *config.Interface) { i.MRD = false }) }, []string{termination}},
		"out of the file": {func(b *bench) { b.configure(func(i *config.Interface) { i.Name = "eth1" }) }, []string{termination}},
		"link down":       {func(b *bench) { b.info.Up = false; b.configure() }, nil},
		"link gone":       {(*bench).removeLink, nil},
	} {
		b := advertising(t)
		c.event(b)
		b.receive(b.message(&wire.Solicitation{}, hostAddr, wire.AllRouters))
		b.wantAnnounced(name, time.Minute, c.want...)
	}
}

func TestAdvertisementsAfterAFlap(t *testing.T) {
	b := advertising(t)
	b.configure()
	b.wantAnnounced("no change", time.Second)
	b.info.CarrierChanges += 2
	b.configure()
	b.wantAnnounced("at once", 0, advertisement)
	b.wantAnnounced("then", 10*time.Second, advertisement, advertisement)
}

func TestAdvertisementAnswersAGeneralQuery(t *testing.T) {
	b := advertising(t, func(i *config.Interface) { i.MLD = false })
	general := &wire.Query{MaxResponse: 10 * time.Second}
	b.receive(b.message(general, ourAddr, wire.AllNodes))
	b.receive(b.message(&wire.Query{Group: asmGroup}, lowerRouter, asmGroup))
	b.wantAnnounced("our own Query, and a specific one", 6*time.Second)
	b.receive(b.message(general, netip.IPv6Unspecified(), wire.AllNodes))
	b.wantAnnounced("a switch's Query", 5*time.Second, "Advertisement&{20s 0s 0}")
	b.want("faults", fmt.Sprint(b.rec.Tally(interfaceOff).Value+b.rec.Tally(unspecifiedSender).Value), "0")
}

func TestNoTimerRunsWithoutMRD(t *testing.T) {
	b := advertising(t)
	b.configure(func(i *config.Interface) { i.MRD, i.MLD = false, false })
	if b.next() != timer.Off {
		t.Error(b.next())
	}
}
