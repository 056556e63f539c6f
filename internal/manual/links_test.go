// Package manual checks that the links in the README and docs/, and the program's pointers to them, lead somewhere.
package manual

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	repository = os.DirFS("../..")

	codeBlock   = regexp.MustCompile("(?s)```.*?```")
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
	link        = regexp.MustCompile(`\]\(([^):]+)\)`) // A link with a colon leaves the repository.
	pointer     = regexp.MustCompile(`\bdocs/[\w-]+\.md(#[\w-]+)?`)
)

func TestLinksInTheManualLeadSomewhere(t *testing.T) {
	for _, page := range append(pages(t), "README.md") {
		for _, match := range link.FindAllStringSubmatch(prose(t, page), -1) {
			target := page + match[1]
			if !strings.HasPrefix(match[1], "#") {
				target = path.Join(path.Dir(page), match[1])
			}
			assert.True(t, exists(t, target), "%s links to %s", page, match[1])
		}
	}
}

func TestPagesThatTheSourceNamesExist(t *testing.T) {
	for _, folder := range []string{"api", "appservice", "cmd", "internal", "packaging", "redact", "store"} {
		require.NoError(t, fs.WalkDir(repository, folder, func(file string, entry fs.DirEntry, err error) error {
			if err != nil || !entry.Type().IsRegular() {
				return err
			}
			source, err := fs.ReadFile(repository, file)
			for _, target := range pointer.FindAllString(string(source), -1) {
				assert.True(t, exists(t, target), "%s names %s", file, target)
			}
			return err
		}))
	}
}

func pages(t *testing.T) []string {
	t.Helper()
	found, err := fs.Glob(repository, "docs/*.md")
	require.NoError(t, err)
	require.NotEmpty(t, found)
	return found
}

// prose is a page without its blocks of code, whose comments look like headings.
func prose(t *testing.T, page string) string {
	t.Helper()
	text, err := fs.ReadFile(repository, page)
	require.NoError(t, err)
	return codeBlock.ReplaceAllString(string(text), "")
}

// exists says whether the target's file is there, with a heading for its anchor as GitHub would spell it.
func exists(t *testing.T, target string) bool {
	t.Helper()
	file, anchor, hasAnchor := strings.Cut(target, "#")
	if _, err := fs.Stat(repository, file); err != nil {
		return false
	}
	return !hasAnchor || slices.ContainsFunc(heading.FindAllStringSubmatch(prose(t, file), -1), func(match []string) bool {
		return anchor == strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-")
	})
}
