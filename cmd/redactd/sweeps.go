package main

import (
	"context"

	"redactd/internal/cli"
)

type sweepsCmd struct {
	API    apiFlags       `embed:""`
	List   listSweepsCmd  `cmd:"" default:"withargs" help:"List sweeps, newest first. This is the default."`
	Show   showSweepCmd   `cmd:"" help:"Show one sweep."`
	Follow followSweepCmd `cmd:"" help:"Wait for a sweep to finish, showing its progress."`
	Cancel cancelSweepCmd `cmd:"" help:"Stop a sweep, and its removal of events that arrive later."`
}

type listSweepsCmd struct {
	Options cli.SweepsOptions `embed:""`
}

func (l *listSweepsCmd) Run(ctx context.Context, parent *sweepsCmd) error {
	return parent.API.run(func(c *cli.Client, t cli.Terminal) error { return c.ListSweeps(ctx, t, l.Options) })
}

type sweepArg struct {
	ID string `arg:"" help:"The sweep's ID."`
}

type showSweepCmd sweepArg

func (s *showSweepCmd) Run(ctx context.Context, parent *sweepsCmd) error {
	return parent.API.run(func(c *cli.Client, t cli.Terminal) error { return c.ShowSweep(ctx, t, s.ID) })
}

type followSweepCmd sweepArg

func (s *followSweepCmd) Run(ctx context.Context, parent *sweepsCmd) error {
	return parent.API.run(func(c *cli.Client, t cli.Terminal) error { return c.FollowSweep(ctx, t, s.ID) })
}

type cancelSweepCmd sweepArg

func (s *cancelSweepCmd) Run(ctx context.Context, parent *sweepsCmd) error {
	return parent.API.run(func(c *cli.Client, t cli.Terminal) error { return c.CancelSweep(ctx, t, s.ID) })
}
