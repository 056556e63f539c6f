package facts

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestObjectTakesOneObjectWithinTheDepth(t *testing.T) {
	for text, cause := range map[string]string{
		` {"a":[1],"b":[2]} `:        "",
		`{"a":"[[[\"{{{"}`:           "",
		`{"a":[[]]}`:                 "nested",
		`{"a":"\\","b":[[]]}`:        "nested",
		strings.Repeat("[", 1000000): "nested",
		``:                           "not valid JSON",
		`{"a":1`:                     "not valid JSON",
		`{}{}`:                       "not valid JSON",
		`[]`:                         "not a JSON object",
		`null`:                       "not a JSON object",
	} {
		if _, err := Object([]byte(text), 2); cause == "" {
			assert.NoError(t, err, text)
		} else {
			assert.ErrorContains(t, err, cause, "%.20s", text)
		}
	}
}
