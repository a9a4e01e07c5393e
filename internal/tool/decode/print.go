package decode

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
)

// printer writes messages as they come. Write errors stay in w until close.
type printer struct {
	w     *bufio.Writer
	json  bool
	count int
	err   error
}

func (p *printer) print(m *Message) {
	p.count++
	if !p.json {
		fmt.Fprintln(p.w, m)
		return
	}
	separator := ","
	if p.count == 1 {
		separator = "["
	}
	object, err := json.Marshal(m)
	p.err = cmp.Or(p.err, err)
	fmt.Fprintf(p.w, "%s\n%s", separator, object)
}

func (p *printer) close() error {
	switch {
	case p.json && p.count == 0:
		fmt.Fprintln(p.w, "[]")
	case p.json:
		fmt.Fprintln(p.w, "\n]")
	}
	return cmp.Or(p.w.Flush(), p.err)
}

// String returns the message's line, with the time of day in UTC.
func (m *Message) String() string {
	var line strings.Builder
	clock := "-"
	if !m.Time.IsZero() {
		clock = m.Time.Format("15:04:05.000000")
	}
	protocol := strings.ReplaceAll(strings.ToUpper(string(m.Protocol)), "V", "v")
	fmt.Fprintf(&line, "%d %s %v > %v %s %s", m.Frame, clock, m.Source, m.Destination, protocol, m.Summary)

	shown := map[string]bool{}
	for _, g := range m.Groups {
		if note := g.rpNote(); !shown[note] {
			shown[note] = true
			line.WriteString(note)
		}
	}
	if m.Fragments > 1 {
		fmt.Fprintf(&line, " [%d fragments]", m.Fragments)
	}
	for _, problem := range m.Problems {
		fmt.Fprintf(&line, " [%s]", strings.ReplaceAll(string(problem), "_", " "))
	}
	return line.String()
}

func (g Group) rpNote() string {
	switch {
	case g.EmbeddedRP.IsValid():
		return fmt.Sprintf(" [embedded RP %v]", g.EmbeddedRP)
	case g.reason != 0:
		return fmt.Sprintf(" [%v has no RP: %v]", g.Group, g.reason)
	}
	return ""
}
