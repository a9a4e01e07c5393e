package plan

import (
	"strconv"
	"strings"
)

// Label is an MPLS label value.
type Label uint32

// Label values of RFC 3032 section 2.1.
const (
	IPv6ExplicitNull Label = 2
	ImplicitNull     Label = 3
	FirstUnreserved  Label = 16
	MaxLabel         Label = 1<<20 - 1
)

// Stack is a label stack, outermost first.
type Stack []Label

// Size is what the stack adds to a packet, in bytes.
func (s Stack) Size() int { return 4 * len(s) }

// String writes the stack as ip-route does.
func (s Stack) String() string {
	words := make([]string, len(s))
	for i, label := range s {
		words[i] = strconv.FormatUint(uint64(label), 10)
	}
	return strings.Join(words, "/")
}
