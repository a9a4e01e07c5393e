package bsr

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"pimd/config"
	"pimd/pim/wire"
)

// told returns and forgets the advertisements sent, as "BSR<RP HOLDTIME RANGES".
func (n *node) told() string {
	var lines []string
	for _, s := range n.sent {
		var m wire.CandidateRP
		if m.Decode(s.Payload) != nil {
			continue
		}
		line := fmt.Sprintf("%s<%s %d", short(s.Dst), short(m.RP), m.Holdtime)
		for _, g := range m.Groups {
			line += " " + g.Prefix.String() + map[bool]string{true: "Z"}[g.AdminScope]
		}
		lines = append(lines, line)
	}
	n.sent = nil
	return strings.Join(lines, ", ")
}

func TestAdvertisementTimes(t *testing.T) {
	w, n := bench(t, asRP(5, "ff0e::/16"))
	w.run(100 * second)
	want(t, "without a BSR", n.told(), "")
	for step, m := range []*wire.Bootstrap{
		bootstrap(7, 64, 1, served("ff0e::/16", 5)),
		bootstrap(8, 64, 2, served("ff0e::/16", 5)),
		bootstrap(8, 64, 3), // it has restarted
	} {
		start := w.now.Sub(epoch)
		n.flood(m)
		w.run(80 * second)
		want(t, "destination", n.sent[len(n.sent)-1].Dst, m.BSR)
		list, at := n.adverts()
		if len(at) != 4 {
			t.Fatalf("step %d: advertised at %v", step, at)
		}
		for _, backoff := range []time.Duration{at[0] - start, at[1] - at[0], at[2] - at[1]} {
			want(t, "within C_RP_Adv_Backoff", backoff > 0 && backoff <= 3*second, true)
		}
		want(t, "period", at[3]-at[2], 60*second)
		want(t, "message", fmt.Sprint(list[0]), fmt.Sprint(advert(5, 150, "ff0e::/16")))
	}
	w.run(50 * second)
	n.sent = nil
	w.run(time.Hour)
	want(t, "after the BSR timed out", n.told(), "")
}

func TestRangesGoToTheirZone(t *testing.T) {
	w, n := bench(t, asRP(5, "ff05::/32", "ff08::/16", "ff10::/12", "ff0e::/16"), boundary(2, 5))
	n.flood(bootstrap(7, 64, 1))
	w.run(10 * second)
	n.sent = nil
	n.flood(bootstrap(8, 64, 1, scoped(served("ff05::/16"))))
	want(t, "once the zone has a BSR", n.told(), "7<5 0 ff05::/32, 7<5 150 ff08::/16 ff0e::/16 ff10::/12")
	n.flood(bootstrap(9, 64, 1, scoped(served("ff08::/16"))))
	w.run(10 * second)
	n.sent = nil
	n.Shutdown(w.now)
	want(t, "goodbye", n.told(), "7<5 0 ff0e::/16 ff10::/12, 8<5 0 ff05::/32Z ff15::/16Z, 9<5 0 ff08::/16 ff18::/16")
	n.flood(bootstrap(7, 64, 2))
	w.run(time.Hour)
	want(t, "sent after Shutdown", len(n.sent), 0)
}

func TestOfferFollowsAddressesAndConfig(t *testing.T) {
	w, n := bench(t, asRP(0x55, "ff0e::/16", "ff1e::/16"))
	n.flood(bootstrap(7, 64, 1))
	w.run(10 * second)
	want(t, "without the address", n.told(), "")
	own := func(ids ...int) {
		n.addrs = nil
		for _, id := range ids {
			n.addrs = append(n.addrs, global(id))
		}
		n.AddressesChanged(w.now)
	}
	own(5, 0x55)
	want(t, "with it", n.told(), "7<55 150 ff0e::/16 ff1e::/16")
	n.reload()
	want(t, "no change", n.told(), "")
	n.reload(asRP(0x55, "ff0e::/16"))
	want(t, "a range less", n.told(), "7<55 0 ff1e::/16, 7<55 150 ff0e::/16")
	own(5)
	want(t, "source", n.sent[0].Src, global(5))
	want(t, "address lost", n.told(), "7<55 0 ff0e::/16")
	own(0x55)
	own()
	want(t, "nothing to send from", n.count(faultNoSource), 1)
	own(0x55)
	n.sent = nil
	n.reload(func(c *config.Config) { c.RP.Enabled = false })
	w.run(100 * second)
	want(t, "no longer an RP", n.told(), "7<55 0 ff0e::/16")
}
