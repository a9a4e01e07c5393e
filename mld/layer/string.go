package layer

import (
	"fmt"
	"net/netip"
	"strings"

	"pimd/mld/wire"
)

// String describes the message in one line.
func (m *MLD) String() string {
	name := m.Type.String()
	switch message := m.Message.(type) {
	case *wire.Query:
		return name + " " + query(message)
	case *wire.Report:
		var records []string
		for _, r := range message.Records {
			records = append(records, fmt.Sprint(" ", r.Type, " ", withSources(r.Group, r.Sources)))
		}
		return name + strings.Join(records, ";")
	case *wire.ReportV1:
		return fmt.Sprint(name, " ", message.Group)
	case *wire.Done:
		return fmt.Sprint(name, " ", message.Group)
	case *wire.Advertisement:
		return fmt.Sprintf("%s interval %gs query-interval %gs robustness %d",
			name, message.Interval.Seconds(), message.QueryInterval.Seconds(), message.Robustness)
	}
	return name
}

func query(q *wire.Query) string {
	text := "general"
	if q.Group.IsValid() {
		text = withSources(q.Group, q.Sources)
	}
	text += fmt.Sprintf(" max-response %gs", q.MaxResponse.Seconds())
	if !q.V1 {
		text += fmt.Sprintf(" robustness %d interval %gs", q.Robustness, q.Interval.Seconds())
	}
	if q.Suppress {
		text += " suppress"
	}
	return text
}

func withSources(group netip.Addr, sources []netip.Addr) string {
	if len(sources) == 0 {
		return group.String()
	}
	return fmt.Sprint(group, " ", sources)
}
