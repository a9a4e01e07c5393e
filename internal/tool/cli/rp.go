package cli

import (
	"fmt"
	"io"
	"net/netip"
	"strings"

	"pimd/internal/base/setting"
	"pimd/internal/base/table"
	"pimd/rpmap"
)

// mapping is a row of `pimd rp --json`.
type mapping struct {
	Group    netip.Addr   `json:"group"`
	Scope    uint8        `json:"scope"`
	RP       netip.Addr   `json:"rp,omitzero"`
	Origin   string       `json:"origin"`
	Range    netip.Prefix `json:"range,omitzero"`
	Code     string       `json:"code,omitzero"`
	Reason   string       `json:"reason,omitzero"`
	Embedded *embedded    `json:"embedded,omitzero"`
}

type embedded struct {
	RIID    uint8  `json:"riid"`
	Plen    uint8  `json:"plen"`
	Prefix  string `json:"prefix"`
	GroupID uint32 `json:"group_id"`
}

// RP prints the RP of each group, or why it has none.
func RP(out Output, chain *rpmap.Map, groups []netip.Addr) error {
	var rows []mapping
	for _, group := range groups {
		rows = append(rows, lookUp(chain, group))
	}
	if out.JSON {
		return table.WriteJSON(out, table.Rows(rows...))
	}
	var texts []string
	for _, m := range rows {
		texts = append(texts, m.text())
	}
	_, err := io.WriteString(out, strings.Join(texts, "\n"))
	return err
}

func lookUp(chain *rpmap.Map, group netip.Addr) mapping {
	result := chain.Lookup(group)
	f, _ := rpmap.Split(group)
	m := mapping{Group: group, Scope: f.Scope, RP: result.RP, Origin: result.Origin.String(), Range: result.Range}
	if result.Reason != 0 {
		m.Code, m.Reason = result.Reason.Code(), result.Reason.String()
	}
	if result.Origin == rpmap.Embedded {
		m.Embedded = &embedded{RIID: f.RIID, Plen: f.Plen, Prefix: quads(f.Prefix, 4), GroupID: f.GroupID}
	}
	return m
}

func (m mapping) text() string {
	text := labelled("group  ", fmt.Sprintf("%s, of scope %d (%s)", m.Group, m.Scope, setting.ScopeName(m.Scope)))
	if m.Embedded != nil {
		text += drawFields(m.Group)
	}
	switch {
	case m.Code == rpmap.ReasonNoMapping.Code():
		return text + labelled("rp     ", "none in the config; a running daemon may know one from a BSR: see pimd show rp")
	case !m.RP.IsValid():
		return text + labelled("rp     ", "none: "+m.Reason)
	case m.Embedded != nil:
		return text + labelled("rp     ", fmt.Sprintf("%s, embedded: the first %d bits of the prefix, then the RIID", m.RP, m.Embedded.Plen))
	}
	return text + labelled("rp     ", fmt.Sprintf("%s, %s for %s", m.RP, m.Origin, m.Range))
}

// drawFields draws an address as RFC 3956 section 3 does.
func drawFields(group netip.Addr) string {
	f, _ := rpmap.Split(group)
	rule, titles, values := "+", "|", "|"
	for _, field := range [][2]string{
		{"", "ff"},
		{"flags", fmt.Sprintf("%x", f.Flags)},
		{"scope", fmt.Sprintf("%x", f.Scope)},
		{"rsvd", fmt.Sprintf("%x", f.Reserved)},
		{"RIID", fmt.Sprintf("%x", f.RIID)},
		{"plen", fmt.Sprintf("%02x = %d", f.Plen, f.Plen)},
		{"network prefix", quads(f.Prefix, 4)},
		{"group ID", quads(uint64(f.GroupID), 2)},
	} {
		width := max(len(field[0]), len(field[1]))
		rule += strings.Repeat("-", width+2) + "+"
		titles += fmt.Sprintf(" %-*s |", width, field[0])
		values += fmt.Sprintf(" %-*s |", width, field[1])
	}
	const margin = "       "
	return margin + strings.Join([]string{rule, titles, values, rule}, "\n"+margin) + "\n"
}

// quads writes the low 16n bits of v as part of an address.
func quads(v uint64, n int) string {
	parts := make([]string, n)
	for i := range parts {
		parts[i] = fmt.Sprintf("%04x", uint16(v>>(16*(n-1-i))))
	}
	return strings.Join(parts, ":")
}
