package cli

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"redactd/internal/duration"
)

const timeLayout = "2006-01-02 15:04:05"

// when is the value of --since or --until.
type when string

// UnmarshalText refuses the empty text of an unset shell variable, which would widen a sweep to all time.
func (w *when) UnmarshalText(text []byte) error {
	if len(text) == 0 {
		return errors.New("it is empty: give an age like 2h or a time like 2026-01-31T18:00")
	}
	*w = when(text)
	return nil
}

// span is a range of time in milliseconds, where 0 leaves that end open.
type span struct {
	since, until int64
}

func parseSpan(since, until when, now time.Time) (s span, err error) {
	if s.since, err = parseWhen(string(since), now); err != nil {
		return span{}, fmt.Errorf("--since %w", err)
	}
	if s.until, err = parseWhen(string(until), now); err != nil {
		return span{}, fmt.Errorf("--until %w", err)
	}
	if s.until != 0 && s.since > s.until {
		return span{}, errors.New("--since is later than --until")
	}
	if s.since > now.UnixMilli() {
		return span{}, errors.New("--since is in the future")
	}
	return s, nil
}

// parseWhen reads how long ago something was, or a date and time in now's zone.
func parseWhen(text string, now time.Time) (int64, error) {
	if text == "" {
		return 0, nil
	}
	text = strings.TrimSpace(text)
	if ago, err := duration.Parse(text); err == nil && ago >= 0 {
		return max(1, now.Add(-ago).UnixMilli()), nil
	}
	layouts := []string{time.RFC3339, timeLayout, "2006-01-02T15:04:05", "2006-01-02 15:04", "2006-01-02T15:04", time.DateOnly}
	for _, layout := range layouts {
		if at, err := time.ParseInLocation(layout, text, now.Location()); err == nil {
			return max(1, at.UnixMilli()), nil
		}
	}
	return 0, fmt.Errorf("%q is neither an age like 90s, 2h or 7d nor a time like 2026-01-31T18:00", text)
}

func formatTime(ms int64) string {
	return time.UnixMilli(ms).Format(timeLayout)
}

// exactTime writes a time as --since and --until read it, or nothing for an open end.
func exactTime(ms int64) string {
	if ms == 0 {
		return ""
	}
	return time.UnixMilli(ms).Format(time.RFC3339Nano)
}
