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

var userHeading = regexp.MustCompile(`(?i)^\s*((user|matrix)[ _-]?id|mxid|user|sender)s?\s*$`)

// keepUserColumn cuts a table whose heading names one column of users down to that column. Each ID stays on its line.
func keepUserColumn(lines []string) error {
	for top, line := range lines {
		if likeAnID.MatchString(line) {
			break
		}
		for _, separator := range ",;\t" {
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
		switch filled := len(strings.TrimSpace(strings.Join(cells, ""))) > 0; {
		case !filled || strings.HasPrefix(cells[0], "# "):
		case len(cells) <= column || len(cells) > columns && strings.TrimSpace(strings.Join(cells[columns:], "")) != "":
			return fmt.Errorf("line %d: this table has %d columns, but the row has %d", top+1+line, columns, len(cells))
		default:
			lines[top+line] = cells[column]
		}
	}
}
