package tomlfile

import (
	"math"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// suggest says what an unknown key among fields was probably meant to be.
func (d *Document) suggest(name string, fields []Field) string {
	names := make([]string, len(fields))
	for i, f := range fields {
		names[i] = f.name
	}
	homes := strings.Join(homesOf(name, "", "at the top, before any table", d.fields), " or ")
	near := nearest(name, names)
	switch {
	case near == "" && homes == "":
		return "allowed here: " + strings.Join(names, ", ")
	case near == "":
		return "it belongs " + homes
	}
	// The key that was meant is not reported as missing too.
	d.refuse(fields[slices.Index(names, near)])
	if homes == "" {
		return "did you mean " + near + "?"
	}
	return "did you mean " + near + "? If not, it belongs " + homes
}

// homesOf lists the tables that have a key of this name.
func homesOf(name, path, here string, fields []Field) (homes []string) {
	for _, f := range fields {
		key := join(path, f.name)
		switch {
		case f.name == name && f.children != nil:
			homes = append(homes, "in a table written "+f.header(key))
		case f.name == name:
			homes = append(homes, here)
		}
		homes = append(homes, homesOf(name, key, "under "+f.header(key), f.children)...)
	}
	return homes
}

// nearest returns the choice that word may be a slip for, if there is one.
func nearest(word string, choices []string) (best string) {
	word = strings.ReplaceAll(strings.ToLower(shorten(word)), "-", "_")
	distance := math.MaxInt
	for _, choice := range choices {
		edits := levenshtein.ComputeDistance(word, choice)
		plausible := edits <= (len(choice)+2)/3 ||
			len(word) > 3 && (strings.HasPrefix(choice, word) || strings.HasSuffix(choice, word))
		if plausible && edits < distance {
			best, distance = choice, edits
		}
	}
	return best
}
