package netns

import (
	"slices"
	"testing"

	mld "pimd/mld/wire"
	"pimd/mroute"
	"pimd/test/peer"
	"pimd/test/rig"
)

// Hosts of both MLD versions join one group after another.
//
//	up --- router --- host
func TestEachNewGroupIsJoinedOnceAndForwarded(t *testing.T) {
	rig.Planes(t, func(t *testing.T, r *rig.Rig) {
		router := r.Router("router")
		up, host := attach(r, router, "up"), attach(r, router, "host")
		r.Must(r.Route(), router.AddRoute(farAway, up.Port))
		d := r.Start(router, "join_interval = \"1h\"").Await()
		greet(d, up)

		var want, got []peer.Entry
		for i := range 6 {
			rp, group := embedding(0, i)
			want = append(want, peer.Star(rp, group))
			reports := host.Reports(mld.ToExclude, group)
			if i%2 == 1 {
				reports = host.ReportsV1(group)
			}
			r.Must(host.Send(reports...))
			r.Eventually("the Join is upstream", func() bool {
				return slices.ContainsFunc(up.Heard().Joins, func(j peer.Request) bool { return j.Group == group })
			})
			r.Must(up.Send(peer.Data(mroute.Flow{Source: up.Addr, Group: group}, 0)))
			r.Eventually("the first packet arrives", func() bool { return len(host.Heard().Data) == i+1 })
		}
		for _, j := range up.Heard().Joins {
			got = append(got, j.Entry)
		}
		if !slices.Equal(got, want) {
			t.Errorf("Joins of %v, want %v", got, want)
		}
	})
}
