package rig

import (
	"fmt"

	"pimd/internal/tool/lab"
	"pimd/test/labtest"
)

// LAN joins nodes with a switch. The first is "lan1".
func (r *Rig) LAN(nodes ...*lab.Node) *lab.Net {
	r.T.Helper()
	r.lans++
	return labtest.LAN(r.T, r.Lab, fmt.Sprint("lan", r.lans), nodes...)
}
