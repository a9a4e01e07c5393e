package daemon

import (
	"context"
	"iter"
	"slices"

	"pimd/config"
	"pimd/internal/api"
	"pimd/internal/base/report"
	"pimd/internal/bfd"
	"pimd/internal/daemon/bfdloop"
)

var bfdUnavailable = report.NewWarning("bfd_unavailable", "BFD's sockets could not be opened; it is tried again")

// watchNeighbors tells BFD of the links and neighbors as they are now. Its sockets are open only while it has any.
func (d *daemon) watchNeighbors() {
	links := d.router.BFDLinks(d.cfg)
	switch {
	case d.bfd == nil && len(links) > 0:
		var err error
		d.bfd, err = bfdloop.Start(d.cfg.VRF, d.bfdNews)
		d.check(bfdUnavailable, err, report.About{})
	case d.bfd != nil && len(links) == 0 && len(d.bfd.Sessions()) == 0:
		d.stopBFD(nil)
	}
	if d.bfd != nil {
		d.bfd.SetLinks(links)
	}
}

// followNeighbors does so after a step in which one came or went. Housekeeping catches a change of their addresses.
func (d *daemon) followNeighbors(events []report.Event) {
	if d.bfd != nil && slices.ContainsFunc(events, func(e report.Event) bool { return e.Notable && e.Peer.IsValid() && !e.Group.IsValid() }) {
		d.watchNeighbors()
	}
}

// hearBFD is a part of a step.
func (d *daemon) hearBFD() {
	if d.bfd == nil {
		return
	}
	news := d.bfd.Take()
	for _, e := range news.Events {
		d.router.Recorder().Observe(e)
	}
	for _, c := range news.Changes {
		d.router.BFDChanged(c)
	}
	if news.SendError != nil {
		d.logLimiter.errors[bfdloop.SendFailed] = news.SendError
	}
}

// stopBFD closes the sessions, except those that the config of a next process keeps.
func (d *daemon) stopBFD(next *config.Config) {
	if d.bfd == nil {
		return
	}
	var kept []bfd.Link
	if next != nil {
		kept = d.router.BFDLinks(next)
	}
	d.bfd.Stop(kept)
	d.bfd = nil
}

// handOverBFD reads the config as the next process will. A session that it did not resume would fail in the end.
func (d *daemon) handOverBFD() {
	if d.bfd == nil {
		return
	}
	next, _, err := d.Source.Load()
	if err != nil {
		next = d.cfg
	}
	d.stopBFD(next)
}

func (d *daemon) bfdSessions() []bfd.Session {
	if d.bfd == nil {
		return nil
	}
	return d.bfd.Sessions()
}

func (b backend) BFDSessions(ctx context.Context, f api.Filter) iter.Seq[api.BFDSession] {
	return whole(ctx, b.d, func() []api.BFDSession { return b.d.router.BFDSessions(f) })
}
