package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"unicode"

	"golang.org/x/term"
)

// Terminal is where a command talks. Results go to Out; questions and progress go to Err, so that Out can be piped.
type Terminal struct {
	In       io.Reader
	Out, Err io.Writer
	// JSON prints each result as one line of JSON.
	JSON bool
	// Width is that of the screen behind Err, or 0 if there is none and no progress bar is wanted.
	Width int
}

// Stdio returns the process's own terminal.
func Stdio(asJSON bool) Terminal {
	t := Terminal{In: os.Stdin, Out: os.Stdout, Err: os.Stderr, JSON: asJSON}
	if fd := int(os.Stderr.Fd()); term.IsTerminal(fd) {
		t.Width = 80
		if width, _, err := term.GetSize(fd); err == nil && width > 0 {
			t.Width = width
		}
	}
	return t
}

// isControl reports whether a terminal would obey r rather than show it. Reasons and IDs are written by
// spammers too, who could otherwise move the cursor, set the clipboard or reorder a line.
func isControl(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// printable spells out control characters as \uXXXX and replaces bytes that are not UTF-8. In JSON that
// spelling means the same character, so one function serves both kinds of output.
func printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if isControl(r) {
			fmt.Fprintf(&b, `\u%04x`, r)
		} else {
			b.WriteRune(r)
		}
	}
	return b.String()
}

// say prints one line. Everything that reaches the terminal goes through say or table.
func say(w io.Writer, format string, args ...any) {
	_, _ = fmt.Fprintln(w, printable(fmt.Sprintf(format, args...)))
}

func sayJSON(w io.Writer, value any) error {
	line, err := json.Marshal(value)
	if err != nil {
		return fmt.Errorf("encoding the result: %w", err)
	}
	say(w, "%s", line)
	return nil
}

// table prints rows in aligned columns.
func table(w io.Writer, rows [][]any) {
	var aligned strings.Builder
	columns := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = printable(fmt.Sprint(cell))
		}
		_, _ = fmt.Fprintln(columns, strings.Join(cells, "\t"))
	}
	_ = columns.Flush()
	for line := range strings.Lines(aligned.String()) {
		say(w, "%s", strings.TrimRight(line, " \n"))
	}
}

// count puts a number before a noun, in the plural where needed.
func count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
