package bpf

import "testing"

func TestLargerSize(t *testing.T) {
	for _, c := range []struct{ size, expected, want int64 }{
		{1 << 17, 0, 1 << 20},
		{1 << 17, 500_000, 500_000},
		{500_000, 3_000_000, 3_000_000},
		{500_000, 500_000, 4_000_000},
		{1 << 17, 100_000_000, 1 << 23},
	} {
		if got := largerSize(c.size, c.expected); got != c.want {
			t.Errorf("%+v: got %d", c, got)
		}
	}
}
