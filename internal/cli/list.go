package cli

import (
	"context"
	"fmt"
	"maps"
	"net/url"
	"strconv"
)

// maxPage is the most that the API gives at once.
const maxPage = 500

// getter makes one GET request to the API.
type getter func(ctx context.Context, path []any, query url.Values, reply any) error

// list walks the pages of a route, newest first, until it has enough or there are no more.
func list[T any](ctx context.Context, get getter, route string, filter url.Values, pageSize int, enough func([]T) bool) ([]T, error) {
	query := maps.Clone(filter)
	query.Set("limit", strconv.Itoa(pageSize))
	var all []T
	for {
		// Each of the two lists fills one of these.
		var page struct {
			Sweeps  []T    `json:"sweeps"`
			Entries []T    `json:"entries"`
			Next    string `json:"next"`
		}
		if err := get(ctx, []any{route}, query, &page); err != nil {
			return nil, err
		}
		all = append(append(all, page.Sweeps...), page.Entries...)
		if page.Next == "" || page.Next == query.Get("from") || enough(all) {
			return all, nil
		}
		query.Set("from", page.Next)
	}
}

// newest returns the newest items of a route, or all of them if limit is 0, and whether there are older ones.
func newest[T any](ctx context.Context, get getter, route string, filter url.Values, limit int) ([]T, bool, error) {
	if limit == 0 {
		all, err := list(ctx, get, route, filter, maxPage, func([]T) bool { return false })
		return all, false, err
	}
	all, err := list(ctx, get, route, filter, min(limit, maxPage-1)+1, func(all []T) bool { return len(all) > limit })
	return all[:min(limit, len(all))], len(all) > limit, err
}

func checkLimit(limit int) error {
	if limit < 0 {
		return fmt.Errorf("--limit is a number of lines, or 0 for all, not %d", limit)
	}
	return nil
}

// filter builds a query from the values that are set.
func filter(values map[string]string) url.Values {
	query := url.Values{}
	for key, value := range values {
		if value != "" {
			query.Set(key, value)
		}
	}
	return query
}

// pasted returns the user, room or event that the value of a flag names, or nothing if it is not set.
func pasted(flag, value, kind string) (string, error) {
	if value == "" {
		return "", nil
	}
	t, err := parseTargets(value)
	if err != nil {
		return "", fmt.Errorf("%s %w", flag, err)
	}
	identifier := map[string]string{"user": t.user, "room": t.room, "event": t.event}[kind]
	if identifier == "" {
		return "", fmt.Errorf("%s %q names no %s", flag, value, kind)
	}
	return identifier, nil
}

func (c *Client) pastedRoom(ctx context.Context, value string) (string, error) {
	room, err := pasted("--room", value, "room")
	if err != nil {
		return "", err
	}
	return c.roomID(ctx, room)
}
