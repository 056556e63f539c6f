package store

import (
	"context"

	"maunium.net/go/mautrix/id"
)

// Allowance is one token bucket of the rate limit.
type Allowance struct {
	Requester id.UserID
	Purpose   string
	Burst     int
	PerSecond float64
}

// Take draws up to want tokens, and returns how many it got.
func (s *Store) Take(ctx context.Context, a Allowance, want int) (int, error) {
	const available = `least($3, a.tokens + $4::float8 * greatest($6 - a.changed_at, 0) / 1000)`
	var granted int
	err := s.pool.QueryRow(ctx, `
		INSERT INTO allowances AS a (requester, purpose, tokens, granted, changed_at)
		VALUES ($1, $2, $3::integer - least($3, $5::integer), least($3, $5), $6)
		ON CONFLICT (requester, purpose) DO UPDATE SET changed_at = $6,
			granted = least($5, floor(`+available+`)), tokens = `+available+` - least($5, floor(`+available+`))
		RETURNING granted`, a.Requester, a.Purpose, a.Burst, a.PerSecond, want, now()).Scan(&granted)
	return granted, err
}

// Refund puts unused tokens back.
func (s *Store) Refund(ctx context.Context, a Allowance, tokens int) error {
	_, err := s.pool.Exec(ctx, `UPDATE allowances SET tokens = tokens + $3 WHERE requester = $1 AND purpose = $2`, a.Requester, a.Purpose, tokens)
	return err
}
