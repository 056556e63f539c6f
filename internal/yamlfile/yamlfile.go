// Package yamlfile reads YAML files as editors save them. The files hold secrets, so its errors
// name a line and a cause but never quote the text.
package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Read returns the mapping at the top of a file, which is empty if the file has only comments.
func Read(path string) (*yaml.Node, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text, err := Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		if problem := characterProblem(line); problem != "" {
			return nil, fmt.Errorf("%s: %s", Place(path, i+1), problem)
		}
	}

	var first, second yaml.Node
	decoder := yaml.NewDecoder(strings.NewReader(text))
	if err = decoder.Decode(&first); err == nil {
		err = decoder.Decode(&second)
	}
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, syntaxError(path, lines, err)
	case len(second.Content) > 0 && !IsNull(second.Content[0]):
		return nil, fmt.Errorf("%s: a second YAML document begins here: remove the ---", Place(path, second.Line))
	case len(first.Content) == 0 || IsNull(first.Content[0]):
		return &yaml.Node{Kind: yaml.MappingNode, Line: 1}, nil
	case first.Content[0].Kind != yaml.MappingNode:
		return nil, fmt.Errorf(`%s: expected lines of the form "name: value"`, Place(path, first.Content[0].Line))
	}
	return first.Content[0], checkKeys(path, first.Content[0])
}

// Place is how every message names a line.
func Place(path string, line int) string {
	return fmt.Sprintf("%s, line %d", path, line)
}

// IsNull reports whether a value was left out, as in "name:".
func IsNull(node *yaml.Node) bool {
	return node.ShortTag() == "!!null"
}

// Resolve returns the node that an alias stands for, or any other node as it is.
func Resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

// Quote writes text as a YAML string on one line. Every escape that Go uses is YAML's too.
func Quote(text string) string {
	printable := !strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) })
	if printable && strings.Contains(text, `\`) {
		// Single quotes keep a regular expression readable.
		return "'" + strings.ReplaceAll(text, "'", "''") + "'"
	}
	return strconv.Quote(text)
}

// Decode returns a text file's content as UTF-8, with \n ending each line. It honours a byte-order mark.
// Without one, zero bytes give UTF-16 away, as the YAML spec says.
func Decode(data []byte) (string, error) {
	fallback := encoding.Nop
	switch bytes.IndexByte(data, 0) {
	case 0:
		fallback = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case 1:
		fallback = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	text, _, err := transform.Bytes(unicode.BOMOverride(fallback.NewDecoder()), data)
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text)), err
}

// CheckEncoding fails for a decoded line that was in an encoding that Decode does not read.
func CheckEncoding(line string) error {
	if !utf8.ValidString(line) || strings.ContainsRune(line, 0) {
		return errors.New("this is neither UTF-8 nor UTF-16: save the file as UTF-8")
	}
	return nil
}

var noBreakAfterKey = regexp.MustCompile(`^[ -]*\w+:\x{a0}`)

func characterProblem(line string) string {
	indent := line[:len(line)-len(strings.TrimLeft(line, " \t\u00a0"))]
	switch err := CheckEncoding(line); {
	case err != nil:
		return err.Error()
	case strings.Contains(indent, "\u00a0"):
		return "indented with a no-break space, as text copied from a web page can be: use ordinary spaces"
	case noBreakAfterKey.MatchString(line):
		return "a no-break space follows the colon, as in text copied from a web page: use an ordinary space"
	case strings.HasPrefix(line, "```"):
		return "this is a Markdown fence, not YAML: remove the line"
	}
	return ""
}

var (
	parserMessage = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)
	needsQuotes   = regexp.MustCompile("^[^#\"']*(?::\\s|-\\s|[\\[,])\\s*[@*%`]")
	lacksSpace    = regexp.MustCompile(`^\s*\w+:\S`)
	tabIndented   = regexp.MustCompile(`^ *\t\s*[^\s#]`)
)

// syntaxError looks for the usual slips itself, because the parser's words for them help nobody
// and its line number is often that of the enclosing block.
func syntaxError(path string, lines []string, err error) error {
	for i, line := range lines {
		switch {
		case tabIndented.MatchString(line):
			return fmt.Errorf("%s: indented with a tab: use spaces", Place(path, i+1))
		case needsQuotes.MatchString(line):
			return fmt.Errorf("%s: a value that begins with @, *, %% or ` needs quotes around it", Place(path, i+1))
		case lacksSpace.MatchString(line):
			return fmt.Errorf("%s: put a space after the colon", Place(path, i+1))
		}
	}
	place := path
	if match := parserMessage.FindStringSubmatch(err.Error()); match != nil && match[1] != "" {
		line, _ := strconv.Atoi(match[1])
		place = Place(path, line)
	}
	message := parserMessage.ReplaceAllString(err.Error(), "")
	if strings.Contains(message, "anchor") {
		// This is the one message of the parser that quotes the file.
		message = "a value that begins with * or & needs quotes around it"
	}
	return fmt.Errorf("%s: not valid YAML: %s", place, message)
}

// checkKeys refuses a name given twice, where one of the two would silently be lost.
func checkKeys(path string, node *yaml.Node) error {
	seen := map[string]int{}
	for i, child := range node.Content {
		if node.Kind == yaml.MappingNode && i%2 == 0 {
			if line, ok := seen[child.Value]; ok {
				return fmt.Errorf("%s: this name is already given on line %d: keep one of the two", Place(path, child.Line), line)
			}
			seen[child.Value] = child.Line
		}
		if err := checkKeys(path, child); err != nil {
			return err
		}
	}
	return nil
}
