package facts

import (
	"errors"
	"fmt"

	"github.com/tidwall/gjson"
)

// EventNesting is deeper than any event of 64 KiB can nest, so no single event can make a whole batch unreadable.
const EventNesting = 40000

// ErrTooDeep means that JSON nests past the limit given to Object.
var ErrTooDeep = errors.New("JSON is nested too deeply")

// Object checks that data is one JSON object, nested at most maxDepth levels.
func Object(data []byte, maxDepth int) (gjson.Result, error) {
	// Depth comes first, as validation recurses.
	if depth(data) > maxDepth {
		return gjson.Result{}, fmt.Errorf("%w: the limit is %d levels", ErrTooDeep, maxDepth)
	}
	if !gjson.ValidBytes(data) {
		return gjson.Result{}, errors.New("not valid JSON")
	}
	parsed := gjson.ParseBytes(data)
	if !parsed.IsObject() {
		return gjson.Result{}, errors.New("not a JSON object")
	}
	return parsed, nil
}

// Fields returns an object's members by their exact names, and nil for any other value.
// Of two members with one name the last counts, as it does for homeservers.
func Fields(object gjson.Result) map[string]gjson.Result {
	if !object.IsObject() {
		return nil
	}
	fields := map[string]gjson.Result{}
	for key, value := range object.ForEach {
		fields[key.Str] = value
	}
	return fields
}

func depth(data []byte) int {
	var now, deepest int
	var inString bool
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case inString && c == '\\':
			i++
		case c == '"':
			inString = !inString
		case inString:
		case c == '{' || c == '[':
			now++
			deepest = max(deepest, now)
		case c == '}' || c == ']':
			now--
		}
	}
	return deepest
}
