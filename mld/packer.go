package mld

import (
	"net/netip"

	"pimd/mld/wire"
	"pimd/mroute"
)

// packer fills Reports up to the link's MTU (5.2.16).
type packer struct {
	link   *link
	report wire.Report
	used   int
}

func (p *packer) addUnlessEmpty(t wire.RecordType, group netip.Addr, sources []netip.Addr) {
	if len(sources) > 0 {
		p.add(t, group, sources)
	}
}

// add splits a record that no Report can hold, or cuts it if it excludes.
func (p *packer) add(t wire.RecordType, group netip.Addr, sources []netip.Addr) {
	room := wire.ReportRoom(p.link.MTU)
	most := (room - wire.RecordHeaderLen) / wire.SourceLen
	if excludes(t) && len(sources) > most {
		p.link.count(sourcesLeftOut, mroute.Flow{Group: group})
		sources = sources[:most]
	}
	for more := true; more; more = len(sources) > 0 {
		n := min(len(sources), most)
		length := wire.RecordHeaderLen + n*wire.SourceLen
		if p.used+length > room {
			p.flush()
		}
		p.report.Records = append(p.report.Records, wire.Record{Type: t, Group: group, Sources: sources[:n]})
		p.used, sources = p.used+length, sources[n:]
		if t == wire.ToInclude {
			// A second TO_IN would have the router query, and perhaps drop, the sources of the first.
			t = wire.Allow
		}
	}
}

func (p *packer) flush() {
	if records := p.report.Records; len(records) > 0 {
		p.link.transmit(&p.report, wire.AllMLDv2Routers, reportsSent, mroute.Flow{Group: records[0].Group})
		clear(records)
		p.report.Records, p.used = records[:0], 0
	}
}
