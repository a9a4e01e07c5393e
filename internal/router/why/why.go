// Package why explains a missing stream. It walks this router's part of the
// path, stops at the first broken step, and says what to do. It does no I/O.
package why

import (
	"fmt"
	"time"

	"pimd/internal/api"
	"pimd/internal/base/report"
	"pimd/mroute"
	"pimd/pim"
)

// Case is all that a walk looks at.
type Case struct {
	pim.FlowState
	Fault    *report.Fault // the last drop or refusal that concerned the flow
	FaultAge time.Duration
	Name     func(mroute.IfIndex) string
}

// Walk returns the steps that apply, up to the first that fails.
func Walk(c Case) []api.Step {
	checks := []struct {
		name  string
		check func() finding
	}{
		{"mapping", c.mapping}, {"rp-role", c.role}, {"policy", c.policy}, {"hop-limit", c.hopLimit},
		{"route", c.route}, {"neighbor", c.neighbor}, {"dr", c.dr}, {"register", c.register},
		{"listeners", c.listeners}, {"assert", c.assert}, {"entry", c.entry}, {"counters", c.counters},
	}
	var steps []api.Step
	for _, step := range checks {
		f := step.check()
		if f.detail == "" {
			continue
		}
		steps = append(steps, api.Step{Step: step.name, OK: f.code == "", Code: f.code, Detail: f.detail, Advice: f.advice})
		if f.code != "" {
			break
		}
	}
	return steps
}

// finding is the result of one check. The zero value is a check that does not apply.
type finding struct{ code, detail, advice string }

func fine(format string, args ...any) finding { return finding{detail: fmt.Sprintf(format, args...)} }

func broken(code, format string, args ...any) finding {
	return finding{code: code, detail: fmt.Sprintf(format, args...)}
}

func (f finding) do(format string, args ...any) finding {
	f.advice = fmt.Sprintf(format, args...)
	return f
}
