package main

import (
	"fmt"
	"io"
	"strings"
)

// row shows one of pimd's figures, and perhaps its ratio to another.
type row struct {
	label, ours    string
	other, against string
}

func report(w io.Writer, files []string, format func(figures) string) error {
	f := figures{}
	for _, file := range files {
		if err := f.read(file); err != nil {
			return err
		}
	}
	_, err := io.WriteString(w, format(f))
	return err
}

func table(f figures) string {
	text := "| Measure | pimd | Beside | Ratio |\n|---|---|---|---|\n"
	for _, r := range rows {
		text += "| " + strings.Join(r.cells(f), " | ") + " |\n"
	}
	return text
}

func (r row) cells(f figures) []string {
	if r.ours == "" {
		return []string{"**" + r.label + "**", "", "", ""}
	}
	ours, against := f.matching(r.ours), f.matching(r.against)
	switch {
	case len(ours) == 0 || r.against != "" && len(against) == 0:
		return []string{r.label, "not measured", "", ""}
	case r.against == "":
		return []string{r.label, ours.String(), "", ""}
	case against.median() == 0:
		return []string{r.label, ours.String(), r.other + ": 0", ""}
	}
	return []string{r.label, ours.String(), r.other + ": " + number(against.median()), number(ours.median() / against.median())}
}

// curves has a block for each router, as gnuplot reads them: routes that were done, CPU seconds, resident MiB.
func curves(f figures) (text string) {
	for _, router := range []string{ip6mr, pim6d} {
		for _, size := range plotted {
			median := func(unit string) float64 { return f[fmt.Sprintf("OneSource/%s/%d %s", router, size, unit)].median() }
			if done := median("done"); done > 0 {
				text += fmt.Sprintln(done, median("cpu-ms")/1000, median("idle-MiB")+median("added-MiB"))
			}
		}
		text += "\n\n"
	}
	return text
}
