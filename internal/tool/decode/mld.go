package decode

import (
	"fmt"
	"net/netip"
	"strings"

	mld "pimd/mld/wire"
)

var mldTypes = map[mld.Type]struct {
	protocol Protocol
	name     string
}{
	mld.TypeQuery:    {MLD, "Query"},
	mld.TypeReport:   {MLDv2, "Report"},
	mld.TypeReportV1: {MLDv1, "Report"},
	mld.TypeDone:     {MLDv1, "Done"},
}

func (m *Message) describeMLD(p packet) {
	t := mldTypes[mld.Type(p.payload[0])]
	m.Protocol, m.Type, m.Summary = t.protocol, strings.ToLower(t.name), t.name
	message, err := new(mld.Decoder).Decode(p.payload)
	if p.incomplete == "" {
		m.note(!mld.ChecksumOK(p.payload, p.src, p.dst), BadChecksum)
		m.note(err != nil, Malformed)
		m.note(!p.routerAlert, NoRouterAlert)
	}
	m.note(p.hopLimit != 1, BadHopLimit)
	m.note(!p.src.IsLinkLocalUnicast() || p.src.Is4In6(), NotLinkLocal)

	switch message := message.(type) {
	case *mld.Query:
		m.describeQuery(message)
	case *mld.Report:
		m.describeReport(message)
	case *mld.ReportV1:
		m.nameGroup(message.Group, nil)
	case *mld.Done:
		m.nameGroup(message.Group, nil)
	}
}

func (m *Message) nameGroup(group netip.Addr, sources []netip.Addr) {
	m.Groups = append(m.Groups, Group{Group: group, Sources: sources})
	m.Summary += " " + withSources(group, sources)
}

func withSources(group netip.Addr, sources []netip.Addr) string {
	if len(sources) == 0 {
		return group.String()
	}
	return fmt.Sprint(group, " ", sources)
}

func (m *Message) describeQuery(q *mld.Query) {
	if q.Group.IsValid() {
		m.nameGroup(q.Group, q.Sources)
	} else {
		m.Summary += " general"
	}
	m.Protocol = MLDv1
	m.Summary += fmt.Sprintf(" max-response %gs", q.MaxResponse.Seconds())
	if !q.V1 {
		m.Protocol = MLDv2
		m.Summary += fmt.Sprintf(" robustness %d interval %gs", q.Robustness, q.Interval.Seconds())
	}
	if q.Suppress {
		m.Summary += " suppress"
	}
}

func (m *Message) describeReport(report *mld.Report) {
	var records []string
	for _, r := range report.Records {
		m.Groups = append(m.Groups, Group{Group: r.Group, Record: r.Type.String(), Sources: r.Sources})
		records = append(records, fmt.Sprint(" ", r.Type, " ", withSources(r.Group, r.Sources)))
	}
	m.Summary += strings.Join(records, ";")
}
