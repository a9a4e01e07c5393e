package plan

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"
)

func TestFindLSP(t *testing.T) {
	pe, core := addr("198.51.100.2"), addr("10.0.0.2")
	plain, labelled := Hop{Gateway: core}, Hop{Gateway: core, Labels: Stack{102}}
	route := func(p string, hops ...Hop) KernelRoute { return KernelRoute{Prefix: prefix(p), Hops: hops} }
	tests := []struct {
		name     string
		nextHop  netip.Addr
		route    KernelRoute
		adjacent bool
		want     Hop
		why      string
	}{
		{"labelled host route", pe, route("198.51.100.2/32", labelled), false, labelled, ""},
		{"on our link", pe, route("198.51.100.0/24", Hop{}), false, Hop{Gateway: pe}, ""},
		{"its own gateway", pe, route("198.51.100.2/32", Hop{Gateway: pe}), false, Hop{Gateway: pe}, ""},
		{"we are the penultimate hop", pe, route("198.51.100.2/32", plain), true, plain, ""},
		{"the labelled one of two hops", pe, route("198.51.100.2/32", plain, labelled), false, labelled, ""},
		{"IGP route without a label", pe, route("198.51.100.2/32", plain), false, Hop{}, "has no label"},
		{"default route", pe, route("0.0.0.0/0", plain), true, Hop{}, "has no label"},
		{"label of an aggregate", pe, route("198.51.100.0/24", labelled), false, Hop{}, "takes a /32"},
		{"link down", pe, route("198.51.100.2/32"), false, Hop{}, "is down"},
		{"ourselves", pe, KernelRoute{Local: true}, false, Hop{}, "address of this router"},
		{"IPv6 on our link", addr("2001:db8::2"), route("2001:db8::/64", Hop{}), false, Hop{Gateway: addr("2001:db8::2")}, ""},
		{"IPv6 by a 6PE route", addr("2001:db8::2"), route("2001:db8::2/128", labelled), true, Hop{}, "one of our links"},
	}
	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			lsp, err := FindLSP(test.nextHop, test.route, func(Hop) bool { return test.adjacent })
			if !reflect.DeepEqual(lsp.Hop, test.want) {
				t.Errorf("got %+v, want %+v", lsp.Hop, test.want)
			}
			if (err == nil) != (test.why == "") || err != nil && !strings.Contains(err.Error(), test.why) {
				t.Errorf("got error %v, want %q", err, test.why)
			}
		})
	}
}
