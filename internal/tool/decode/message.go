package decode

import (
	"net/netip"
	"time"

	mld "pimd/mld/wire"
	pim "pimd/pim/wire"
	"pimd/rpmap"
)

// Message is an element of the JSON array. Its field names are released.
type Message struct {
	Frame       int        `json:"frame"` // from 1; of fragments, the last to come
	Time        time.Time  `json:"time,omitzero"`
	Source      netip.Addr `json:"source"`
	Destination netip.Addr `json:"destination"`
	Protocol    Protocol   `json:"protocol"`
	Type        string     `json:"type"`    // such as join_prune or query
	Summary     string     `json:"summary"` // as in the text form; its wording may change
	Groups      []Group    `json:"groups"`
	Fragments   int        `json:"fragments,omitzero"`
	Problems    []Problem  `json:"problems"`
}

// Group is what a message says about one group, or a range of them.
type Group struct {
	Group      netip.Addr   `json:"group"`
	Prefix     netip.Prefix `json:"prefix,omitzero"` // of a range, whose address is Group
	RPs        []netip.Addr `json:"rps,omitempty"`   // of a range
	Record     string       `json:"record,omitzero"` // MLDv2's record type
	Sources    []netip.Addr `json:"sources,omitempty"`
	Joins      []Tree       `json:"joins,omitempty"`
	Prunes     []Tree       `json:"prunes,omitempty"`
	EmbeddedRP netip.Addr   `json:"embedded_rp,omitzero"`
	NoRP       string       `json:"no_rp,omitzero"` // the code of why the embedded address is unusable

	reason rpmap.Reason
}

// Tree is an entry of a Join/Prune. With Wildcard, Address is the RP.
type Tree struct {
	Address  netip.Addr `json:"address"`
	Wildcard bool       `json:"wildcard"`
	RPT      bool       `json:"rpt"`
}

// Protocol is "pim", "mldv1", "mldv2", "mrd", or "mld" where the version is not known.
type Protocol string

// The protocols.
const (
	PIM   Protocol = "pim"
	MLD   Protocol = "mld"
	MLDv1 Protocol = "mldv1"
	MLDv2 Protocol = "mldv2"
	MRD   Protocol = "mrd" // Multicast Router Discovery
)

// Problem is a reason for a router to drop a message, or for doubt about the decode.
type Problem string

// The problems.
const (
	BadChecksum      Problem = "bad_checksum"
	Malformed        Problem = "malformed"
	CutShort         Problem = "cut_short" // the frame is shorter than the packet
	FragmentsMissing Problem = "fragments_missing"
	NoRouterAlert    Problem = "no_router_alert"
	BadHopLimit      Problem = "hop_limit_not_1"
	NotLinkLocal     Problem = "source_not_link_local"
	WrongDestination Problem = "wrong_destination"
)

// describe reports false for a packet that is neither PIM nor MLD.
func describe(p packet) (*Message, bool) {
	m := &Message{
		Frame: p.frame, Time: p.time, Source: p.src, Destination: p.dst,
		Fragments: p.fragments, Groups: []Group{}, Problems: []Problem{},
	}
	m.note(p.incomplete != "", p.incomplete)
	switch {
	case p.protocol == pim.Protocol:
		m.describePIM(p)
	case p.protocol == mld.Protocol && mld.IsMLD(p.payload):
		m.describeMLD(p)
	default:
		return nil, false
	}
	return m, true
}

func (m *Message) note(present bool, problem Problem) {
	if present {
		m.Problems = append(m.Problems, problem)
	}
}

func (m *Message) findRPs(rps *rpmap.Map) {
	for i := range m.Groups {
		g := &m.Groups[i]
		if result := rps.Lookup(g.Group); result.Origin == rpmap.Embedded && !g.Prefix.IsValid() {
			g.EmbeddedRP, g.reason = result.RP, result.Reason
			if result.Reason != 0 {
				g.NoRP = result.Reason.Code()
			}
		}
	}
}
