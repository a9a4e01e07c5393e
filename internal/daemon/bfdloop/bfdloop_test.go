package bfdloop

import (
	"slices"
	"testing"
	"time"

	"pimd/internal/bfd"
	"pimd/internal/tool/lab"
	"pimd/mroute"
	"pimd/test/labtest"
)

// Nobody takes the News or the signal here, as when the core is busy.
func TestSessionsRunWhileNobodyListens(t *testing.T) {
	l := labtest.New(t)
	net := l.Link(l.Node("a"), l.Node("b"))
	labtest.Must(t, l.Err())
	start := func(near, far *lab.Port) (loop *Loop) {
		labtest.Must(t, near.Node.Do(func() (err error) {
			loop, err = Start("", make(chan struct{}))
			return err
		}))
		loop.SetLinks([]bfd.Link{{
			Index: mroute.IfIndex(near.Index), Address: near.LinkLocal, Interval: 100 * time.Millisecond, Multiplier: 20,
			Neighbors: []bfd.Neighbor{{Address: far.LinkLocal}},
		}})
		return loop
	}
	a, b := start(net.Ports[0], net.Ports[1]), start(net.Ports[1], net.Ports[0])
	defer a.Stop(nil)
	is := func(state, remote bfd.State) func() bool {
		return func() bool {
			return slices.ContainsFunc(a.Sessions(), func(s bfd.Session) bool { return s.State == state && s.RemoteState == remote })
		}
	}
	labtest.Eventually(t, "the session is up", is(bfd.Up, bfd.Up))
	b.Stop(nil)
	labtest.Eventually(t, "the session is down", is(bfd.Down, bfd.AdminDown))
	if news := a.Take(); len(news.Changes) != 1 || !news.Changes[0].Alive || news.SendError != nil {
		t.Errorf("the news is %+v, want only that the session came up", news)
	}
}
