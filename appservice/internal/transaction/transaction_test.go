package transaction

import (
	"encoding/json"
	"errors"
	"io"
	"runtime"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/tidwall/gjson"
)

func readAll(body io.Reader) (events []string, err error) {
	err = Read(body, func(event gjson.Result) error {
		events = append(events, event.Raw)
		return nil
	})
	return events, err
}

func TestEventsAreFoundWhereverTheReadsEnd(t *testing.T) {
	for body, want := range map[string][]string{
		` { } `:                       nil,
		`{"events":null,"other":1}`:   nil,
		`{"events":[1],"events":[2]}`: {`1`, `2`},
		"{\"\xff\":0,\"events\":[\"\xc3\",\"\x00\"]}":                     {"\"\xc3\"", "\"\x00\""},
		`{"a":{"events":[1]},"events":[]}`:                                nil,
		`{"\u0065vents" : [ 1 , true,"]\"\\" ,{"a":["}"]}` + "\n]\r\n}\t": {`1`, `true`, `"]\"\\"`, `{"a":["}"]}`},
		`{"a":-1e5,"events":[{"not":NaN},{}],"b":"x"}`:                    {`{"not":NaN}`, `{}`},
	} {
		for _, reader := range []io.Reader{strings.NewReader(body), iotest.OneByteReader(strings.NewReader(body)), iotest.DataErrReader(strings.NewReader(body))} {
			events, err := readAll(reader)
			assert.NoError(t, err, body)
			assert.Equal(t, want, events, body)
		}
	}
}

func TestWhatIsNotOneWholeObjectIsAnError(t *testing.T) {
	const good = `{"a":"b","events":[{"c":1},2]}`
	bodies := []string{`[]`, `null`, `{}{}`, `{1 :2}`, `{"a" 1}`, `{"a":}`, `{"a":1,}`, `{"events":[1,]}`, `{"events":[{}{}]}`, `{"events":[1}}`}
	for i := range len(good) {
		bodies = append(bodies, good[:i])
	}
	for _, body := range bodies {
		_, err := readAll(strings.NewReader(body))
		assert.Error(t, err, body)
	}
	broken := errors.New("broken")
	_, err := readAll(io.MultiReader(strings.NewReader(good), iotest.ErrReader(broken)))
	assert.ErrorIs(t, err, broken)
}

func TestHugeEventKeepsItsShapeAndItsShortParts(t *testing.T) {
	long := strings.Repeat(`\\`, maxEvent)
	events, err := readAll(strings.NewReader(`{"events":[{"content":{"reason":"` + long + `","membership":"invite"},
		"unsigned":{"invite_room_state":["` + long + `"],"redacted_because":{"content":{"a":"` + long + `"},"type":"t"},"age":1},
		"` + long + `":0,` + strings.Repeat(`"filler":0,`, maxEvent) + `"event_id":"$a"},{"event_id":"$b"}]}`))
	require.NoError(t, err)
	require.Len(t, events, 2)
	require.Less(t, len(events[0]), maxEvent)
	require.True(t, json.Valid([]byte(events[0])))
	event := gjson.Parse(events[0])
	assert.Equal(t, "$a", event.Get("event_id").Str)
	assert.Equal(t, "invite", event.Get("content.membership").Str)
	assert.Equal(t, gjson.String, event.Get("content.reason").Type)
	assert.JSONEq(t, `{"invite_room_state":[],"redacted_because":{"content":{},"type":"t"},"age":1}`, event.Get("unsigned").Raw)
	assert.JSONEq(t, `{"event_id":"$b"}`, events[1])
}

func TestMemoryDoesNotGrowWithTheTransaction(t *testing.T) {
	var parts []io.Reader
	add := func(before, repeated, after string) {
		block := strings.Repeat(repeated, 1<<20)
		parts = append(parts, strings.NewReader(before))
		for range 32 {
			parts = append(parts, strings.NewReader(block))
		}
		parts = append(parts, strings.NewReader(after))
	}
	add(`{"ephemeral":`, `[`, ``)
	add(``, `]`, `,`)
	add(``, ` `, `"events":[`)
	add(`{"unsigned":{"a":"`, `x`, `"},"event_id":"$a"}]}`)

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	events, err := readAll(io.MultiReader(parts...))
	runtime.ReadMemStats(&after)

	require.NoError(t, err)
	require.Len(t, events, 1)
	require.Equal(t, "$a", gjson.Get(events[0], "event_id").Str)
	require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(16<<20), "bytes allocated for 128 MiB")
}
