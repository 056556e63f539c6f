package api

import "strconv"

const (
	defaultPage = 50
	maxPage     = 500
)

// page is a stretch of a list that is ordered by falling ID.
type page struct {
	from  int64
	limit int
}

func readPage(q *query) page {
	return page{from: q.number("from", 0, 1), limit: int(min(q.number("limit", defaultPage, 1), maxPage))}
}

// showPage takes one item more than the limit as the sign that another page follows.
func showPage[T any](p page, key string, items []T, show func(*T) (int64, any)) map[string]any {
	shown := make([]any, min(len(items), p.limit))
	var last int64
	for i := range shown {
		last, shown[i] = show(&items[i])
	}
	reply := map[string]any{key: shown}
	if len(items) > p.limit {
		reply["next"] = strconv.FormatInt(last, 10)
	}
	return reply
}
