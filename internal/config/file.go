package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"redactd/internal/yamlfile"
)

func (l *loader) readFile(root *yaml.Node) {
	for pair := range slices.Chunk(root.Content, 2) {
		key, body := pair[0], yamlfile.Resolve(pair[1])
		switch {
		case !slices.ContainsFunc(l.settings, func(s setting) bool { return s.section == key.Value }):
			l.reportUnknown("", key)
		case body.Kind == yaml.MappingNode:
			l.readSection(key.Value, body)
		case !yamlfile.IsNull(body):
			l.report(yamlfile.Place(l.path, body.Line),
				`%s is a section: its settings go on indented lines below it, as "name: value"`, key.Value)
		}
	}
}

func (l *loader) readSection(section string, body *yaml.Node) {
	for pair := range slices.Chunk(body.Content, 2) {
		key, value := pair[0], yamlfile.Resolve(pair[1])
		i := slices.IndexFunc(l.settings, func(s setting) bool { return s.section == section && s.key == key.Value })
		if i < 0 {
			l.reportUnknown(section, key)
			continue
		}
		l.record(l.settings[i], yamlfile.Place(l.path, key.Line), setFromNode(l.settings[i], value))
	}
}

func setFromNode(s setting, value *yaml.Node) error {
	switch {
	case yamlfile.IsNull(value):
		return nil
	case !s.isList() && isText(value):
		return s.set(value.Value)
	case !s.isList():
		return errors.New("must be one value; one that begins with [, { or ! needs quotes")
	case value.Kind != yaml.SequenceNode:
		return errors.New(`must be a list, such as ["one", "two"]`)
	}
	items := make([]string, len(value.Content))
	for i, item := range value.Content {
		if item = yamlfile.Resolve(item); !isText(item) {
			return fmt.Errorf("must list plain values: put quotes around item %d", i+1)
		}
		items[i] = item.Value
	}
	return s.setList(items)
}

// isText rules out a scalar such as !word, which YAML reads as a tag on an empty value.
func isText(node *yaml.Node) bool {
	return node.Kind == yaml.ScalarNode && strings.HasPrefix(node.ShortTag(), "!!")
}

// plainName is shorter than any token, so a secret that slipped into a key is not repeated.
var plainName = regexp.MustCompile(`^[A-Za-z_. -]{1,32}$`)

func (l *loader) reportUnknown(section string, key *yaml.Node) {
	place := yamlfile.Place(l.path, key.Line)
	switch {
	case section == "" && slices.Contains([]string{"as_token", "hs_token"}, key.Value):
		l.report(place, "%s belongs in the registration file; is --config naming that file by mistake?", key.Value)
	case !plainName.MatchString(key.Value):
		l.report(place, "unknown setting")
	default:
		name := strings.TrimPrefix(section+"."+key.Value, ".")
		l.report(place, "unknown setting %q; %s", name, advice(l.settings, section, key.Value))
	}
}
