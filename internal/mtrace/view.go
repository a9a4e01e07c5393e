package mtrace

import (
	"cmp"
	"net/netip"

	"pimd/mroute"
)

// Question is what a trace asks of one router.
type Question struct {
	mroute.Flow
	Out    mroute.IfIndex // on which a Request came; zero for a Query
	Client netip.Addr

	// Explain asks for a Note. The rest is set only with it.
	Explain      bool
	Run          uint16 // the same for all Questions of one trace
	OnSourcePath bool   // the router before has turned toward the source
}

// View is a router's answer: the forwarding information of section 4.2.2, step 4.
type View struct {
	Local netip.Addr // names the router

	In        mroute.IfIndex // zero without a route, and at the root of a shared tree
	InAddr    netip.Addr     // our link-local address there
	Upstream  netip.Addr     // RPF', or else the next hop if there is one
	Neighbor  bool           // Upstream is a PIM neighbor
	Direct    bool           // the source is on In
	PrefixLen uint8          // of the route to the source, or SharedTree
	Packets   uint64
	IsRP      bool

	Out                 mroute.IfIndex // zero for a Query from afar
	OutAddr             netip.Addr     // our global address there
	NoMulticast         bool           // on Out
	Forwards            bool           // onto Out
	WrongLastHop        bool           // another router serves the client's link
	InScoped, OutScoped bool           // a boundary stops the group
	PruneSent           bool

	Note Note
}

// pimSparseMode is the IANAipMRouteProtocol of PIM-SM.
const pimSparseMode = 8

var allPIMRouters = netip.MustParseAddr("ff02::d")

// response is section 4.2.2, steps 3 to 11. It reports whether the trace ends here.
func (v View) response(q Question) (r Response, ends bool) {
	r = Response{Out: v.Out, OutPackets: NoCount}
	atRoot := v.IsRP && !q.Source.IsValid()
	switch {
	case v.OutScoped: // whoever asks is outside the zone, and learns nothing of it
		r.Local, r.Code = v.Local, Scoped
		return r, true
	case v.In == 0 && !atRoot:
		if r.Code = NoRoute; q.Explain {
			r.Local, r.Packets, r.PrefixLen = v.Local, v.Packets, v.PrefixLen
		}
		return r, true
	}
	r.In, r.Local, r.InPackets, r.Packets = v.In, v.Local, NoCount, v.Packets
	r.PrefixLen, r.MulticastProtocol = v.PrefixLen, pimSparseMode
	if !v.Direct && !atRoot {
		r.Remote = cmp.Or(v.Upstream, allPIMRouters)
	}
	switch {
	case v.NoMulticast:
		r.Code, ends = NoMulticast, true
	// One who asks for notes is led on: a tree is often missing for a reason further up.
	case v.Out != 0 && v.Out == v.In:
		r.Code, ends = RPFIf, !q.Explain
	case v.Out != 0 && !v.Forwards && q.Group.IsValid():
		r.Code, ends = WrongIf, !q.Explain
	case v.InScoped:
		r.Code = Scoped
	case atRoot:
		r.Code = ReachedRP
	case v.PruneSent:
		r.Code = PruneSent
	}
	return r, ends || v.InScoped || atRoot || v.Direct || q.Explain && !v.Neighbor
}

// repeats reports whether a trace has come back to a router, and leaves it the same way again.
func (r Response) repeats(earlier Response) bool {
	return r.Local.IsValid() && r.Remote.IsValid() && r.Local == earlier.Local && r.Remote == earlier.Remote &&
		r.In == earlier.In && (r.PrefixLen == SharedTree) == (earlier.PrefixLen == SharedTree)
}
