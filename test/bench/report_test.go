package main

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestRowsAreJudged(t *testing.T) {
	file, f := filepath.Join(t.TempDir(), "figures"), figures{}
	const text = "BenchmarkA/10 1 1 ms 0 lost\nBenchmarkA/10 1 2 ms 0 lost\nBenchmarkA/10 1 6 ms 3 lost\nnoise\nBenchmarkB-2 \t 77\t 20 ms\n"
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := f.read(file); err != nil {
		t.Fatal(err)
	}
	for r, want := range map[row][]string{
		{"", "A/* ms", "B ms", target{atMost, 0.1}}: {"2 (1 to 6)", "20", "0.1 (0.05 to 0.3)", "3, 1", "at most 0.1", "yes"},
		{"", "A/10 ms", "", target{atLeast, 3}}:     {"2 (1 to 6)", "", "", "3", "at least 3", "**no**, by 1"},
		{"", "A/10 lost", "", none}:                 {"0 (0 to 3)", "", "", "3", "never above 0", "**no**, by 3"},
		{"", "B ms", "A/1 ms", tenfold}:             {"20", "", "", "1, 0", "at most 12", "not measured"},
	} {
		if got := r.cells(f)[1:]; !slices.Equal(got, want) {
			t.Errorf("%v: got %q, want %q", r, got, want)
		}
	}
}
