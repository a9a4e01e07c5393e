package main

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestRowsAndCurves(t *testing.T) {
	file, f := filepath.Join(t.TempDir(), "figures"), figures{}
	const text = "BenchmarkA/10 1 1 ms 0 lost\nBenchmarkA/10 1 2 ms 0 lost\nBenchmarkA/10 1 6 ms 3 lost\nnoise\nBenchmarkB-2 \t 77\t 20 ms\n" +
		"BenchmarkOneSource/frr/100000 1 9000 done 60000 cpu-ms 40 added-MiB 10 idle-MiB\n"
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := f.read(file); err != nil {
		t.Fatal(err)
	}
	for r, want := range map[row][]string{
		{"", "A/* ms", "B", "B ms"}: {"2 (1 to 6)", "B: 20", "0.1"},
		{ours: "A/10 lost"}:         {"0 (0 to 3)", "", ""},
		{"", "B ms", "A", "A/1 ms"}: {"not measured", "", ""},
	} {
		if got := r.cells(f)[1:]; !slices.Equal(got, want) {
			t.Errorf("%v: got %q, want %q", r, got, want)
		}
	}
	if got := curves(f); got != "\n\n9000 60 50\n\n\n" {
		t.Errorf("the curves are %q", got)
	}
}
