package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
)

// advice says what was probably meant by an unknown key in a section, or at the top if that is empty.
func advice(settings []setting, section, key string) string {
	var siblings []string
	for _, s := range settings {
		if section == "" {
			siblings = append(siblings, s.section)
		} else if s.section == section {
			siblings = append(siblings, s.key)
		}
	}
	siblings = slices.Compact(siblings)
	key = strings.ToLower(key)
	if near, ok := nearest(key, siblings, max(2, len(key)/4)); ok {
		return fmt.Sprintf("did you mean %q?", strings.TrimPrefix(section+"."+near, "."))
	}
	var homes []string
	for _, s := range settings {
		if key == s.key || key == s.name() {
			homes = append(homes, fmt.Sprintf("%q indented under %q", s.key, s.section+":"))
		}
	}
	if len(homes) > 0 {
		return "did you mean " + strings.Join(homes, ", or ") + "?"
	}
	return "the names here are " + strings.Join(siblings, ", ")
}

// nearest returns the name that takes the fewest edits to reach, if it takes at most limit.
func nearest(word string, names []string, limit int) (string, bool) {
	distance := func(name string) int { return levenshtein.ComputeDistance(word, name) }
	best := slices.MinFunc(names, func(a, b string) int { return distance(a) - distance(b) })
	return best, distance(best) <= limit
}
