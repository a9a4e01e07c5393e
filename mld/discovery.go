package mld

import (
	"cmp"
	"time"

	"pimd/config"

	"pimd/internal/base/report"
	"pimd/internal/base/timer"
	"pimd/mld/wire"
	"pimd/mroute"
)

// This file is Multicast Router Discovery, and its section numbers are those of
// RFC 4286. A snooping switch sends streams and reports to the ports where it
// knows of a router, and Queries show it only the Querier.

const (
	maxInitialAdvertisementInterval = 2 * time.Second  // 3.1.3
	maxInitialAdvertisements        = 3                // 3.1.4
	messageSpacing                  = time.Second / 10 // MaxMessageRate, 3.1.6
	maxResponseDelay                = 2 * time.Second  // 6
)

var (
	advertisementsSent    = report.NewCounter("mrd_advertisements_sent", "Multicast Router Advertisements sent")
	terminationsSent      = report.NewCounter("mrd_terminations_sent", "Multicast Router Terminations sent")
	solicitationsReceived = report.NewCounter("mrd_solicitations_received", "Multicast Router Solicitations accepted")
	invalidSolicitation   = report.NewFault("mrd_invalid", "a Multicast Router Solicitation is damaged, or did not go from a link-local address to ff02::2")
)

// advertiser decides when a link sends an Advertisement (3.4).
type advertiser struct {
	next        timer.Time
	notBefore   timer.Time
	initialLeft int
	solicited   bool // next answers a Solicitation
}

// advance brings the next Advertisement forward, as far as the rate allows.
func (a *advertiser) advance(to timer.Time) { a.next = timer.Earliest(a.next, max(to, a.notBefore)) }

// configureDiscovery follows a change of the link or its settings, before it is made.
func (l *link) configureDiscovery(now timer.Time, info mroute.Link, settings *config.Interface) {
	a := &l.advertiser
	switch {
	case !settings.MRD:
		if l.canStillSend(info) {
			l.terminate()
		}
		*a = advertiser{notBefore: a.notBefore}
	case !a.next.Running(), info.CarrierChanges != l.CarrierChanges:
		// A switch forgets a port that flaps, and withholds every stream until the first of these.
		a.initialLeft = maxInitialAdvertisements
		a.advance(now)
	case settings.MRDInterval != l.settings.MRDInterval:
		a.advance(now.Add(l.random(maxInitialAdvertisementInterval)))
	}
}

// Advertise begins a link's Router Advertisements of RFC 4286 afresh, for a switch that may have forgotten this router.
func (r *Router) Advertise(index mroute.IfIndex) {
	if l := r.links[index]; l != nil && l.advertiser.next.Running() {
		l.advertiser.initialLeft = maxInitialAdvertisements
		l.advertiser.advance(r.now)
		l.schedule()
	}
}

func (l *link) advertiseIfDue(now timer.Time) {
	a, interval := &l.advertiser, l.settings.MRDInterval
	if !a.next.Due(now) {
		return
	}
	m := wire.Advertisement{Interval: interval}
	if l.settings.MLD {
		m.QueryInterval, m.Robustness = l.queryInterval(), l.robustness()
	}
	l.transmit(&m, wire.AllSnoopers, advertisementsSent, mroute.Flow{})

	jitter := interval / 40 // 3.1.2
	*a = advertiser{
		next:      now.Add(interval - jitter + l.random(2*jitter)),
		notBefore: now.Add(messageSpacing), initialLeft: max(a.initialLeft-1, 0),
	}
	if a.initialLeft > 0 {
		a.advance(now.Add(l.random(maxInitialAdvertisementInterval)))
	}
}

// terminate is 5.3.
func (l *link) terminate() {
	if l.advertiser.next.Running() {
		l.advertiser.next = timer.Off
		l.transmit(&wire.Termination{}, wire.AllSnoopers, terminationsSent, mroute.Flow{})
	}
}

// discover shows the advertiser a message, and reports whether that is all there is to do with it.
func (l *link) discover(now timer.Time, p mroute.Packet) (done bool) {
	if len(p.Payload) == 0 {
		return false
	}
	switch wire.Type(p.Payload[0]) {
	case wire.TypeAdvertisement, wire.TypeTermination: // these are for switches
		return true
	case wire.TypeSolicitation:
		l.receiveSolicitation(now, p)
		return true
	case wire.TypeQuery:
		l.overhearQuery(now, p)
		return !l.settings.MLD && l.host == nil
	}
	return false
}

// receiveSolicitation is 4.4.
func (l *link) receiveSolicitation(now timer.Time, p mroute.Packet) {
	_, err := l.router.decoder.Decode(p.Payload)
	if err != nil || !wire.ChecksumOK(p.Payload, p.Src, p.Dst) || p.Dst != wire.AllRouters || !linkLocal.Contains(p.Src) {
		l.count(invalidSolicitation, mroute.Flow{})
		return
	}
	l.count(solicitationsReceived, mroute.Flow{})
	if a := &l.advertiser; a.next.Running() && !a.solicited {
		a.solicited = true
		a.advance(now.Add(l.random(maxResponseDelay)))
		l.schedule()
	}
}

// overhearQuery is not in the RFC. A Linux bridge sends no Solicitation: it floods
// until the answers to a General Query are due, and for only as long as it remembers
// that Query does it remember a router. An Advertisement among those answers
// therefore serves a switch that has rebooted, and one with any timers.
func (l *link) overhearQuery(now timer.Time, p mroute.Packet) {
	m, _ := l.router.decoder.Decode(p.Payload)
	q, _ := m.(*wire.Query)
	if q != nil && !q.Group.IsValid() && l.advertiser.next.Running() && !l.owns(p.Src) && wire.ChecksumOK(p.Payload, p.Src, p.Dst) {
		quarter := cmp.Or(q.MaxResponse, maxResponseDelay) / 4
		l.advertiser.advance(now.Add(quarter + l.random(quarter)))
		l.schedule()
	}
}
