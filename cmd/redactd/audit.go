package main

import (
	"context"

	"redactd/internal/cli"
)

type auditCmd struct {
	Options cli.AuditOptions `embed:""`
	API     apiFlags         `embed:""`
}

func (a *auditCmd) Run(ctx context.Context) error {
	return a.API.run(func(c *cli.Client, t cli.Terminal) error { return c.Audit(ctx, t, a.Options) })
}
