package mld

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
)

func (b *bench) wantRows(want string) {
	b.t.Helper()
	b.advance()
	b.want("rows", fmt.Sprintf("%+v", slices.Collect(b.Groups(lan, netip.Addr{}))), want)
}

func TestGroupRows(t *testing.T) {
	const start = "[{Address:ff0e::1 "
	inExclude(t).wantRows(start + "Mode:2 Sources:[2001:db8::63 2001:db8::64] Version:2 Static:false Upstream:false Uptime:20s Expires:4m20s}]")
	inInclude(t).wantRows(start + "Mode:1 Sources:[2001:db8::61 2001:db8::62] Version:2 Static:false Upstream:false Uptime:10s Expires:4m20s}]")
	newBench(t, staticJoins("*"), version1).wantRows(start + "Mode:2 Sources:[] Version:1 Static:true Upstream:false Uptime:0s Expires:0s}]")
}
