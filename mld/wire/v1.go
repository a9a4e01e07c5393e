package wire

import (
	"net/netip"
)

// v1Len is the length of every MLDv1 message (RFC 2710 section 3).
const v1Len = 24

// ReportV1 is an MLDv1 Report. It is sent to its group.
type ReportV1 struct{ Group netip.Addr }

// Decode implements Message.
func (r *ReportV1) Decode(b []byte) (err error) {
	r.Group, err = decodeV1(b, TypeReportV1)
	return err
}

// Append implements Message.
func (r *ReportV1) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	w := beginV1(b, TypeReportV1, 0, r.Group)
	return w.finish(src, dst)
}

// Done is an MLDv1 Done. It is sent to AllRouters.
type Done struct{ Group netip.Addr }

// Decode implements Message.
func (d *Done) Decode(b []byte) (err error) {
	d.Group, err = decodeV1(b, TypeDone)
	return err
}

// Append implements Message.
func (d *Done) Append(b []byte, src, dst netip.Addr) ([]byte, error) {
	w := beginV1(b, TypeDone, 0, d.Group)
	return w.finish(src, dst)
}

func decodeV1(b []byte, t Type) (group netip.Addr, err error) {
	if err := expect(b, t, v1Len); err != nil {
		return netip.Addr{}, err
	}
	return addrAt(b[8:]), nil
}

func beginV1(b []byte, t Type, maxResponse uint16, group netip.Addr) writer {
	w := begin(b, t, 0)
	w.uint16(maxResponse)
	w.uint16(0)
	w.addrs(group)
	return w
}
