package daemon

import (
	"bytes"
	"slices"

	"pimd/internal/rawsock"
	"pimd/internal/router"
	"pimd/internal/topo"
)

// mldHandler answers a message that comes alone at once. Those of a burst share
// steps, so that their Joins share packets.
func (d *daemon) mldHandler() rawsock.Handler {
	burst := feeder(d, d.router.ReceiveMLD)
	return func(batch []topo.Packet) {
		if len(batch) > 1 {
			burst(batch)
			return
		}
		d.turn(func() { d.carryOut(d.answer(batch[0], d.trySend)) })
	}
}

// answer runs the step for one MLD message. A Join that the core foresees leaves
// first, and the state is made while it travels.
func (d *daemon) answer(report topo.Packet, send func(topo.Packet) bool) router.Output {
	now := d.now()
	join, foreseen := d.router.Preview(now, report)
	sent := foreseen && send(join)
	d.router.Advance(now)
	d.router.ReceiveMLD(report)
	out := d.router.Settle()
	out.PIM = slices.DeleteFunc(out.PIM, func(p topo.Packet) bool {
		return sent && p.IfIndex == join.IfIndex && bytes.Equal(p.Payload, join.Payload)
	})
	return out
}

// trySend counts no failure, since the step's own Join is the retry.
func (d *daemon) trySend(join topo.Packet) bool {
	failed, _ := d.sockets.SendPIM([]topo.Packet{join})
	return failed == 0
}
