package transaction

import (
	"bytes"
	"encoding/json"
	"slices"
)

const (
	// maxEvent is four times an event of 64 KiB with two copies of the content that it replaced, and its redaction.
	maxEvent = 1 << 20
	// maxPart is the longest value that an abridged event keeps whole: no signed part of an event is longer.
	maxPart = 64 << 10
	// maxObject is the size at which an abridged object takes no more members.
	maxObject = 4 * maxPart
	// levels reaches the members of an event's unsigned.redacted_because.
	levels = 3
)

// essential are the members that an abridged event keeps, however many others come before them.
var essential = []string{"event_id", "room_id", "sender", "type", "state_key", "origin_server_ts", "redacts", "content", "unsigned"}

// event consumes the next value, and returns it whole if it can.
func (s *scanner) event() ([]byte, error) {
	event, whole, err := s.take(maxEvent)
	if whole || err != nil {
		return event, err
	}
	return s.abridge(levels)
}

// abridge consumes the next value. Of a long one it returns a short one of the same kind: the beginning of a
// string, or an object with its members abridged, down to the given level. Anything else becomes an empty array.
func (s *scanner) abridge(level int) ([]byte, error) {
	value, whole, err := s.take(maxPart)
	switch {
	case whole || err != nil:
		return value, err
	case value[0] == '"':
		// A backslash at the cut would escape the closing quote.
		beginning := slices.Concat(bytes.TrimRight(value, `\`), []byte(`"`))
		return beginning, s.skip()
	case value[0] != '{':
		return []byte(`[]`), s.skip()
	case level == 0:
		return []byte(`{}`), s.skip()
	}
	return s.abridgeObject(level)
}

func (s *scanner) abridgeObject(level int) ([]byte, error) {
	var others []byte
	essentials := make([][]byte, len(essential))
	err := s.members(func(name string) error {
		place := -1
		if level == levels {
			place = slices.Index(essential, name)
		}
		if place < 0 && len(others) >= maxObject {
			return s.skip()
		}
		value, err := s.abridge(level - 1)
		if err != nil {
			return err
		}
		quoted, err := json.Marshal(name)
		if member := slices.Concat([]byte(","), quoted, []byte(":"), value); place < 0 {
			others = append(others, member...)
		} else {
			essentials[place] = member
		}
		return err
	})
	members := bytes.TrimPrefix(slices.Concat(append(essentials, others)...), []byte(","))
	return slices.Concat([]byte("{"), members, []byte("}")), err
}
