package sim

import (
	"fmt"
	"net/netip"
	"regexp"
	"strings"

	"github.com/google/gopacket"

	"pimd/internal/api"
	mldwire "pimd/mld/wire"
	"pimd/mroute"
	"pimd/pim"
	"pimd/pim/layer"
	"pimd/pim/wire"
)

// transcript tells what happens, with names for addresses. A nil one does nothing.
type transcript struct {
	net    *network
	text   strings.Builder
	groups map[netip.Addr]string
	// everything adds upcalls, Hellos, General Queries and the answers to them.
	everything bool
	last       string // the last line without its time
	repeats    int
}

func (n *network) record() *transcript {
	n.log = &transcript{net: n, groups: map[netip.Addr]string{}}
	return n.log
}

var addressPattern = regexp.MustCompile(`\b(2001|fe80|ff[0-9a-f]{2}):[0-9a-f:]*[0-9a-f]\b`)

func (t *transcript) String() string {
	t.flush()
	names := map[string]string{}
	for _, r := range t.net.nodes {
		names[address(1, 0x2001, 0xdb8, r.id+1).String()] = r.name
	}
	for _, p := range t.net.ports {
		names[p.linkLocal.String()], names[p.global.String()] = p.node.name, p.node.name
	}
	for _, h := range t.net.hosts {
		names[h.addr.String()] = h.name
	}
	for addr, name := range t.groups {
		names[addr.String()] = name
	}
	return addressPattern.ReplaceAllStringFunc(t.text.String(), func(addr string) string {
		if name, ok := names[addr]; ok {
			return name
		}
		return addr
	})
}

func (t *transcript) flush() {
	if t.repeats > 0 {
		fmt.Fprintf(&t.text, "%9s  and %d more\n", "", t.repeats)
	}
	t.last, t.repeats = "", 0
}

// say adds a line of narration.
func (t *transcript) say(format string, args ...any) {
	if t != nil {
		t.flush()
		fmt.Fprintf(&t.text, "%9.4f  # %s\n", t.net.now.Sub(epoch).Seconds(), fmt.Sprintf(format, args...))
	}
}

func (t *transcript) line(who, where, what string) {
	line := fmt.Sprintf("%-6s %-8s %s", who, where, what)
	if line == t.last {
		t.repeats++
		return
	}
	t.flush()
	t.last = line
	fmt.Fprintf(&t.text, "%9.4f  %s\n", t.net.now.Sub(epoch).Seconds(), line)
}

var noise = regexp.MustCompile(` holdtime 210s| tag 0x\w+| \d+ bytes`)

func (t *transcript) pim(r *node, p mroute.Packet) {
	if t == nil {
		return
	}
	var msg layer.PIM
	_ = msg.DecodeFromBytes(p.Payload, gopacket.NilDecodeFeedback) // String tells of an error
	what, where := noise.ReplaceAllString(msg.String(), ""), "unicast"
	if hello, ok := msg.Message.(*wire.Hello); ok && hello.Holdtime == 0 {
		what = "goodbye"
	} else if ok && !t.everything {
		return
	}
	if p.IfIndex != 0 {
		where = r.port(p.IfIndex).link.name
	} else {
		what += " to " + p.Dst.String()
	}
	t.line(r.name, where, what)
}

func (t *transcript) mld(who string, l *link, p mroute.Packet) {
	if t == nil {
		return
	}
	var decoder mldwire.Decoder
	msg, _ := decoder.Decode(p.Payload)
	switch m := msg.(type) {
	case *mldwire.Query:
		if m.Group.IsValid() {
			t.line(who, l.name, fmt.Sprintf("MLD query %v%s", m.Group, listed(m.Sources)))
		} else if t.everything {
			t.line(who, l.name, "MLD general query")
		}
	case *mldwire.Report:
		for _, r := range m.Records {
			if r.Type > mldwire.IsExclude || t.everything {
				t.line(who, l.name, fmt.Sprintf("MLD %v %v%s", r.Type, r.Group, listed(r.Sources)))
			}
		}
	case *mldwire.ReportV1:
		t.line(who, l.name, fmt.Sprint("MLDv1 report ", m.Group))
	case *mldwire.Done:
		t.line(who, l.name, fmt.Sprint("MLDv1 done ", m.Group))
	}
}

func listed(sources []netip.Addr) string {
	if len(sources) == 0 {
		return ""
	}
	return fmt.Sprint(" ", sources)
}

func (t *transcript) change(r *node, c pim.Change) {
	switch {
	case t == nil:
	case c.Delete:
		t.line(r.name, "kernel", c.String()+" deleted")
	default:
		t.line(r.name, "kernel", r.describe(c.Entry))
	}
}

func (r *node) describe(e mroute.Entry) string {
	var out []string
	for _, index := range e.Out {
		out = append(out, r.port(index).link.name)
	}
	if e.Punt {
		out = append(out, "daemon")
	}
	text := fmt.Sprintf("%v %s -> %v", e.Flow, r.port(e.In).link.name, out)
	if e.AltIn != 0 {
		text += ", watch " + r.port(e.AltIn).link.name
	}
	return text
}

var upcallNames = map[mroute.UpcallKind]string{
	mroute.Miss: "miss", mroute.WrongInterface: "wrong interface", mroute.Punted: "punted",
	mroute.OnAltIn: "watched", mroute.HopLimitExceeded: "hop limit",
}

func (t *transcript) upcall(r *node, u mroute.Upcall) {
	if t != nil && t.everything {
		t.line(r.name, "upcall", fmt.Sprint(u.Flow, " ", upcallNames[u.Kind], " ", r.core.Name(u.In)))
	}
}

// routes lists a router's routes without their timers and counters.
func (r *node) routes() (lines []string) {
	for page, more := r.core.Routes(api.Filter{}), true; more; {
		var rows []api.Route
		rows, more = page()
		for _, row := range rows {
			lines = append(lines, describeRoute(row))
		}
	}
	return lines
}

func describeRoute(row api.Route) string {
	words := []string{fmt.Sprintf("%v %s -> %v", mroute.Flow{Source: row.Source, Group: row.Group}, row.Incoming, row.Outgoing)}
	add := func(present bool, word string) {
		if present {
			words = append(words, word)
		}
	}
	add(row.Upstream.IsValid(), "from "+row.Upstream.String())
	add(row.Joined, "joined")
	add(row.SPT, "spt")
	add(row.RPTPruned, "rpt-pruned")
	add(row.Keepalive > 0, "keepalive")
	add(row.Register != "", "register")
	add(row.Held, "held")
	for _, d := range row.Downstream {
		add(true, "| "+d.Interface)
		add(d.Listeners != "", d.Listeners)
		add(d.Join != "", d.Join)
		add(d.RPT != "", "rpt-"+d.RPT)
		add(d.Assert != "", "assert:"+d.AssertWinner.String())
	}
	return strings.Join(words, " ")
}

// tables adds every router's routes.
func (t *transcript) tables() {
	if t == nil {
		return
	}
	for _, r := range t.net.nodes {
		if r.core != nil {
			for _, route := range r.routes() {
				t.line(r.name, "route", route)
			}
		}
	}
}
