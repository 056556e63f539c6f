package cli

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// allColumns is the value of --column that takes every ID, wherever it stands.
const allColumns = "all"

var (
	// userHeading lets a table that also holds other things be read without --column. It never chooses between
	// two columns of users: in a table of reports, user_id is whoever made the report.
	userHeading = regexp.MustCompile(`(?i)^((user|matrix)[ _-]?id|mxid|user|sender)s?$`)
	mention     = regexp.MustCompile(`(?i)^\W*@|(@|%40)[^\s:]*(:|%3A)[\w\[%]|matrix:u(ser)?/`)
)

// cell is one value in a list. Its column counts from 0.
type cell struct {
	line, column int
	text         string
}

// sheet is a list of any format, as columns. It may have fewer titles than columns.
type sheet struct {
	titles []string
	cells  []cell
	// headings are the lines of text above the list.
	headings []int
	// loose lines were not read as a table, so none of their cells can be passed over unasked.
	loose bool
}

// pick returns the cells that must each name a user, given the value of --column.
func (s sheet) pick(choice string) ([]cell, error) {
	withUsers, line := s.userColumns()
	chosen := columnsCalled(s.titles, choice)
	switch {
	case len(chosen) > 1:
		return nil, fmt.Errorf("more than one column is called %q: give --column one of %s", choice, s.name(chosen))
	case len(chosen) == 1 && s.loose && len(s.titles) > 1:
		return nil, fmt.Errorf("the line of titles is not plain CSV, so %q cannot be placed: give --column its number", choice)
	case len(chosen) == 1:
	case choice == allColumns:
		return s.cells, nil
	case choice != "" && len(withUsers) > 0:
		return nil, fmt.Errorf("no column is called %q: give --column one of %s", choice, s.name(withUsers))
	case len(withUsers) > 1:
		return nil, fmt.Errorf("line %d: this table has users in more than one column (%s), and some may be bystanders: "+
			"choose with --column, or pass --column %s if they are all to be swept", line, s.name(withUsers), allColumns)
	default:
		if chosen = columnsLike(s.titles, userHeading.MatchString); len(chosen) == 0 || s.loose {
			return s.cells, nil
		}
	}
	return slices.DeleteFunc(s.cells, func(c cell) bool { return c.column != chosen[0] }), nil
}

// isOneList reports whether the users are on one line that has no titles, or under one title, and so in no table.
func (s sheet) isOneList() bool {
	titles := len(columnsLike(s.titles, func(title string) bool { return title != "" }))
	oneLine := !slices.ContainsFunc(s.cells, func(c cell) bool { return c.line != s.cells[0].line })
	return s.loose && (titles == 1 || titles == 0 && oneLine)
}

// userColumns returns the columns that mention a user or are headed as if they did, and the line that shows a second.
func (s sheet) userColumns() (columns []int, line int) {
	found := map[int]bool{}
	for _, column := range columnsLike(s.titles, userHeading.MatchString) {
		found[column], columns = true, append(columns, column)
	}
	for _, c := range s.cells {
		if !mention.MatchString(c.text) {
			continue
		}
		if !found[c.column] {
			found[c.column], columns = true, append(columns, c.column)
		}
		if line == 0 && len(columns) > 1 {
			line = c.line
		}
	}
	slices.Sort(columns)
	if line == 0 && len(s.cells) > 0 {
		line = s.cells[0].line
	}
	return columns, line
}

// name lists the first few columns as --column takes them.
func (s sheet) name(columns []int) string {
	const shown = 10
	var names []string
	for _, column := range columns[:min(len(columns), shown)] {
		name := strconv.Itoa(column + 1)
		if column < len(s.titles) && slices.Equal(columnsCalled(s.titles, s.titles[column]), []int{column}) {
			name = fmt.Sprintf("%.80q", s.titles[column])
		}
		names = append(names, name)
	}
	if len(columns) > shown {
		names = append(names, "…")
	}
	return strings.Join(names, ", ")
}

// columnsCalled takes a number for a position, counted from 1, and anything else for a title.
func columnsCalled(titles []string, choice string) []int {
	if number, err := strconv.Atoi(choice); err == nil && number > 0 {
		return []int{number - 1}
	}
	return columnsLike(titles, func(title string) bool { return choice != "" && strings.EqualFold(title, choice) })
}

func columnsLike(titles []string, fits func(title string) bool) (columns []int) {
	for column, title := range titles {
		if fits(title) {
			columns = append(columns, column)
		}
	}
	return columns
}
