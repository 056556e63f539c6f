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

// slot is a name to look for in an object, and where its value goes.
type slot struct {
	name  string
	value *gjson.Result
}

// pick is Fields for a few names. It builds no map, which is most of what parsing an event would cost.
func pick(object gjson.Result, wanted ...slot) {
	if !object.IsObject() {
		return
	}
	for key, value := range object.ForEach {
		for _, s := range wanted {
			if s.name == key.Str {
				*s.value = value
			}
		}
	}
}

// field is pick for one name.
func field(object gjson.Result, name string) (value gjson.Result) {
	pick(object, slot{name, &value})
	return value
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
