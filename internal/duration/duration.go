// Package duration reads lengths of time as people write them in settings and flags.
package duration

import (
	"regexp"
	"strconv"
	"time"
)

// A year is 365 days, as in Synapse's settings.
var (
	hoursIn  = map[byte]float64{'d': 24, 'w': 7 * 24, 'y': 365 * 24}
	longPart = regexp.MustCompile(`[0-9.]+[dwy]`)
)

// Parse is time.ParseDuration with the further units d, w and y.
func Parse(text string) (time.Duration, error) {
	return time.ParseDuration(longPart.ReplaceAllStringFunc(text, func(part string) string {
		last := len(part) - 1
		count, err := strconv.ParseFloat(part[:last], 64)
		if err != nil {
			return part
		}
		return strconv.FormatFloat(count*hoursIn[part[last]], 'f', -1, 64) + "h"
	}))
}
