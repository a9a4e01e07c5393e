package daemon

import (
	"errors"

	"go.uber.org/zap"

	"pimd/internal/base/report"
	"pimd/mroute"
)

var linkRefused = report.NewWarning("interface_refused", "the data plane or the sockets could not take an interface")

// link is any interface of the machine, and how far it is in use.
type link struct {
	mroute.Link
	attached bool // to the plane and the sockets
	refused  bool
}

// setLink takes a link's present state, or applies a new config to it.
func (d *daemon) setLink(info mroute.Link) {
	l := d.links[info.Index]
	if l == nil {
		l = &link{}
		d.links[info.Index] = l
	}
	l.Link = info
	settings := d.router.Wants(info)
	var err error
	if settings != nil {
		l.attached = true
		if err = d.plane.AddInterface(info); err == nil {
			err = d.sockets.Join(info, settings.PIM && !settings.Passive, settings.MLD || settings.MLDProxy)
		}
	}
	if err != nil && !l.refused {
		d.router.Recorder().Count(linkRefused, report.About{IfIndex: info.Index})
		if d.logLimiter.allow() {
			d.log.Error("cannot route on an interface", zap.String("interface", info.Name), zap.Error(err))
		}
	}
	if l.refused = err != nil; settings == nil || l.refused {
		d.detach(l)
	}
	d.router.SetLink(info, l.refused)
	if d.router.Overhears(info.Index) {
		l.attached = true
		d.check(linkRefused, d.sockets.Join(info, true, false), report.About{IfIndex: info.Index})
	}
}

// regroupLinks follows a change in which devices share a link.
func (d *daemon) regroupLinks() {
	for changed := d.router.Regroup(); len(changed) > 0; changed = d.router.Regroup() {
		for _, index := range changed {
			d.setLink(d.links[index].Link)
		}
	}
}

func (d *daemon) logLinkProblems() {
	for _, p := range d.router.NewProblems() {
		if d.logLimiter.allow() {
			d.log.Warn("interface "+p.Detail, zap.String("advice", p.Advice))
		}
	}
}

func (d *daemon) removeLink(index mroute.IfIndex) {
	if l := d.links[index]; l != nil {
		d.router.RemoveLink(index)
		d.detach(l)
		delete(d.links, index)
	}
}

func (d *daemon) detach(l *link) {
	if l.attached {
		l.attached = false
		d.check(planeFailed, errors.Join(d.sockets.Leave(l.Index), d.plane.RemoveInterface(l.Index)), report.About{IfIndex: l.Index})
	}
}

// retryLinks offers refused links again, as a slot may have come free.
func (d *daemon) retryLinks() {
	for _, l := range d.links {
		if l.refused {
			d.setLink(l.Link)
		}
	}
}
