package sim

import (
	"context"
	"fmt"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"redactd/store"
)

// Cluster hands out databases on a Postgres that is reached through a socket.
type Cluster struct {
	template url.URL
	copies   atomic.Int64
}

// NewCluster migrates an empty database, of which each history gets a copy: that costs a fraction of migrating anew.
func NewCluster(ctx context.Context, emptyDatabase string) (*Cluster, error) {
	template, err := url.Parse(emptyDatabase)
	if err != nil {
		return nil, fmt.Errorf("read the database's URL: %w", err)
	}
	db, err := store.Open(ctx, emptyDatabase)
	if err != nil {
		return nil, err
	}
	db.Close()
	return &Cluster{template: *template}, nil
}

// database is one history's.
type database struct {
	cluster *Cluster
	name    string
}

func (c *Cluster) newDatabase(ctx context.Context, installed time.Time) (*database, error) {
	d := &database{cluster: c, name: fmt.Sprintf("%s_%d", c.template.Path[1:], c.copies.Add(1))}
	if err := c.exec(ctx, "postgres", fmt.Sprintf("CREATE DATABASE %s TEMPLATE %s", d.name, c.template.Path[1:])); err != nil {
		return nil, err
	}
	// This is all that the simulation knows of the schema. It lets a history begin with a redactd that was installed some time ago.
	return d, c.exec(ctx, d.name, "UPDATE stream SET first_run_at = $1", installed.UnixMilli())
}

func (c *Cluster) exec(ctx context.Context, name, sql string, args ...any) error {
	address := c.template
	address.Path = "/" + name
	conn, err := pgx.Connect(ctx, address.String())
	if err != nil {
		return fmt.Errorf("connect to %s: %w", name, err)
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, sql, args...); err != nil {
		return fmt.Errorf("%s: %w", sql, err)
	}
	return nil
}

func (d *database) drop(ctx context.Context) error {
	return d.cluster.exec(ctx, "postgres", "DROP DATABASE "+d.name+" WITH (FORCE)")
}

// login is one process's way into a database, which can be taken from it at once.
type login struct {
	*database
	role string
}

func (d *database) newLogin(ctx context.Context, number int) (login, error) {
	l := login{d, fmt.Sprintf("%s_%d", d.name, number)}
	return l, d.cluster.exec(ctx, "postgres", "CREATE ROLE "+l.role+" LOGIN SUPERUSER")
}

// url asks for a small pool, so that a few dozen histories fit one cluster.
func (l login) url() string {
	address, query := l.cluster.template, l.cluster.template.Query()
	query.Set("user", l.role)
	query.Set("pool_max_conns", "6")
	address.Path, address.RawQuery = "/"+l.name, query.Encode()
	return address.String()
}

// revoke ends the login's connections, as the death of its process would.
func (l login) revoke(ctx context.Context) error {
	if err := l.cluster.exec(ctx, "postgres", "ALTER ROLE "+l.role+" NOLOGIN"); err != nil {
		return err
	}
	return l.cluster.exec(ctx, "postgres", "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = $1", l.role)
}
