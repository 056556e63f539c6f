package config

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"redactd/internal/yamlfile"
)

// loader fills a Config and remembers where each value came from, for the sake of error messages.
type loader struct {
	path     string
	settings []setting
	origins  map[string]string
	problems []error
}

// Load reads the file at path over the defaults, applies the environment, and checks the result.
// Its error has one line for each problem, which names the place to fix and holds no secret.
func Load(path string) (*Config, error) {
	root, err := yamlfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; `redactd init` writes a config file, and --config names one", err)
	} else if err != nil {
		return nil, err
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return nil, err
	}

	c := Default()
	l := loader{path: path, settings: settingsOf(&c), origins: map[string]string{}}
	l.readFile(root)
	l.readEnvironment(os.Environ())
	if len(l.problems) > 0 {
		return nil, errors.Join(l.problems...)
	}
	c.Normalize()
	for _, problem := range c.Validate() {
		if origin, ok := l.origins[problem.Setting]; ok {
			l.report(origin, "%s %s", problem.Setting, problem.Cause)
		} else {
			l.report(path, "%s is not set, and %s", problem.Setting, problem.Cause)
		}
	}
	if len(l.problems) > 0 {
		return nil, errors.Join(l.problems...)
	}
	for _, file := range []*string{&c.Appservice.Registration, &c.Database.DataDir} {
		if !filepath.IsAbs(*file) {
			*file = filepath.Join(dir, *file)
		}
	}
	return &c, nil
}

func (l *loader) report(origin, format string, args ...any) {
	l.problems = append(l.problems, fmt.Errorf("%s: %s", origin, fmt.Sprintf(format, args...)))
}

// record notes the outcome of giving a setting a value.
func (l *loader) record(s setting, origin string, err error) {
	l.origins[s.name()] = origin
	if err != nil {
		l.report(origin, "%s %s", s.name(), err)
	}
}

// Normalize gives one spelling to values that people write in several ways.
func (c *Config) Normalize() {
	for _, url := range []*string{&c.Homeserver.URL, &c.Server.PublicURL, &c.Database.URL} {
		*url = TrimURL(*url)
	}
	for _, word := range []*string{&c.Bans.Scope, &c.Log.Level, &c.Log.Format} {
		*word = strings.ToLower(*word)
	}
	if strings.EqualFold(c.Metrics.Listen, "off") {
		c.Metrics.Listen = ""
	}
}

// TrimURL drops the spaces around a URL and the slashes that end its path. Text of any other form,
// such as a keyword connection string whose password ends in a slash, loses only the spaces.
func TrimURL(text string) string {
	text = strings.TrimSpace(text)
	scheme, rest, ok := strings.Cut(text, "://")
	if !ok || strings.Contains(scheme, "=") {
		return text
	}
	path, _, _ := strings.Cut(rest, "?")
	return scheme + "://" + strings.TrimRight(path, "/") + rest[len(path):]
}
