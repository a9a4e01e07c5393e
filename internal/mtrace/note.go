package mtrace

import (
	"bytes"
	"net/netip"
	"strings"

	"pimd/internal/api"
	"pimd/internal/router/why"
)

// This file is pimd's extension. A client asks for notes with a transitive Extended
// Query Block, and each pimd adds one as an Augmented Response Block. Other
// routers pass both on unread, and other clients are sent none.

// typePimd is "pd". Neither kind of block has a registry of types.
const typePimd = 0x7064

// ask is the value of the Extended Query Block.
type ask struct {
	run uint16 // 15 bits that the Queries of one trace share
	// relay asks for a copy of each Reply to be handed back from neighbor to
	// neighbor: what breaks a stream often breaks unicast too.
	relay bool
}

const relayBit = 1 << 15

func (a ask) extension() Extension {
	value := a.run &^ relayBit
	if a.relay {
		value |= relayBit
	}
	return Extension{Transitive: true, Type: typePimd, Value: network.AppendUint16(nil, value)}
}

func (m *Message) ask() (ask, bool) {
	for _, e := range m.Extensions {
		if e.Type == typePimd {
			value := network.Uint16(e.Value)
			return ask{run: value &^ relayBit, relay: value&relayBit != 0}, true
		}
	}
	return ask{}, false
}

// Note is what a pimd says of its own hop.
type Note struct {
	Verdict   api.Step // the last step of its `why`
	Blame     why.Blame
	Tentative bool

	InName, OutName string
	RP, Source      netip.Addr
	IsRP            bool
	SSM             bool   // it takes the group for source-specific
	Joined          bool   // it has sent a Join upstream
	Forwards        bool   // onto the outgoing interface; NO_SPACE may take the place of the Code that says so
	MTU             uint16 // of the incoming interface
	Size            uint16 // of the largest packet seen to leave
}

const (
	noteFixed = 38
	// The bounds on its texts let a note fit any message.
	longestName, longestProse = 48, 320
)

func (n *Note) flags() []*bool { return []*bool{&n.Tentative, &n.IsRP, &n.Joined, &n.Forwards, &n.SSM} }

func (n *Note) texts() []*string {
	return []*string{&n.InName, &n.OutName, &n.Verdict.Step, &n.Verdict.Code, &n.Verdict.Detail, &n.Verdict.Advice}
}

// augment writes the fixed fields, then texts that each end with a zero byte. A later version may add more.
func (n Note) augment() Augment {
	b := []byte{byte(n.Blame), 0}
	for i, flag := range n.flags() {
		b[1] |= bit(*flag) << i
	}
	b = appendAddresses(network.AppendUint16(network.AppendUint16(b, n.MTU), n.Size), n.RP, n.Source)
	for _, text := range n.texts() {
		longest := longestName
		if text == &n.Verdict.Detail || text == &n.Verdict.Advice {
			longest = longestProse
		}
		b = append(append(b, shorten(*text, longest)...), 0)
	}
	return Augment{typePimd, b}
}

func shorten(text string, longest int) string {
	const more = "..."
	if len(text) <= longest {
		return text
	}
	return strings.ToValidUTF8(text[:longest-len(more)], "") + more
}

// note returns nil for a router that has left none that can be read.
func (r Response) note() *Note {
	b := r.augment(typePimd)
	if len(b) < noteFixed || why.Blame(b[0]) > why.Downstream {
		return nil
	}
	n := &Note{Blame: why.Blame(b[0]), MTU: network.Uint16(b[2:]), Size: network.Uint16(b[4:]), RP: address(b[6:]), Source: address(b[22:])}
	for i, flag := range n.flags() {
		*flag = b[1]>>i&1 != 0
	}
	b = b[noteFixed:]
	for _, text := range n.texts() {
		field, rest, ended := bytes.Cut(b, []byte{0})
		if !ended {
			return nil
		}
		*text, b = string(field), rest
	}
	n.Verdict.OK = n.Blame == why.Nobody
	return n
}
