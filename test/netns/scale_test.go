package netns

import (
	"io"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pimd/internal/api"
	mld "pimd/mld/wire"
	"pimd/test/labtest"
	"pimd/test/peer"
	"pimd/test/rig"
)

// down --- r --- up, which leads to the RPs
func TestDefaultsAdmitAHundredThousandRoutesAtOnce(t *testing.T) {
	const groupsPerRP = 10
	routes := labtest.Sized(100_000, 5_000)
	entries := series(0, routes, func(i int) peer.Entry { return peer.Star(embedding(i/groupsPerRP, i%groupsPerRP)) })
	for name, ask := range map[string]func(p *peer.Peer, router netip.Addr, entries ...peer.Entry) [][]byte{
		"PIM": (*peer.Peer).Joins,
		"MLD": func(p *peer.Peer, _ netip.Addr, entries ...peer.Entry) [][]byte {
			return p.Reports(mld.ToExclude, series(0, len(entries), func(i int) netip.Addr { return entries[i].Group })...)
		},
	} {
		t.Run(name, func(t *testing.T) {
			rig.PlanesAlone(t, func(t *testing.T, r *rig.Rig) {
				router := r.Router("r")
				down, up := attach(r, router, "down"), attach(r, router, "up")
				r.Must(r.Route(), router.AddRoute(farAway, up.Port))
				// No periodic Join makes up for one that was lost.
				d := r.Start(router, "hello_interval = \"1s\"\njoin_interval = \"1h\"\n").Await()
				greet(d, down, up)
				joined := 0
				join := func(entries ...peer.Entry) {
					r.Must(down.Send(ask(down, router.To(down.Node).LinkLocal, entries...)...))
					joined += len(entries)
					r.Eventually("the Joins upstream", func() bool { return len(up.Heard().Joins) >= joined })
				}
				join(entries...)
				if s := d.Status(); s.Routes != routes || s.EmbeddedRPs != routes/groupsPerRP {
					t.Errorf("the status is %+v", s)
				}
				dumpBesideADeafClient(r, d, routes, func(i int) { join(peer.Star(embedding(0, groupsPerRP+i))) })
				expectSteadyHellos(r, up)
				if faults := slices.DeleteFunc(rig.Rows(d, d.Client.Counters), func(c api.Counter) bool { return !c.Fault || c.Value == 0 }); len(faults) > 0 {
					t.Errorf("it counts %+v", faults)
				}
			})
		})
	}
}

// dumpBesideADeafClient reads all routes, and makes a few new joins on the way. Those
// sort before the rows that are yet to come.
func dumpBesideADeafClient(r *rig.Rig, d *rig.Daemon, routes int, join func(int)) {
	deaf, err := net.Dial("unix", d.Socket)
	r.Must(err)
	defer deaf.Close()
	_, err = io.WriteString(deaf, `{"command": "routes"}`+"\n")
	r.Must(err)

	rows := 0
	for _, err := range d.Client.Routes(r.T.Context(), api.Filter{}) {
		r.Must(err)
		if rows++; rows%(routes/5) == 0 {
			join(rows)
		}
	}
	start := make([]byte, len(`{"row"`))
	if _, err := io.ReadFull(deaf, start); rows != routes || string(start) != `{"row"` {
		r.T.Errorf("%d rows of %d, and the deaf client has %q, %v", rows, routes, start, err)
	}
}

// expectSteadyHellos fails if a neighbor could have given up on a router whose hello_interval is 1s.
func expectSteadyHellos(r *rig.Rig, p *peer.Peer) {
	r.T.Helper()
	const holdtime = 4 * time.Second
	heard := len(p.Heard().Hellos)
	r.Eventually("one more Hello", func() bool { return len(p.Heard().Hellos) > heard })
	var longest time.Duration
	hellos := p.Heard().Hellos
	for i := range hellos[1:] {
		longest = max(longest, hellos[i+1].Sub(hellos[i]))
	}
	if r.T.Logf("the longest time between Hellos is %v", longest); longest >= holdtime {
		r.T.Error("that is more than their holdtime")
	}
}
