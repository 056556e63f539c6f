package config

import (
	"slices"
	"strings"
)

const variablePrefix = "REDACTD_"

func (l *loader) readEnvironment(environ []string) {
	variables := make([]string, len(l.settings))
	for i, s := range l.settings {
		variables[i] = s.variable()
	}
	for _, entry := range environ {
		variable, value, _ := strings.Cut(entry, "=")
		if !strings.HasPrefix(variable, variablePrefix) {
			continue
		}
		switch i := slices.Index(variables, variable); {
		case i < 0:
			// The commands, the tests and Kubernetes have REDACTD_ variables too, so only a near miss is a slip.
			if near, ok := nearest(strings.ToUpper(variable), variables, 2); ok {
				l.report(variable, "unknown setting; did you mean %s?", near)
			}
		case l.settings[i].isList():
			l.record(l.settings[i], variable, l.settings[i].setList(strings.Split(value, ",")))
		default:
			l.record(l.settings[i], variable, l.settings[i].set(value))
		}
	}
}
