package config

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"reflect"
	"strconv"
	"strings"
	"time"

	"redactd/internal/duration"
)

// setting is one field of a Config. The file and the environment both write through it, so that
// they accept the same values.
type setting struct {
	section, key string
	target       any // a pointer into the Config
}

func settingsOf(c *Config) []setting {
	var all []setting
	for section, fields := range reflect.ValueOf(c).Elem().Fields() {
		for field, value := range fields.Fields() {
			all = append(all, setting{section.Tag.Get("yaml"), field.Tag.Get("yaml"), value.Addr().Interface()})
		}
	}
	return all
}

func (s setting) name() string { return s.section + "." + s.key }

func (s setting) variable() string {
	return variablePrefix + strings.ToUpper(s.section+"_"+s.key)
}

func (s setting) isList() bool {
	return reflect.TypeOf(s.target).Elem().Kind() == reflect.Slice
}

// set never quotes the text in an error: it may be a secret that was pasted on the wrong line.
func (s setting) set(text string) error {
	text = strings.TrimSpace(text)
	var err error
	switch target := s.target.(type) {
	case *string:
		*target = text
	case *bool:
		*target, err = parseBool(text)
	case *int:
		if *target, err = strconv.Atoi(text); err != nil {
			return errors.New("must be a whole number, such as 100")
		}
	case *float64:
		if *target, err = strconv.ParseFloat(text, 64); err != nil || math.IsNaN(*target) || math.IsInf(*target, 0) {
			return errors.New("must be a number, such as 10 or 0.5")
		}
	case *time.Duration:
		if *target, err = duration.Parse(text); err != nil {
			return errors.New("must be a duration such as 90s, 15m, 12h, 30d or 2w, of less than 290 years")
		}
	default:
		return fmt.Errorf("has the unsupported type %T", target)
	}
	return err
}

func (s setting) setList(items []string) error {
	reflect.ValueOf(s.target).Elem().SetZero()
	for i, item := range items {
		if item = strings.TrimSpace(item); item == "" {
			continue
		}
		switch target := s.target.(type) {
		case *[]string:
			*target = append(*target, item)
		case *[]netip.Prefix:
			prefix, err := parsePrefix(item)
			if err != nil {
				return fmt.Errorf("must list addresses or CIDRs such as 10.0.0.0/8, which item %d is not", i+1)
			}
			*target = append(*target, prefix)
		default:
			return fmt.Errorf("has the unsupported type %T", target)
		}
	}
	return nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, errors.New("must be true or false")
}

func parsePrefix(text string) (netip.Prefix, error) {
	if address, err := netip.ParseAddr(text); err == nil {
		address = address.Unmap()
		return address.Prefix(address.BitLen())
	}
	prefix, err := netip.ParsePrefix(text)
	return prefix.Masked(), err
}
