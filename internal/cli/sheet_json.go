package cli

import (
	"encoding/json"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
)

// jsonReader makes a column of each path of keys, such as "reports.sender".
type jsonReader struct {
	sheet
	columns map[string]int
	text    string
	// line is the one on which the text's byte at offset stands.
	line, offset int
}

// jsonSheet reads an array or an object, or one of those on each line. It reports whether the whole text is that.
func jsonSheet(text string) (_ sheet, isJSON bool) {
	if !json.Valid([]byte(text)) {
		text = "[" + strings.ReplaceAll(strings.TrimRight(text, " \t\n"), "\n", ",\n") + "]"
		if !strings.ContainsAny(text[1:2], "[{") || !json.Valid([]byte(text)) {
			return sheet{}, false
		}
	}
	r := jsonReader{columns: map[string]int{}, text: text, line: 1}
	r.walk(gjson.Parse(text), "", false)
	return r.sheet, true
}

// walk takes the items of the outermost array for rows. Each place in an array within a row is a column.
func (r *jsonReader) walk(value gjson.Result, path string, inRow bool) {
	if value.Type != gjson.JSON {
		r.add(value, path)
		return
	}
	value.ForEach(func(key, child gjson.Result) bool {
		switch {
		case value.IsArray() && !inRow:
			r.walk(child, path, true)
		case value.IsArray():
			r.walk(child, path+"."+strconv.FormatInt(key.Int()+1, 10), true)
		case mention.MatchString(key.Str):
			r.add(key, path)
			r.walk(child, path+".*", true)
		default:
			r.walk(child, path+"."+key.Str, inRow)
		}
		return true
	})
}

func (r *jsonReader) add(value gjson.Result, path string) {
	if _, known := r.columns[path]; !known {
		r.columns[path], r.titles = len(r.titles), append(r.titles, strings.TrimPrefix(path, "."))
	}
	if value.Index > r.offset {
		r.line, r.offset = r.line+strings.Count(r.text[r.offset:value.Index], "\n"), value.Index
	}
	r.cells = append(r.cells, cell{r.line, r.columns[path], value.String()})
}
