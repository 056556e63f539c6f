package yamlfile_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"

	"redactd/internal/yamlfile"
)

func read(t *testing.T, text string) (*yaml.Node, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file.yaml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return yamlfile.Read(path)
}

func TestEveryWayOfSavingReadsTheSame(t *testing.T) {
	const text = "# comment\nfirst: 1\nreason: indésirable\n"
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		encoded, err := unicode.UTF16(order, mark).NewEncoder().String(crlf)
		require.NoError(t, err)
		return encoded
	}
	for name, saved := range map[string]string{
		"plain":                text,
		"BOM":                  "\ufeff" + text,
		"CRLF":                 crlf,
		"CR":                   strings.ReplaceAll(text, "\n", "\r"),
		"UTF-16LE":             utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":             utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE without BOM": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-16BE without BOM": utf16(unicode.BigEndian, unicode.IgnoreBOM),
		"closing dashes":       text + "---\n",
	} {
		t.Run(name, func(t *testing.T) {
			root, err := read(t, saved)
			require.NoError(t, err)
			require.Len(t, root.Content, 4)
			assert.Equal(t, "indésirable", root.Content[3].Value)
			assert.Equal(t, 3, root.Content[3].Line)
		})
	}
}

func TestFileOfCommentsIsAnEmptyMapping(t *testing.T) {
	for _, text := range []string{"", "# nothing\n", "---\n"} {
		root, err := read(t, text)
		require.NoError(t, err)
		assert.Equal(t, yaml.MappingNode, root.Kind)
		assert.Empty(t, root.Content)
	}
}

func TestSlipsAreNamedWithoutQuotingTheFile(t *testing.T) {
	for text, want := range map[string]string{
		"a: 1\nb: SECRET\xe9\n":            "line 2: this is neither UTF-8 nor UTF-16",
		"a:\u00a0SECRET\n":                 "line 1: a no-break space follows the colon",
		"```yaml\na: SECRET\n```\n":        "line 1: this is a Markdown fence",
		"a:\n\tb: SECRET\n":                "line 2: indented with a tab",
		"a:\n\u00a0\u00a0b: SECRET\n":      "line 2: indented with a no-break space",
		"a:\n  b: [@SECRET:example.com]\n": "line 2: a value that begins with @",
		"a:\n  - @SECRET:example.com\n":    "line 2: a value that begins with @",
		"a: 1\nb: *SECRET\n":               "line 2: a value that begins with @, *",
		"a: [\"x\", *SECRET]\n":            "begins with * or & needs quotes",
		"a:\n  b: 1\n  c:SECRET\n":         "line 3: put a space after the colon",
		"a: 1\nb: SECRET: 2\n":             "line 2: not valid YAML",
		"a:\n  SECRET: 1\n  SECRET: 2\n":   "line 3: this name is already given on line 2",
		"a: 1\n---\nb: SECRET\n":           "line 2: a second YAML document",
		"SECRET\n":                         `line 1: expected lines of the form "name: value"`,
	} {
		_, err := read(t, text)
		require.ErrorContains(t, err, want, "%q", text)
		assert.NotContains(t, err.Error(), "SECRET")
	}
}

func FuzzQuotedTextReadsBackUnchanged(f *testing.F) {
	for _, seed := range []string{"", "true", "a: b # c", `^@a\.b$`, `it's \ "so"`, "line\nbreak\\", "\x00\u2028é😀", " *x "} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		text = strings.ToValidUTF8(text, "")
		root, err := read(t, "key: "+yamlfile.Quote(text))
		require.NoError(t, err)
		assert.Equal(t, text, root.Content[1].Value)
	})
}
