package cli

import (
	"cmp"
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
	userHeading = regexp.MustCompile(`(?i)^\s*((user|matrix)[ _-]?id|mxid|user|sender)s?\s*$`)
	roomAlias   = regexp.MustCompile(`^#[^\s#!@$:]+:\S+$`)
)

// keepUserColumn cuts a table whose heading names one column of users down to that column. Each ID stays on its line.
func keepUserColumn(lines []string) error {
	for top, line := range lines {
		if likeAnID.MatchString(line) {
			break
		}
		for _, separator := range separators {
			rows := csv.NewReader(strings.NewReader(line))
			rows.Comma = separator
			titles, _ := rows.Read() // A line that is not CSV has none.
			column := slices.IndexFunc(titles, userHeading.MatchString)
			if len(titles) > 1 && column >= 0 && !slices.ContainsFunc(titles[column+1:], userHeading.MatchString) {
				return keepColumn(lines, top, separator, column, len(titles))
			}
		}
	}
	return nil
}

func keepColumn(lines []string, top int, separator rune, column, columns int) error {
	rows := csv.NewReader(strings.NewReader(strings.Join(lines[top+1:], "\n")))
	rows.Comma, rows.FieldsPerRecord, rows.TrimLeadingSpace = separator, -1, separator != '\t'
	written := slices.Clone(lines)
	clear(lines[top:])
	for {
		cells, err := rows.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if broken, ok := errors.AsType[*csv.ParseError](err); ok {
			return fmt.Errorf("line %d: this table is not valid CSV: %w", top+1+broken.Line, broken.Err)
		} else if err != nil {
			return err
		}
		line, _ := rows.FieldPos(0)
		raw := strings.TrimSpace(written[top+line])
		switch filled := len(strings.TrimSpace(strings.Join(cells, ""))) > 0; {
		case !filled || strings.HasPrefix(raw, "# "):
		case column > 0 && strings.HasPrefix(raw, "#") && !roomAlias.MatchString(cells[0]):
			return fmt.Errorf("line %d: this row may be a remark: put a space after its # if it is one, or else quotes around its first cell", top+1+line)
		case len(cells) <= column || len(cells) > columns && strings.TrimSpace(strings.Join(cells[columns:], "")) != "":
			return fmt.Errorf("line %d: this table has %d columns, but the row has %d", top+1+line, columns, len(cells))
		default:
			lines[top+line] = cells[column]
		}
	}
}

// unnamedTable is a table whose heading does not say which column lists the users. Its other columns may name
// bystanders, such as whoever reported the spam.
type unnamedTable struct {
	separator string
	// column counts from 1, and is 0 until a row has had a user.
	column int
}

// tableUnder returns the table that a heading begins. A heading of one title begins none, and that accepts every row.
func tableUnder(heading string) unnamedTable {
	for _, separator := range separators {
		if titles := strings.FieldsFunc(heading, func(r rune) bool { return r == separator }); len(titles) > 1 {
			return unnamedTable{separator: string(separator)}
		}
	}
	return unnamedTable{}
}

// check refuses a row with a user outside the column of the first.
func (t *unnamedTable) check(row string) error {
	if t.separator == "" {
		return nil
	}
	for i, cell := range strings.Split(markdownLink.ReplaceAllString(row, "$1"), t.separator) {
		if unwrap(strings.TrimSpace(cell)) == "" {
			continue
		}
		if t.column = cmp.Or(t.column, i+1); t.column != i+1 {
			return errors.New("this table has users in more than one column: head only the one to sweep with user_id, or remove the heading to take them all")
		}
	}
	return nil
}
