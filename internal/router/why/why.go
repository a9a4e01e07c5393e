// Package why explains a missing stream. It walks this router's part of the
// path, stops at the first broken step, and says what to do. It does no I/O.
//
// To teach it a new cause, declare a [Cause] and a check in the file of their
// step, list the check in [checks], and add a row to docs/troubleshooting.md.
package why

import (
	"fmt"

	"pimd/internal/api"
	"pimd/internal/base/report"
)

// checks run in this order. Those of one step share its name.
var checks = []struct {
	step  string
	check func(*Case) finding
}{
	{"mapping", (*Case).mapping},

	{"rp-role", (*Case).role},

	{"policy", (*Case).rpPolicy},
	{"policy", (*Case).boundary},
	{"policy", (*Case).joinPolicy},
	{"policy", (*Case).sourcePolicy},
	{"policy", (*Case).lastRefusal},

	{"hop-limit", (*Case).hopLimit},

	{"source", (*Case).linkLocalSource},
	{"source", (*Case).unlistedSourceLink},
	{"source", (*Case).offLinkSource},
	{"source", (*Case).hidden},
	{"source", (*Case).input},
	{"source", (*Case).batches},

	{"route", (*Case).route},
	{"route", (*Case).gateway},
	{"route", (*Case).loop},
	{"route", (*Case).unicast},

	{"neighbor", (*Case).proxy},
	{"neighbor", (*Case).unusableLink},
	{"neighbor", (*Case).upstreamInterface},
	{"neighbor", (*Case).bfd},
	{"neighbor", (*Case).hellos},
	{"neighbor", (*Case).neighbor},

	{"dr", (*Case).querierRule},
	{"dr", (*Case).dr},
	{"register", (*Case).register},
	{"source", (*Case).localSource},

	{"listeners", (*Case).otherSources},
	{"listeners", (*Case).listeners},

	{"assert", (*Case).assert},
	{"entry", (*Case).entry},
	{"counters", (*Case).proxySilence},
	{"counters", (*Case).counters},

	{"output", (*Case).sourceTree},
	{"output", (*Case).outputMTU},
	{"output", (*Case).tooBig},
	{"output", (*Case).outputLoss},
	{"output", (*Case).output},
	{"output", (*Case).filtered},

	{"register", (*Case).registersEnd},

	{"output", (*Case).secondForwarder},
	{"others", (*Case).refusedOnLink},
	{"others", (*Case).others},
}

// Cause is a reason for which a stream is missing.
type Cause struct {
	Code  string // released: scripts read it
	Blame Blame
}

// Blame says where the fault behind a Cause is to be sought.
type Blame uint8

// A trace goes by these to tell a fault from its symptoms.
const (
	Nobody     Blame = iota
	Here             // on this router or its links
	Upstream         // toward the source
	Downstream       // toward the listener
)

// counted is the Cause of a drop or refusal that has a counter.
func counted(c *report.Counter) Cause { return Cause{c.Name, Here} }

// Verdict is the result of a walk.
type Verdict struct {
	Steps []api.Step // those that apply, up to the first that fails
	Cause Cause      // of that failure
	// Tentative says that a longer Sample could change the verdict.
	Tentative bool
}

// Last returns the step that failed, or else the final one.
func (v Verdict) Last() api.Step { return v.Steps[len(v.Steps)-1] }

// Walk runs the checks until one fails.
func Walk(c Case) (v Verdict) {
	c.narrow()
	for _, step := range checks {
		f := step.check(&c)
		if f.detail == "" {
			continue
		}
		v.Steps = append(v.Steps, api.Step{Step: step.step, OK: f.cause.Blame == Nobody, Code: f.cause.Code, Detail: f.detail, Advice: f.advice})
		if v.Cause = f.cause; f.cause.Blame != Nobody {
			break
		}
	}
	v.Tentative = c.tentative
	return v
}

// finding is the result of one check. The zero value is a check that does not apply.
type finding struct {
	cause          Cause
	detail, advice string
}

func fine(format string, args ...any) finding { return finding{detail: fmt.Sprintf(format, args...)} }

func broken(cause Cause, format string, args ...any) finding {
	return finding{cause: cause, detail: fmt.Sprintf(format, args...)}
}

func (f finding) do(format string, args ...any) finding {
	f.advice = fmt.Sprintf(format, args...)
	return f
}
