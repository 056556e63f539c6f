package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/require"
)

// planNode is one step of what EXPLAIN (ANALYZE, BUFFERS) reports. Its rows are for each loop, and its pages for all.
type planNode struct {
	Role      string  `json:"Parent Relationship"`
	Type      string  `json:"Node Type"`
	Table     string  `json:"Relation Name"`
	Index     string  `json:"Index Name"`
	Loops     float64 `json:"Actual Loops"`
	Rows      float64 `json:"Actual Rows"`
	Filtered  float64 `json:"Rows Removed by Filter"`
	Rechecked float64 `json:"Rows Removed by Index Recheck"`
	Hit       int     `json:"Shared Hit Blocks"`
	Read      int     `json:"Shared Read Blocks"`
	Plans     []planNode
}

// scan is what one step read of a table or an index.
type scan struct {
	kind, table, index string
	loops, rows, pages int
}

func (s scan) String() string {
	return fmt.Sprintf("%s of %s %s: %d rows and %d pages in %d loops", s.kind, s.table, s.index, s.rows, s.pages, s.loops)
}

// scans takes the pages of the init plans above. They are listed there, but also counted by the scan that first needs their result.
func (n planNode) scans(initPages int) (found []scan) {
	pages, below := n.Hit+n.Read, initPages
	for _, child := range n.Plans {
		if child.Role == "InitPlan" {
			below += child.Hit + child.Read
		}
	}
	for _, child := range n.Plans {
		others := below
		if child.Role == "InitPlan" {
			others -= child.Hit + child.Read
		}
		found, pages = append(found, child.scans(others)...), pages-child.Hit-child.Read
	}
	pages = max(pages-initPages, 0)
	// What a bitmap has found is counted where it is read from the table.
	if n.Type == "Bitmap Index Scan" && !(scan{loops: int(n.Loops), rows: int(n.Rows * n.Loops), pages: pages}).skims() {
		return found
	}
	if n.Loops > 0 && strings.HasSuffix(n.Type, "Scan") && n.Table+n.Index != "" {
		found = append(found, scan{n.Type, n.Table, n.Index, int(n.Loops), int((n.Rows + n.Filtered + n.Rechecked) * n.Loops), pages})
	}
	return found
}

// plan is how one statement ran under one setting of plan_cache_mode.
type plan struct {
	sql, mode string
	scans     []scan
	err       error
}

func (p plan) rows() (total int) {
	for _, s := range p.scans {
		total += s.rows
	}
	return total
}

// skims is true of a scan that passes over an index's entries without returning them, which only its pages show.
func (s scan) skims() bool { return s.pages > 250+6*s.loops+8*s.rows }

// explainer is a tracer. Just before a statement runs, it runs it under EXPLAIN on the same connection, and rolls that back.
type explainer struct{}

type plansKey struct{}

func (explainer) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}

func (explainer) TraceQueryStart(ctx context.Context, conn *pgx.Conn, query pgx.TraceQueryStartData) context.Context {
	plans, _ := ctx.Value(plansKey{}).(*[]plan)
	if plans == nil || !slices.Contains([]string{"SELECT", "WITH", "INSERT", "UPDATE", "DELETE"}, strings.Fields(query.SQL)[0]) {
		return ctx
	}
	for _, mode := range []string{"force_custom_plan", "force_generic_plan"} {
		scans, err := explain(ctx, conn, query, mode)
		*plans = append(*plans, plan{query.SQL, mode, scans, err})
	}
	return ctx
}

func explain(ctx context.Context, conn *pgx.Conn, query pgx.TraceQueryStartData, mode string) ([]scan, error) {
	statement, err := conn.PgConn().Prepare(ctx, "explained", query.SQL, nil)
	if err != nil {
		return nil, err
	}
	// EXECUTE takes no parameters of its own.
	literals := make([]string, len(query.Args))
	for i, arg := range query.Args {
		text, err := conn.TypeMap().Encode(statement.ParamOIDs[i], pgtype.TextFormatCode, arg, []byte{})
		if err != nil {
			return nil, err
		}
		if literals[i] = "$literal$" + string(text) + "$literal$"; text == nil {
			literals[i] = "NULL"
		}
	}
	execute := "EXECUTE explained"
	if len(literals) > 0 {
		execute += "(" + strings.Join(literals, ", ") + ")"
	}
	begin, undo := "BEGIN", "ROLLBACK"
	if conn.PgConn().TxStatus() == 'T' {
		begin, undo = "SAVEPOINT explained", "ROLLBACK TO explained"
	}
	results, err := conn.PgConn().Exec(ctx, fmt.Sprintf(
		"%s; SET LOCAL plan_cache_mode = %s; EXPLAIN (ANALYZE, BUFFERS, TIMING OFF, FORMAT JSON) %s; %s; DEALLOCATE explained", begin, mode, execute, undo)).ReadAll()
	if err != nil {
		return nil, err
	}
	var explained []struct {
		Plan planNode
		JIT  any
	}
	if err := json.Unmarshal(results[2].Rows[0][0], &explained); err != nil {
		return nil, err
	}
	if explained[0].JIT != nil {
		return nil, errors.New("the plan is compiled, which takes far longer than running it")
	}
	return explained[0].Plan.scans(0), nil
}

// trace gives the store a main pool whose statements plansOf can see.
func (f fixture) trace() {
	config := f.pool.Config()
	config.ConnConfig.Tracer = explainer{}
	traced, err := pgxpool.NewWithConfig(f.t.Context(), config)
	require.NoError(f.t, err)
	f.pool.Close()
	f.pool = traced
}

// plansOf returns a custom and a generic plan of each statement of a call.
func (f fixture) plansOf(call func(context.Context) error) (plans []plan) {
	f.t.Helper()
	err := call(context.WithValue(f.t.Context(), plansKey{}, &plans))
	for _, p := range plans {
		require.NoError(f.t, p.err, p.sql)
	}
	require.NoError(f.t, err)
	require.NotEmpty(f.t, plans)
	return plans
}
