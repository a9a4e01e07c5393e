package why

import "pimd/internal/api"

// Outside is all that is told to a trace from beyond the scope boundary on an interface.
func Outside(name string) Verdict {
	step := api.Step{Step: "policy", Code: joinBounded.Code, Detail: "the boundary_scope of " + name + " stops the group", Advice: widenOrGo}
	return Verdict{Steps: []api.Step{step}, Cause: joinBounded}
}
