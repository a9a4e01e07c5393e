package bpf

import (
	"fmt"
	"strings"
)

// label is the name of our filters, such as "pimd1:qa:red". It is the one note
// that a later process can always read, so it says whose filter this is, and
// what to undo with it. Later versions keep the three fields.
type label struct {
	instance string
	owned
}

// owned says which of an interface's settings are our doing.
type owned struct {
	qdisc, allmulti bool
}

func (o owned) or(other owned) owned {
	return owned{o.qdisc || other.qdisc, o.allmulti || other.allmulti}
}

func (l label) String() string {
	flags := ""
	if l.qdisc {
		flags += "q"
	}
	if l.allmulti {
		flags += "a"
	}
	return fmt.Sprintf("pimd%d:%s:%s", forwardLayoutLAYOUT_VERSION, flags, l.instance)
}

// taggedName is that of the filters for frames with a priority tag. It is no
// label, since an older release would take any label for its one filter.
func taggedName(instance string) string { return "pimd-tagged:" + instance }

// parseLabel accepts the label of any version.
func parseLabel(name string) (label, bool) {
	fields := strings.SplitN(name, ":", 3)
	if len(fields) != 3 || strings.TrimRight(fields[0], "0123456789") != "pimd" {
		return label{}, false
	}
	return label{fields[2], owned{strings.Contains(fields[1], "q"), strings.Contains(fields[1], "a")}}, true
}
