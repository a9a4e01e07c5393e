package decode

import (
	"errors"
	"net/netip"
	"strings"

	"github.com/google/gopacket"

	"pimd/pim/layer"
	pim "pimd/pim/wire"
)

var toSnakeCase = strings.NewReplacer("-", "_", "/", "_")

func (m *Message) describePIM(p packet) {
	var l layer.PIM
	err := l.DecodeFromBytes(p.payload, gopacket.NilDecodeFeedback)
	m.Protocol, m.Type, m.Summary = PIM, "unknown", l.String()
	if t, err := pim.TypeOf(p.payload); err == nil {
		m.Type = toSnakeCase.Replace(strings.ToLower(t.String()))
	}
	if p.incomplete == "" {
		badDummy := errors.Is(err, pim.ErrChecksum) // of a Null-Register's inner header
		m.note(badDummy || errors.Is(l.Check(p.src, p.dst), pim.ErrChecksum), BadChecksum)
		m.note(err != nil && !badDummy, Malformed)
	}
	switch message := l.Message.(type) {
	case *pim.Register:
		m.addFlow(message.Source, message.Group)
	case *pim.RegisterStop:
		m.addFlow(message.Source, message.Group)
	case *pim.Assert:
		m.addFlow(message.Source, message.Group)
	case *pim.JoinPrune:
		for _, set := range message.Groups {
			m.Groups = append(m.Groups, Group{Group: set.Group.Addr(), Joins: trees(set.Joins), Prunes: trees(set.Prunes)})
		}
	case *pim.Bootstrap:
		for _, r := range message.Ranges {
			g := Group{Group: r.Prefix.Addr(), Prefix: r.Prefix}
			for _, rp := range r.RPs {
				g.RPs = append(g.RPs, rp.Addr)
			}
			m.Groups = append(m.Groups, g)
		}
	case *pim.CandidateRP:
		for _, r := range message.Groups {
			m.Groups = append(m.Groups, Group{Group: r.Prefix.Addr(), Prefix: r.Prefix, RPs: []netip.Addr{message.RP}})
		}
	}
}

func (m *Message) addFlow(source, group netip.Addr) {
	g := Group{Group: group}
	if source.IsValid() {
		g.Sources = []netip.Addr{source}
	}
	m.Groups = append(m.Groups, g)
}

func trees(sources []pim.Source) []Tree {
	var trees []Tree
	for _, s := range sources {
		trees = append(trees, Tree{s.Addr, s.Wildcard, s.RPT})
	}
	return trees
}
