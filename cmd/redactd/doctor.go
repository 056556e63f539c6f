package main

import (
	"context"

	"redactd/internal/cli"
	"redactd/internal/doctor"
)

type doctorCmd struct {
	Options doctor.Options `embed:""`
	JSON    bool           `help:"Print JSON, one object a line."`
}

func (d *doctorCmd) Run(ctx context.Context) error {
	return cli.Doctor(ctx, cli.Stdio(d.JSON), d.Options)
}
