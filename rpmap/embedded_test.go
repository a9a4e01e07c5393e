package rpmap

import (
	"fmt"
	"net/netip"
	"testing"
)

func TestRFC3956Section5Examples(t *testing.T) {
	m := New(Options{})
	for _, c := range [][2]string{
		{"ff7%x:%x40:2001:db8:beef:feed:1234:5678", "2001:db8:beef:feed::%x"},
		{"ff7%x:%x20:2001:db8:1:2:3:4", "2001:db8::%x"},
		{"ff7%x:%x20:2001:db8:dead:2:3:4", "2001:db8::%x"},
		{"ff7%x:%x30:2001:db8:beef:2:3:4", "2001:db8:beef::%x"},
	} {
		for x := 3; x <= 0xf; x++ {
			for y := 1; y <= 0xf; y++ {
				group := addr(fmt.Sprintf(c[0], x, y))
				want := Result{RP: addr(fmt.Sprintf(c[1], y)), Origin: Embedded, Range: prefix("ff70::/12")}
				if got := m.Lookup(group); got != want {
					t.Errorf("%v: got %+v, want %+v", group, got, want)
				}
			}
		}
	}
}

func TestEveryPlen(t *testing.T) {
	m := New(Options{Static: []Entry{entry("ff00::/8", "2001:db8::99", 0)}})
	for plen := range 256 {
		got := m.Lookup(addr(fmt.Sprintf("ff7e:1%02x:bfff:ffff:ffff:ffff:ffff:ffff", plen)))
		want := Result{Origin: Embedded, Range: prefix("ff70::/12")}
		switch {
		case plen == 0:
			want.Reason = ReasonPlenZero
		case plen > 64:
			want.Reason = ReasonPlenTooLong
		default:
			want.RP = netip.PrefixFrom(addr("bfff:ffff:ffff:ffff::"), plen).Masked().Addr().Next()
		}
		if got != want {
			t.Errorf("plen %d: got %+v, want %+v", plen, got, want)
		}
	}
}

func TestEmbedIsTheInverseOfLookup(t *testing.T) {
	m := New(Options{})
	for _, rp := range []string{"2001:db8::1", "fd00:1:2:3::f"} {
		for scope := uint8(3); scope <= 0xe; scope++ {
			group, err := Embed(addr(rp), scope, 0xfedcba98)
			fields, _ := Split(group)
			if err != nil || m.Lookup(group).RP != addr(rp) || fields.Scope != scope || fields.GroupID != 0xfedcba98 {
				t.Errorf("Embed(%s, %d) = %v, %v", rp, scope, group, err)
			}
		}
	}
}

func TestEmbedRefuses(t *testing.T) {
	for _, rp := range []string{"2001:db8::", "2001:db8::10", "2001:db8::1:0:0:1", "fe80::1", "::1", "ff0e::1", "192.0.2.1"} {
		if group, err := Embed(addr(rp), 0xe, 1); err == nil {
			t.Errorf("%s was embedded in %v", rp, group)
		}
	}
	for _, scope := range []uint8{0, 1, 2, 0xf, 0x15} {
		if group, err := Embed(addr("2001:db8::1"), scope, 1); err == nil {
			t.Errorf("scope %#x gave %v", scope, group)
		}
	}
}
