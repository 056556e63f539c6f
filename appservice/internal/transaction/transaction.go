// Package transaction reads the events out of an appservice transaction of any size or depth, in a few MiB of memory.
package transaction

import (
	"errors"
	"io"

	"github.com/tidwall/gjson"
)

// Read calls visit with each of the transaction's events, in order, and stops at its first error. An event of
// more than 1 MiB comes abridged. Only the transaction's own syntax is checked, so no event can spoil another.
func Read(body io.Reader, visit func(event gjson.Result) error) error {
	s := &scanner{source: body}
	err := s.members(func(name string) error {
		first, err := s.peek()
		if err != nil {
			return err
		}
		if name != "events" || first != '[' {
			return s.skip()
		}
		return s.each('[', ']', func() error {
			event, err := s.event()
			if err != nil {
				return err
			}
			return visit(gjson.ParseBytes(event))
		})
	})
	if err != nil {
		return err
	}
	switch _, err := s.peek(); {
	case err == nil:
		return errors.New("something follows the JSON object")
	case errors.Is(err, errCutShort):
		return nil
	default:
		return err
	}
}

// members calls member with each name in an object, and member consumes the value.
func (s *scanner) members(member func(name string) error) error {
	return s.each('{', '}', func() error {
		raw, err := s.abridge(0)
		if err != nil {
			return err
		}
		name := gjson.ParseBytes(raw)
		if name.Type != gjson.String {
			return errors.New("a name is not a string")
		}
		if err := s.expect(':'); err != nil {
			return err
		}
		return member(name.Str)
	})
}
