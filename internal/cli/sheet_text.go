package cli

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

const separators = ",;\t"

var (
	comment      = regexp.MustCompile(`(^|\s)#([\s#@].*|[^:]*)$`)
	bullet       = regexp.MustCompile(`^\s*([-*•]|\d+[.)])\s`)
	markdownLink = regexp.MustCompile(`\[[^\[\]]*\]\(((?:https?://|matrix:)[^\s)]+)\)`)
	// likeAnID is what a heading cannot hold: it would be a user, mistyped or with words around, who is silently left out.
	likeAnID  = regexp.MustCompile(`@|%40|\w:[\w-]+\.[a-z]|matrix:\w`)
	roomAlias = regexp.MustCompile(`^#[^\s#!@$:]+:\S+$`)
)

// bare takes off a remark and a bullet, and leaves of a Markdown link only where it leads.
func bare(text string) string {
	text = comment.ReplaceAllString(strings.TrimFunc(text, isInvisible), "")
	return markdownLink.ReplaceAllString(bullet.ReplaceAllString(text, ""), " $1 ")
}

// textSheet reads strict CSV if only one column will be checked, as a slip could then put a bystander in that column.
// Otherwise every word has to be a user ID, and the lines can be as untidy as people make them.
func textSheet(text, choice string) (s sheet, err error) {
	lines := strings.Split(text, "\n")
	first := slices.IndexFunc(lines, func(line string) bool { return likeAnID.MatchString(bare(line)) })
	if first < 0 {
		return sheet{}, nil
	}
	table, found := findTable(lines, first, choice)
	if found {
		first = table.top
	}
	for i, line := range lines[:first] {
		if _, err := namesIn(bare(line), parseUser); err != nil {
			s.headings, s.titles = append(s.headings, i+1), looseCells(bare(line))
		}
	}
	if found {
		s.titles = table.titles
		s.cells, err = table.read(lines)
		return s, err
	}
	s.loose = true
	for i := first; i < len(lines); i++ {
		for column, text := range looseCells(bare(lines[i])) {
			if text != "" {
				s.cells = append(s.cells, cell{i + 1, column, text})
			}
		}
	}
	return s, nil
}

// looseCells parts a line at every separator that is not within quotes.
func looseCells(line string) (cells []string) {
	start, quoted := 0, false
	for i, r := range line + "," {
		if quoted = quoted != (r == '"'); i == len(line) || !quoted && strings.ContainsRune(separators, r) {
			cells, start = append(cells, unwrap(strings.TrimSpace(line[start:i]))), i+1
		}
	}
	return cells
}

// csvTable is where a table begins, and which of its columns is wanted. Top and column count from 0.
type csvTable struct {
	top, column, width int
	separator          rune
	// titles are on the top line, unless there are none.
	titles []string
}

// findTable looks for the wanted column in the lines down to the first with an ID.
func findTable(lines []string, first int, choice string) (table csvTable, found bool) {
	if numbered := columnsCalled(nil, choice); len(numbered) > 0 {
		// The separator is the one that sets the most IDs apart.
		best := -1
		for _, separator := range separators {
			cells := csvCells(strings.Join(lines[first:], "\n"), separator)
			if users := len(columnsLike(cells, isUser)); users > best || users == best && len(cells) > table.width {
				best, table = users, csvTable{top: first, column: numbered[0], width: len(cells), separator: separator}
			}
		}
		return table, true
	}
	for top, line := range lines[:first] {
		for _, separator := range separators {
			titles := csvCells(line, separator)
			wanted := columnsCalled(titles, choice)
			if choice == "" {
				wanted = columnsLike(titles, userHeading.MatchString)
			}
			if len(titles) > 1 && len(wanted) > 0 {
				return csvTable{top: top, column: wanted[0], width: len(titles), separator: separator, titles: titles}, true
			}
		}
	}
	return csvTable{}, false
}

func isUser(text string) bool {
	_, err := parseUser(text)
	return err == nil
}

func csvRows(text string, separator rune) *csv.Reader {
	rows := csv.NewReader(strings.NewReader(text))
	rows.Comma, rows.FieldsPerRecord, rows.TrimLeadingSpace = separator, -1, separator != '\t'
	return rows
}

// csvCells returns the first row of a text, or nothing if that is not CSV.
func csvCells(text string, separator rune) []string {
	cells, err := csvRows(strings.TrimFunc(text, isInvisible), separator).Read()
	if err != nil {
		return nil
	}
	for i := range cells {
		cells[i] = strings.TrimSpace(cells[i])
	}
	return cells
}

func (t csvTable) read(lines []string) (cells []cell, err error) {
	above := t.top + min(len(t.titles), 1)
	rows := csvRows(strings.TrimRightFunc(strings.Join(lines[above:], "\n"), isInvisible), t.separator)
	for {
		row, err := rows.Read()
		if errors.Is(err, io.EOF) {
			return cells, nil
		}
		if broken, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, fmt.Errorf("line %d: this table is not valid CSV: %w", above+broken.Line, broken.Err)
		} else if err != nil {
			return nil, err
		}
		line, _ := rows.FieldPos(0)
		line += above
		switch raw := strings.TrimSpace(lines[line-1]); {
		case isBlank(row) || strings.HasPrefix(raw, "# "):
			continue
		case t.column > 0 && strings.HasPrefix(raw, "#") && !roomAlias.MatchString(row[0]):
			return nil, fmt.Errorf("line %d: this row may be a remark: put a space after its # if it is one, or else quotes around its first cell", line)
		case t.column >= t.width:
			return nil, fmt.Errorf("line %d: this table has %s, so there is no column %d", line, count(t.width, "column"), t.column+1)
		case t.mayHaveSlipped(row):
			return nil, fmt.Errorf("line %d: this table has %s, but the row has %d", line, count(t.width, "column"), len(row))
		}
		for column, text := range row {
			if column == t.column {
				text = bare(text)
			}
			cells = append(cells, cell{line, column, text})
		}
	}
}

// mayHaveSlipped lets a row lack cells or have empty ones to spare, unless that could swap one user for another.
func (t csvTable) mayHaveSlipped(row []string) bool {
	return len(row) <= t.column || !isBlank(row[min(t.width, len(row)):]) ||
		len(row) != t.width && len(columnsLike(row, mention.MatchString)) > 1
}

func isBlank(cells []string) bool { return strings.TrimSpace(strings.Join(cells, "")) == "" }
