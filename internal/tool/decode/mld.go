package decode

import (
	"strings"

	"github.com/google/gopacket"

	"pimd/mld/layer"
	mld "pimd/mld/wire"
)

var mldProtocols = map[mld.Type]Protocol{
	mld.TypeQuery: MLD, mld.TypeReport: MLDv2, mld.TypeReportV1: MLDv1, mld.TypeDone: MLDv1,
	mld.TypeAdvertisement: MRD, mld.TypeSolicitation: MRD, mld.TypeTermination: MRD,
}

func (m *Message) describeMLD(p packet) {
	var l layer.MLD
	err := l.DecodeFromBytes(p.payload, gopacket.NilDecodeFeedback)
	m.Protocol, m.Type, m.Summary = mldProtocols[l.Type], strings.ToLower(l.Type.String()), l.String()
	if p.incomplete == "" {
		m.note(!l.ChecksumOK(p.src, p.dst), BadChecksum)
		m.note(err != nil, Malformed)
		m.note(!p.routerAlert, NoRouterAlert)
	}
	m.note(p.hopLimit != 1, BadHopLimit)
	m.note(!p.src.IsLinkLocalUnicast() || p.src.Is4In6(), NotLinkLocal)

	switch message := l.Message.(type) {
	case *mld.Advertisement, *mld.Termination:
		m.note(p.dst != mld.AllSnoopers, WrongDestination)
	case *mld.Solicitation:
		m.note(p.dst != mld.AllRouters, WrongDestination)
	case *mld.Query:
		m.Protocol = MLDv2
		if message.V1 {
			m.Protocol = MLDv1
		}
		if message.Group.IsValid() {
			m.Groups = append(m.Groups, Group{Group: message.Group, Sources: message.Sources})
		}
	case *mld.Report:
		for _, r := range message.Records {
			m.Groups = append(m.Groups, Group{Group: r.Group, Record: r.Type.String(), Sources: r.Sources})
		}
	case *mld.ReportV1:
		m.Groups = append(m.Groups, Group{Group: message.Group})
	case *mld.Done:
		m.Groups = append(m.Groups, Group{Group: message.Group})
	}
}
