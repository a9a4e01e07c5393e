package table

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func columns(titles ...string) []Column[[]string] {
	var list []Column[[]string]
	for i, title := range titles {
		list = append(list, Column[[]string]{Title: title, Cell: func(row []string) string { return row[i] }})
	}
	return list
}

func TestLayout(t *testing.T) {
	const long = "2001:1db8:1111:2222:3333:4444:5555:6666"
	var out strings.Builder
	err := Write(&out, columns("group", "source", "rp", "out"), Rows(
		[]string{long, long, long, "eth0"},
		[]string{"東京\x1b", "", "", "eth1"}))
	want := `GROUP                                    SOURCE                                   OUT
2001:1db8:1111:2222:3333:4444:5555:6666  2001:1db8:1111:2222:3333:4444:5555:6666  eth0
    rp: 2001:1db8:1111:2222:3333:4444:5555:6666
東京\u001b                               -                                        eth1
`
	if err != nil || out.String() != want {
		t.Errorf("got %v and\n%s", err, &out)
	}
}

func TestAnyTableFitsAndLosesNothing(t *testing.T) {
	cell := rapid.StringMatching(`([x界\n]{1,45} ){0,5}x{0,130}`)
	rapid.Check(t, func(t *rapid.T) {
		rows := rapid.SliceOfN(rapid.SliceOfN(cell, 4, 4), 0, 4).Draw(t, "rows")
		var out strings.Builder
		if err := Write(&out, columns("a", "b", "c", "d"), Rows(rows...)); err != nil {
			t.Fatal(err)
		}
		for line := range strings.SplitSeq(out.String(), "\n") {
			if columnsOf(line) > Width {
				t.Fatalf("too wide: %q", line)
			}
		}
		for _, mark := range []string{"x", "界"} {
			if got, want := strings.Count(out.String(), mark), strings.Count(fmt.Sprint(rows), mark); got != want {
				t.Fatalf("%d of %d %s are left", got, want, mark)
			}
		}
	})
}

func TestJSON(t *testing.T) {
	for want, rows := range map[string][]string{"[]\n": nil, "[\n  \"a\",\n  \"\\u202e\"\n]\n": {"a", "\u202e"}} {
		var out strings.Builder
		if err := WriteJSON(&out, Rows(rows...)); err != nil || out.String() != want {
			t.Errorf("got %q, %v; want %q", &out, err, want)
		}
	}
}

func TestAFailedListingDoesNotLookWhole(t *testing.T) {
	cut := errors.New("cut")
	rows := func(yield func([]string, error) bool) { _ = yield([]string{"a"}, nil) && yield(nil, cut) }
	var text, array strings.Builder
	if err := Write(&text, columns("a"), rows); !errors.Is(err, cut) || text.Len() > 0 {
		t.Errorf("got %q, %v", &text, err)
	}
	if err := WriteJSON(&array, rows); !errors.Is(err, cut) || json.Valid([]byte(array.String())) {
		t.Errorf("got %q, %v", &array, err)
	}
}
