package mld

import (
	"pimd/internal/base/timer"
	"pimd/mld/wire"
)

// trackLocal follows the router's own sockets through the kernel's reports. It
// errs toward listening, since the kernel discards what no socket wants: a BLOCK
// does not say whether other sources remain, so it is left to the timer.
func (g *group) trackLocal(now timer.Time, record wire.Record, from origin) {
	own := g.link.owns(g.link.router.sender)
	switch {
	case !g.hasListeners():
	case listens(record):
		// Another host's MLDv1 Report suppresses the kernel's (RFC 2710 section 4).
		if own || from != fromV2Host && g.local.Running() {
			g.setLocal(now.Add(g.link.mali()))
		}
	case own && (record.Type == wire.ToInclude || from == fromSSMMap):
		g.setLocal(timer.Off)
	}
}

func (g *group) setLocal(until timer.Time) {
	if set := g.link.router.setLocal; set != nil && until.Running() != g.local.Running() {
		set(g.link.Index, g.addr, until.Running())
	}
	g.local = until
}
