package config

import (
	"bytes"
	_ "embed"
	"text/template"

	"redactd/internal/yamlfile"
)

//go:embed example.yaml.tmpl
var exampleText string

var example = template.Must(template.New("config").Funcs(template.FuncMap{"quote": yamlfile.Quote}).Parse(exampleText))

// Example returns a commented config file. It takes the listener, the homeserver and the database
// from c, and shows the default of everything else.
func Example(c *Config) ([]byte, error) {
	var text bytes.Buffer
	err := example.Execute(&text, c)
	return text.Bytes(), err
}
