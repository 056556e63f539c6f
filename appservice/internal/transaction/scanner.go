package transaction

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
)

// The window starts small, as most transactions hold one event, and doubles up to fullWindow. Only a longer
// value makes it grow further.
const (
	minRead    = 1 << 10
	fullWindow = 32 << 10
)

// scanner cuts a stream of JSON into values. The decoders of the standard library and of go-json-experiment
// will not do: they give up at 10,000 levels, which a legal event can exceed, and hold any one string whole.
type scanner struct {
	source io.Reader
	// unread is the part of window that has been read from source and not yet consumed.
	window, unread []byte
}

// fill reads more. It moves the unread bytes, so slices that were handed out before it are no longer valid.
func (s *scanner) fill() error {
	if cap(s.unread)-len(s.unread) < minRead {
		size := max(2*(len(s.unread)+minRead), min(2*cap(s.window), fullWindow))
		s.window = append(slices.Grow(s.window[:0], size), s.unread...)
		s.unread = s.window
	}
	n, err := io.ReadAtLeast(s.source, s.unread[len(s.unread):cap(s.unread)], 1)
	s.unread = s.unread[:len(s.unread)+n]
	if errors.Is(err, io.EOF) {
		return errCutShort
	}
	return err
}

var errCutShort = errors.New("the JSON ends too soon")

// peek passes over white space, and returns the next byte without consuming it.
func (s *scanner) peek() (byte, error) {
	for {
		if s.unread = bytes.TrimLeft(s.unread, " \t\r\n"); len(s.unread) > 0 {
			return s.unread[0], nil
		}
		if err := s.fill(); err != nil {
			return 0, err
		}
	}
}

// accept consumes the next byte if it is want.
func (s *scanner) accept(want byte) (bool, error) {
	next, err := s.peek()
	if err != nil || next != want {
		return false, err
	}
	s.unread = s.unread[1:]
	return true, nil
}

func (s *scanner) expect(want byte) error {
	found, err := s.accept(want)
	if err == nil && !found {
		return fmt.Errorf("%q is missing", want)
	}
	return err
}

// each calls item at every element of an array, or member of an object, and item consumes it.
func (s *scanner) each(opening, closing byte, item func() error) error {
	if err := s.expect(opening); err != nil {
		return err
	}
	if empty, err := s.accept(closing); empty || err != nil {
		return err
	}
	for more := true; more; {
		err := item()
		if err == nil {
			more, err = s.accept(',')
		}
		if err != nil {
			return err
		}
	}
	return s.expect(closing)
}

// take consumes the next value and returns it, if it has at most limit bytes. Of a longer one it returns
// that many, and consumes nothing. The bytes are valid until the scanner is next used.
func (s *scanner) take(limit int) (value []byte, whole bool, err error) {
	first, err := s.peek()
	if err != nil {
		return nil, false, err
	}
	if first == ',' || first == ']' || first == '}' {
		return nil, false, errors.New("a value is missing")
	}
	var end extent
	for size := 0; ; {
		n, ended := end.find(s.unread[size:])
		if size += n; size > limit {
			return s.unread[:limit], false, nil
		}
		if ended {
			value, s.unread = s.unread[:size], s.unread[size:]
			return value, true, nil
		}
		if err := s.fill(); err != nil {
			return nil, false, err
		}
	}
}

// skip consumes the next value, of any size.
func (s *scanner) skip() error {
	if _, whole, err := s.take(0); whole || err != nil {
		return err
	}
	var end extent
	for {
		n, ended := end.find(s.unread)
		if s.unread = s.unread[n:]; ended {
			return nil
		}
		if err := s.fill(); err != nil {
			return err
		}
	}
}

// extent finds where a value ends, by its quotes and brackets alone. What lies between them is not checked.
type extent struct {
	depth             int64
	inString, escaped bool
}

// find takes the value's next bytes. It returns how many belong to the value, and whether those were its last.
func (e *extent) find(data []byte) (n int, ended bool) {
	for i, c := range data {
		switch {
		case e.escaped:
			e.escaped = false
		case e.inString:
			e.escaped = c == '\\'
			if e.inString = c != '"'; !e.inString && e.depth == 0 {
				return i + 1, true
			}
		case c == '"':
			e.inString = true
		case c == '{' || c == '[':
			e.depth++
		case e.depth == 0 && (c == ',' || c == '}' || c == ']' || c == ' ' || c == '\t' || c == '\r' || c == '\n'):
			return i, true // A number or a literal ends only where something else begins.
		case c == '}' || c == ']':
			if e.depth--; e.depth == 0 {
				return i + 1, true
			}
		}
	}
	return len(data), false
}
